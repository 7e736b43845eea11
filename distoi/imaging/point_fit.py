"""How a sky fits each usable point, binned or not, against the error that its file gives."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from distoi.imaging.initial_model import InitialModel
from distoi.inference.likelihood.data_terms import DataTerms
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood


class Series(NamedTuple):
    """The points of one kind. Values are in the file's units, and so phases in degrees."""

    points: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    model: np.ndarray
    is_used: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        """Data less model, over the error."""
        return (self.values - self.model) / self.errors


@dataclass(frozen=True, eq=False)
class PointFit:
    #: For "vis2", and where they are in use for "t3phi", "t3amp" and "visphi". A phase's model is within 180° of it.
    series: dict[str, Series]
    total_flux: float

    @classmethod
    def of(cls, initial: InitialModel, data: SkyLikelihood, image: np.ndarray) -> Self:
        coefficients = data.coefficients(image)
        flux = data.visibilities(coefficients)[1] * data.model.total
        every = data.with_model(model := replace(data.model, free_flux=False, total=flux))
        if len(initial.observations.vis2) + len(initial.observations.t3) > len(data.terms.vis2) + len(
            data.terms.phasors
        ):
            every = SkyLikelihood(initial.observations, model, initial.sky.t3amp)
            coefficients = every.coefficients(image)
        return cls.at(initial, data, every.terms, every.visibilities(coefficients)[0], flux)

    @classmethod
    def at(
        cls, initial: InitialModel, data: SkyLikelihood, terms: DataTerms, visibilities: np.ndarray, flux: float
    ) -> Self:
        """`data` are what was fitted. The `terms` and the model's `visibilities` are those of all the usable points."""
        is_kept = data.terms.split(np.isfinite(data.noise.errors))
        amplitudes_kept = np.zeros(len(is_kept.t3phi), bool)
        amplitudes_kept[data.terms.with_amplitude] = is_kept.t3amp
        _, vis2_bins, t3_bins = initial.binned
        sources = (is_kept.vis2, vis2_bins), (is_kept.t3phi, t3_bins), (amplitudes_kept, t3_bins[terms.with_amplitude])
        is_used = np.concatenate([np.append(kept, False)[bins] for kept, bins in sources])
        units = np.where(terms.has_phase, np.degrees(1), 1)
        values, errors = units * terms.values, units * terms.stated_errors
        columns = terms.points, values, errors, values + units * terms.differences(visibilities), is_used
        parts = zip(("vis2", "t3phi", "t3amp"), zip(*map(terms.split, columns), strict=True), strict=True)
        return cls({kind: Series(*part) for kind, part in parts if len(part[0])}, flux)

    @property
    def chi2(self) -> dict[str, float]:
        """Per point that was used, for each kind and for all."""
        squares = {kind: one.residuals[one.is_used] ** 2 for kind, one in self.series.items()}
        overall = {"chi2": float(np.concatenate(list(squares.values())).mean())}
        return overall | {f"chi2_{kind}": float(part.mean()) for kind, part in squares.items() if len(part)}

    @property
    def share_used(self) -> float:
        return float(np.concatenate([one.is_used for one in self.series.values()]).mean())
