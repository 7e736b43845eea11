"""Skies that the data allow, on the canvas."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from distoi.imaging.canvas import Canvas
from distoi.imaging.shaped import on_grid_of, on_working_grid
from distoi.inference.cells import Cells
from distoi.inference.cubes.tuning import Errors
from distoi.inference.gaussian_process.ensemble import Ensemble
from distoi.inference.gaussian_process.multi_start import unlikeness
from distoi.inference.gaussian_process.tuning import Basins
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.search.find_sky import FoundSky
from distoi.inference.settings import Angle
from distoi.inference.unknowns import Unknowns
from distoi.model.components import Disc
from distoi.model.source import Source
from distoi.regularisation.context import Context
from distoi.support.errors import InputError
from distoi.support.options import Options
from distoi.support.randomness import Stream, generator

MOST_SAMPLES = 2000
#: An error map is made of no fewer, which gives each pixel's error to 15 %.
FEWEST_FOR_MAP = 24
# Of all the samples, which take 12 bytes each until they are written.
_MOST_PIXELS = 1.5e8
# In fringes.
_USUAL_RESOLUTION = 0.5


class ErrorSettings(Options):
    former_behaviour: ClassVar = {"samples": 0}

    #: How many images that the data allow are drawn and kept, from 2 up. `"auto"` draws the 24 that the error map needs
    #: and keeps none, and 0 makes no map. In a sweep, `"auto"` makes a map only where the sky is `automatic`.
    samples: Annotated[int, Field(ge=0, le=MOST_SAMPLES)] | Literal["auto"] = "auto"
    #: The FWHM of the blur that the error map is for, in mas. By default it is λ/2B at the longest baseline. Through an
    #: array, the SNR is taken after the same blur.
    resolution: Angle = "auto"

    @field_validator("samples")
    @classmethod
    def _not_one(cls, samples: int | str) -> int | str:
        if samples == 1:
            raise ValueError("give 2 or more, or 0 for no error map")
        return samples

    @property
    def kept(self) -> int:
        return 0 if self.samples == "auto" else self.samples

    @property
    def drawn(self) -> int:
        return 0 if self.samples == 0 else max(self.kept, FEWEST_FOR_MAP)

    @property
    def cubes_drawn(self) -> int:
        return 0 if self.samples == 0 else max(self.kept, Errors.DRAWS)

    def check_fits(self, shape: tuple[int, int], source: str) -> None:
        if self.kept > (most := max(int(_MOST_PIXELS / (shape[0] * shape[1])), FEWEST_FOR_MAP)):
            raise InputError(
                f"{source}: {self.kept:,} samples of {shape[0]}×{shape[1]} pixels would not fit in memory. "
                f"Give at most {most:,}, or a smaller size."
            )

    def fwhm(self, finest_fringe: float) -> float:
        return _USUAL_RESOLUTION * finest_fringe if self.resolution == "auto" else self.resolution


NO_ERRORS = ErrorSettings(samples=0)


@dataclass(frozen=True, eq=False)
class Samples:
    """[draw, row, column], in fractions of the total flux."""

    whole: np.ndarray
    #: Without the stars. Where there are only stars, the whole.
    shown: np.ndarray
    #: Among those that the map needs, so that the verdict does not depend on how many are kept.
    unlike_share: float = 0.0


def samples_with_image(
    ensemble: Ensemble, data: SkyLikelihood, image: np.ndarray, canvas: Canvas, count: int, context: Context
) -> Samples:
    reference = on_working_grid(ensemble, data, image)
    skies = ensemble.draws(reference, count, context)
    whole, extended = np.empty((2, count, *canvas.grid.shape), np.float32)
    for at, sky in enumerate(skies):
        model, own = on_grid_of(data, sky)
        extended[at] = sky.model.total * (model.image.flux * canvas.padded(own) + canvas.diffuse(model))
        whole[at] = extended[at] + sky.model.total * canvas.compact(model)
    unlike = [unlikeness(ensemble.data, sky.image, reference) > Basins.UNLIKE for sky in skies[:FEWEST_FOR_MAP]]
    return Samples(whole, extended, float(np.mean(unlike)))


def samples_of_components(found: FoundSky, data: SkyLikelihood, canvas: Canvas, count: int, seed: int) -> Samples:
    """`data` hold the delivered sky."""
    assert found.draws
    (around, spread), parameters, cells = found.draws, Unknowns(data), Cells(found.fit.data)
    whole, extended = np.zeros((2, count, *canvas.grid.shape), np.float32)
    for number in range(count):
        normal = generator(seed, Stream.SAMPLES, number, 1).standard_normal(spread.shape[1:])
        modes = around.drawn_texture(normal)
        model = parameters.model(parameters.values + around.shifts + spread @ normal)
        for at, source in enumerate(model.others):
            if isinstance(source, Source):
                whole[number] += (light := model.total * cells.rendered(at, canvas.placed(source), modes, canvas.grid))
                extended[number] += light * (not isinstance(source, Disc))
    return Samples(whole, extended if data.model.has_extended_light else whole)
