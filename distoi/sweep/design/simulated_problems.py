"""Trials on simulated measurements of a known image."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from distoi.grid.sampling import LOW_CYCLES, low_products, measurement_count
from distoi.grid.simulation import Acquisition
from distoi.measurements.interface import Kind, Measurements
from distoi.methods.interface import Result
from distoi.methods.registry import Parsed, solve
from distoi.rasters.pixels import parse_size
from distoi.rasters.snr import snr
from distoi.rasters.sources import Source, resolve
from distoi.regularisation.context import Context
from distoi.sweep.design.problem_files import Problems, Size, TrueImageSettings

# The paper's profile has a quarter of its products there. At 24×24 the same `width` leaves 4 %, and NM fails.
_ENOUGH_LOW_SHARE, _ENOUGH_LOW_PRODUCTS = 0.07, 50


class SimulationSettings(TrueImageSettings, Acquisition):
    """The [sweep] table of a simulation."""

    verbatim: ClassVar = frozenset({"image"})

    #: Pixels a side from 2 to 1024, or `"12x20"` for rows × columns. By default it is a file's own, or else 16.
    size: Size = "auto"


@dataclass(frozen=True, eq=False)
class SimulatedProblem:
    source: Source
    acquisition: Acquisition

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    @property
    def kind(self) -> Kind:
        return Kind(self.acquisition.sampling)

    @property
    def measurements(self) -> int:
        return measurement_count(self.shape, self.acquisition.ratio)

    @property
    def cube(self) -> None:
        return None

    @property
    def epochs(self) -> int:
        return 0

    def further_memory(self, method: str) -> float:
        return 0

    def solve(self, method: str, options: Parsed, context: Context) -> tuple[Result, dict[str, Any]]:
        truth = self.source.image(context.seed)
        data = self.acquisition.measure(truth, context.seed)
        result, best_shift = solve(method, data, options, context), not self.kind.fixes_position
        scores = {"snr": snr(result.image, truth, best_shift), "snr_at_best_shift": best_shift}
        return result, scores | {"chi2": data.chi2(result.image), "truth": truth}

    def measured(self, seed: int, shape: Any, pixel: float) -> Measurements:
        return self.acquisition.measure(self.source.image(seed), seed)


class SimulatedProblems(Problems):
    settings = SimulationSettings
    dimensions = frozenset({"image", "ratio"})

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._sources: dict[tuple[str, int | str], Source] = {}

    def problem(self, settings: SimulationSettings) -> SimulatedProblem:
        key = (settings.image_name, settings.size)
        if key not in self._sources:
            shape = None if settings.size == "auto" else parse_size(settings.size)
            self._sources[key] = resolve(settings.image_name, shape, self.folder)
        source = self._sources[key]
        if source.checksum:
            self.checksums[settings.image] = source.checksum
        triplets = settings.triplets(source.shape, seed=0)  # refuses a ratio that the profile cannot supply
        low = low_products(triplets, source.shape)
        if low < min(_ENOUGH_LOW_PRODUCTS, _ENOUGH_LOW_SHARE * len(triplets)):
            (rows, columns), (name, value) = source.shape, settings.profile
            self.warnings.setdefault(
                (source.shape, settings.profile),
                f"Warning: at {rows}×{columns} with {name} = {value:g}, only {low} of {len(triplets):,} products join "
                f"three low frequencies. NM then gives no image, and the other methods may lose theirs. "
                f"Set cycles = {LOW_CYCLES}, which is the paper's profile at any size.",
            )
        return SimulatedProblem(source, settings)
