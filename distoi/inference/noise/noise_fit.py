"""The noise that a model's residuals show."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from distoi.inference.likelihood.covariance import Noise, SharedError
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.noise.batch import BatchNoise, Level, deviation, widening
from distoi.inference.noise.layout import Layout
from distoi.inference.tuning import Faults


class NoiseFit:
    def __init__(
        self, data: SkyLikelihood, layout: Layout, differences: np.ndarray, excess: np.ndarray | float = 1
    ) -> None:
        """A point whose channel has an `excess` must be so many times further off to be wild."""
        self.layout, self._stated, self._noise = layout, data.terms.stated_errors, data.noise
        self._has_image, self._is_vis2 = data.model.has_image, data.terms.kinds == 0
        #: What a shared error of 1 does to each point.
        self.loadings = np.where(data.has_phase, 1, data.terms.values + differences)
        residuals, loadings = differences / self._stated, self.loadings / self._stated
        # An image can take up a track's error by itself. Given both, it missed π¹ Gru's V² by three stated errors.
        batches = (one._replace(tracks=one.tracks[:0]) if self._has_image else one for one in layout.batches)
        self._batches = [BatchNoise(one, residuals[one.points], loadings[one.points]) for one in batches]
        self.levels = [one.level for one in self._batches]
        #: −2 log of the likelihood, up to a constant.
        self.cost = sum(one.cost for one in self._batches)
        #: [batch, shared error], as multiples of what a poor calibration can add.
        self._calibrations = np.array([one.shared for one in self.levels])
        self._calibrations /= [[Faults.CALIBRATION[one.kind]] for one in layout.batches]

        self.scales, self._row_errors, self._block_errors, smooth, self._track_errors = self._by_point(
            [np.array([one]) for one in self.levels]
        ).T
        self._waves = smooth * self._stated * self._by_point([one.waves.T for one in self._batches]).T
        #: For each point: data less model for its whole row.
        self.offsets = -self._by_row([one.offsets for one in self._batches])
        self._wildness = self._by_point([one.wildness for one in self._batches]) / excess
        is_faulty = self._by_row([one.is_faulty for one in self._batches])
        is_alone = np.bincount(layout.exposures, is_faulty)[layout.exposures] == 1
        #: What is set aside: whole rows, and single points.
        self.in_faulty_row = is_faulty & ~is_alone
        self.is_wild = (is_faulty | (self._wildness > Faults.WILD)) & ~self.in_faulty_row

    def _by_point(self, of_batches: list[np.ndarray]) -> np.ndarray:
        values = np.empty((len(self._stated), *of_batches[0].shape[1:]), of_batches[0].dtype)
        for batch, own in zip(self.layout.batches, of_batches, strict=True):
            values[batch.points] = own
        return values

    def _by_row(self, of_batches: list[np.ndarray]) -> np.ndarray:
        return self._by_point([own[batch.rows] for batch, own in zip(self.layout.batches, of_batches, strict=True)])

    @property
    def calibration(self) -> float:
        """The largest shared error, as a multiple of what a poor calibration can add."""
        return float(self._calibrations.max())

    @property
    def colour(self) -> float:
        """The same of the errors that are smooth in wavelength."""
        return float(self._calibrations[:, Level._fields.index("smooth_error") - 1].max())

    @property
    def penalty(self) -> float:
        """−2 log of the shared errors' prior, in which a poor calibration is two deviations."""
        return float(np.sum((2 * self._calibrations) ** 2))

    @property
    def is_plausible(self) -> bool:
        return self.calibration <= 1 and max(level.scale for level in self.levels) <= Faults.COVERED

    @cached_property
    def tolerant(self) -> Noise:
        """Wild points and rows get little weight, but a better sky can still win them back."""
        row_errors = np.sqrt(self._row_errors**2 + self._by_row([one.extra_variances for one in self._batches]))
        return self._with(self._stated, row_errors, self._block_errors, self.loadings)

    def without_faults(self, stated: np.ndarray) -> Noise:
        """With them set aside, and these errors in place of those that it was fitted with.

        Where the stated errors have the calibration's in them, the file knows best how that differs between rows.
        A sky of a few parameters then has it shared in proportion to them. An image would fit too loosely.
        """
        errors = stated * widening(self._by_row([one.departures for one in self._batches]))
        loadings = self.loadings.copy()
        for at in () if self._has_image else self._covered:
            loadings[at] = stated[at] * np.sqrt(np.mean((loadings[at] / stated[at]) ** 2))
        # A few exposures cannot show their own gains, which are seldom much less than those of their rows.
        least = Faults.LEAST_EXPOSURE * self._row_errors * (self._is_vis2 & (not self._has_image))
        errors = np.where(self.in_faulty_row | self.is_wild, np.inf, errors)
        return self._with(errors, self._row_errors, np.maximum(self._block_errors, least), loadings)

    def counted_once(self, noise: Noise) -> Noise:
        """Without the shared errors that the stated ones have in them. A method's prior would take up the slack."""
        is_beyond = ~np.isin(np.arange(len(self._stated)), np.concatenate([[], *self._covered]))
        shared = (one._replace(size=one.size * is_beyond) for one in noise.shared)
        return replace(noise, shared=tuple(one for one in shared if one.size.any()))

    @property
    def _covered(self) -> list[np.ndarray]:
        """The points of each batch whose stated errors have the calibration's in them."""
        return [batch.points for batch, one in zip(self.layout.batches, self._batches, strict=True) if one.is_covered]

    def _with(
        self, errors: np.ndarray, row_errors: np.ndarray, block_errors: np.ndarray, loadings: np.ndarray
    ) -> Noise:
        shared = (
            *(SharedError(self.layout.rows, wave, "wave") for wave in self._waves),
            SharedError(self.layout.rows, row_errors * loadings),
            SharedError(self.layout.blocks, block_errors * loadings),
            SharedError(self.layout.tracks, self._track_errors * loadings, "track"),
        )
        errors = errors * self.scales * widening(self._wildness)
        return replace(self._noise, errors=errors, shared=tuple(one for one in shared if one.size.any()))


def with_tails(data: SkyLikelihood, differences: np.ndarray, excess: np.ndarray | float = 1) -> Noise:
    """The stated errors, widened only for points far worse than the rest. A poor model gets no excuse from this."""
    errors, kinds = data.terms.stated_errors, data.terms.kinds
    sizes = np.abs(differences) / errors
    typical = np.array([deviation(sizes[kinds == kind]) for kind in range(kinds.max() + 1)])
    return replace(data.noise, errors=errors * widening(sizes / typical[kinds] / excess), shared=())


def is_within_calibration(data: SkyLikelihood, differences: np.ndarray, scales: np.ndarray | float = 1) -> bool:
    """Whether the stated errors times `scales`, and a poor calibration, could account for these."""
    terms = data.terms
    slack = np.array(Faults.CALIBRATION)[terms.kinds] * np.where(terms.has_phase, 1, np.abs(terms.values))
    sizes = np.abs(differences) / np.hypot(scales * terms.stated_errors, slack)
    return all(np.quantile(part, Faults.BULK) < Faults.BULK_DEVIATIONS for part in terms.split(sizes) if len(part))
