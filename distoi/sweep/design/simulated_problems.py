"""Trials on simulated measurements of a known image."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from pydantic import field_validator

from distoi.fitting.context import Context
from distoi.grid.sampling import LOW_CYCLES, low_products, measurement_count
from distoi.grid.simulation import Acquisition
from distoi.images.pixels import parse_size, size_setting
from distoi.images.snr import snr
from distoi.images.sources import Source, canonical_name, resolve
from distoi.measurements.interface import Kind
from distoi.methods.interface import Result
from distoi.methods.registry import solve
from distoi.support.options import Options

# The paper's profile has a quarter of its products there. At 24×24 the same `width` leaves 4 %, and NM fails.
_ENOUGH_LOW_SHARE, _ENOUGH_LOW_PRODUCTS = 0.07, 50


class SimulationSettings(Acquisition):
    """The [sweep] table of a simulation."""

    verbatim: ClassVar = frozenset({"image"})

    image: str
    size: int | str = "auto"

    @field_validator("image")
    @classmethod
    def _name(cls, image: str) -> str:
        return canonical_name(image)

    @field_validator("size", mode="before")
    @classmethod
    def _size(cls, size: Any) -> int | str:
        return size_setting(size)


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

    def solve(self, method: str, options: Options, context: Context) -> tuple[Result, dict[str, Any]]:
        truth = self.source.image(context.seed)
        data = self.acquisition.measure(truth, context.seed)
        result, best_shift = solve(method, data, options, context), not self.kind.fixes_position
        scores = {"snr": snr(result.image, truth, best_shift), "snr_at_best_shift": best_shift}
        return result, scores | {"chi2": data.chi2(result.image), "truth": truth}


class SimulatedProblems:
    """Builds a sweep's problems, reading each file once."""

    settings = SimulationSettings
    dimensions = frozenset({"image", "ratio"})
    method_defaults: ClassVar[dict[str, int]] = {}

    def __init__(self, folder: Path) -> None:
        self.checksums: dict[str, str] = {}
        #: One for each cause.
        self.warnings: dict[object, str] = {}
        self._folder = folder
        self._sources: dict[tuple[str, int | str], Source] = {}

    def problem(self, settings: SimulationSettings) -> SimulatedProblem:
        key = (settings.image, settings.size)
        if key not in self._sources:
            shape = None if settings.size == "auto" else parse_size(settings.size)
            self._sources[key] = resolve(settings.image, shape, self._folder)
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
