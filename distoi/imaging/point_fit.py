"""How a sky fits each usable point, binned or not, against the error that its file gives."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from distoi.imaging.initial_model import InitialModel
from distoi.inference.likelihood.baseline_phases import BaselinePhases
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.noise.departures import Departures
from distoi.model.sky import Sky
from distoi.oifits.channels import channels_of
from distoi.oifits.epochs import Epochs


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
    #: What the sky leaves in single channels, of all the points and of the baseline phases too.
    departures: Departures

    @classmethod
    def of(cls, initial: InitialModel, data: SkyLikelihood, sky: Sky, phases: BaselinePhases | None = None) -> Self:
        """`data`, and a cube's `phases`, are what was fitted. They say only which points were used."""
        every = SkyLikelihood(initial.observations, sky, initial.sky.t3amp, with_phases=True)
        terms, visibilities = every.terms, sky.observed(every.frequencies.sampling(1))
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
        series = {kind: Series(*part) for kind, part in parts if len(part[0])}
        kinds = [(one.points, one.residuals) for one in series.values()]
        if len(every.observations.visphi):
            own = BaselinePhases(every.observations, every.frequencies.phases)
            kinds.append((own.points, own.differences(visibilities) / own.stated_errors))
            series |= {"visphi": _of_phases(own, phases, visibilities)} if phases else {}
        are_trusted = (~np.isin(points["instrument"], initial.distrusted) for points, _ in kinds)
        trusted = [
            (points[kept], residuals[kept]) for (points, residuals), kept in zip(kinds, are_trusted, strict=True)
        ]
        return cls(series, sky.total, Departures.of(channels_of(every.observations), trusted))

    def of_epoch(self, epochs: Epochs, number: int) -> Self:
        masks = {kind: epochs.numbers_at(one.points["mjd"]) == number for kind, one in self.series.items()}
        parts = {kind: Series(*(column[masks[kind]] for column in one)) for kind, one in self.series.items()}
        return replace(self, series={kind: one for kind, one in parts.items() if len(one.points)})

    @property
    def chi2(self) -> dict[str, float]:
        """Per point that was used, for each kind and for all."""
        squares = {kind: one.residuals[one.is_used] ** 2 for kind, one in self.series.items()}
        parts = {"chi2": np.concatenate(list(squares.values()))} | {f"chi2_{kind}": squares[kind] for kind in squares}
        return {name: float(part.mean()) for name, part in parts.items() if len(part)}

    @property
    def share_used(self) -> float:
        return float(np.concatenate([one.is_used for one in self.series.values()]).mean())


def _of_phases(every: BaselinePhases, fitted: BaselinePhases, visibilities: np.ndarray) -> Series:
    points = every.points
    is_trusted = np.isin(points["instrument"], fitted.points["instrument"])
    is_used = is_trusted.copy()
    is_used[is_trusted] = np.isfinite(fitted.noise.errors)
    # A wild point must not set the offset and the slope of its row.
    every = every.with_noise(replace(every.noise, errors=np.where(is_used | ~is_trusted, every.stated_errors, np.inf)))
    model = points["value"] + np.degrees(every.differences(visibilities))
    return Series(points, points["value"], points["error"], model, is_used)
