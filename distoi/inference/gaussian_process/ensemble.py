"""The priors and the basins together: the share that each has of the image, and of the draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.special

from distoi.inference.gaussian_process.draws import draws_from, shared_out, widened
from distoi.inference.gaussian_process.laplace import Posterior, Sample
from distoi.inference.gaussian_process.multi_start import unlikeness
from distoi.inference.gaussian_process.shapes import Arcs, Cloud
from distoi.inference.gaussian_process.tuning import Basins, Draws, Shares
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.unknowns import Unknowns
from distoi.model.components import Companion
from distoi.model.source import Source
from distoi.rasters.alignment import best_offset, carried, turned
from distoi.regularisation.context import Context
from distoi.regularisation.tuning import Averaging


@dataclass(frozen=True, eq=False)
class Ensemble:
    #: The first is the cloud in the basin that was found, unless one shape was asked for.
    fits: list[Posterior]
    #: The cloud's prior about a method's image.
    method: Posterior | None = None

    @property
    def data(self) -> SkyLikelihood:
        return self.fits[0].data

    @cached_property
    def _costs(self) -> np.ndarray:
        return np.array([one.cost for one in self.fits])

    @property
    def best(self) -> Posterior:
        return self.fits[int(self._costs.argmin())]

    @property
    def lead(self) -> float:
        """Of the best over the cloud. A method's priors know no more of shapes than the cloud does."""
        return float(min(one.cost for one in self.fits if one.name == self.fits[0].name) - self._costs.min())

    @property
    def is_decided(self) -> bool:
        """Whether a shape is so far ahead, and fits so well, that a method's image would get no share."""
        return self.lead > Shares.DECISIVE and self.has_converged

    @property
    def has_converged(self) -> bool:
        """Whether the best fits about as well as the image that it started from. If not, its lead means little."""
        return self._is_about(self.best.chi2, self.fits[0].reached * self.data.used)

    def with_method(self, image: np.ndarray) -> Self:
        return replace(self, method=self.fits[0].through(image))

    @property
    def _members(self) -> list[Posterior]:
        return [*self.fits, *filter(None, [self.method])]

    @cached_property
    def _fit_well(self) -> np.ndarray:
        chi2 = [one.chi2 for one in self._members]
        return np.array([self._is_about(one, min(chi2)) for one in chi2])

    @cached_property
    def shares(self) -> np.ndarray:
        """Of each fit, and then of the method."""
        shares = scipy.special.softmax(-self._costs / Shares.TEMPERATURE)
        if self.method:
            own = Shares.METHOD * (not self.is_decided)
            shares = np.append(shares * (1 - own), own)
        shares = (shares + 1e-100) * self._fit_well
        shares *= shares >= Averaging.LEAST_SHARE * shares.max()
        return shares / shares.sum()

    def mean_sky(self) -> Sample:
        """Of the leader's basin. Two skies can each fit while their mean does not, and such a one is left out."""
        order = [at for at in np.argsort(-self.shares, kind="stable") if self.shares[at]]
        leader = self._members[order[0]]
        mean, total, chi2 = leader.sky, self.shares[order[0]], leader.chi2
        for at in order[1:]:
            other = self._members[at]
            if unlikeness(self.data, other.sky.image, mean.image) > 2 * Basins.UNLIKE:
                continue
            share = self.shares[at] / (total + self.shares[at])
            blend = self._between(mean, self._mover(other.sky, mean.image)(other.sky), share)
            own = self.data.with_model(blend.model).misfit(self.data.coefficients(blend.image))[0]
            if own <= Averaging.WORSE_FIT * max(chi2, other.chi2):
                mean, total, chi2 = blend, total + self.shares[at], own
        return mean

    def draws(self, image: np.ndarray, count: int, context: Context) -> list[Sample]:
        """Aligned with this image."""
        shares = self.shares.copy()
        if self.fits[0].name == Cloud.name and self.best.name == Arcs.name and self._fit_well[0]:
            shares[0] = max(shares[0], Draws.CLOUD * (1 - shares[0]) / (1 - Draws.CLOUD))
        widening = float(np.interp(shares.max(), (0.5, 1), Draws.WIDENINGS))
        skies, curvature = dict[int, Sample](), None
        for member, numbers in zip(self._members, shared_out(shares, count), strict=True):
            if numbers:
                if not self.has_converged:
                    member = replace(member, data=member.data.with_error_floor(Draws.ERROR_FLOOR, member.visibilities))
                around = widened(member, widening, curvature, context)
                move, curvature = self._mover(member.sky, image), around.curvature
                skies |= zip(numbers, map(move, draws_from(around, numbers, context)), strict=True)
                del around  # before the next is made
        return [skies[number] for number in range(count)]

    def _is_about(self, chi2: float, best: float) -> bool:
        return chi2 <= best + Shares.WORSE_CHI2 + Shares.WORSE_SHARE * max(best, self.data.used)

    def _between(self, first: Sample, second: Sample, share: float) -> Sample:
        near, far = (Unknowns(self.data.with_model(one.model)) for one in (first, second))
        image = (1 - share) * first.model.image.flux * first.image + share * second.model.image.flux * second.image
        return Sample(near.model(near.values + share * (far.values - near.values)), image / image.sum())

    def _mover(self, sky: Sample, reference: np.ndarray) -> "_Move":
        """What brings this sky onto the reference, as far as the data leave it free."""
        moves = []
        for turns in range(1 + (not self.data.has_phase.any() and not sky.model.all_of(Companion))):
            image = turned(sky.image) if turns else sky.image
            moves.append(_Move(bool(turns), np.zeros(2) if sky.model.has_centre else best_offset(image, reference)))
        return min(moves, key=lambda move: float(np.linalg.norm(move(sky).image - reference)))


@dataclass(frozen=True, eq=False)
class _Move:
    turns: bool
    #: In rows and columns.
    offset: np.ndarray

    def __call__(self, sky: Sample) -> Sample:
        north, west = self.offset * sky.model.grid.pixel
        others = (one.moved(-west, north) if isinstance(one, Source) else one for one in sky.model.others)
        image = carried(turned(sky.image) if self.turns else sky.image, sky.image.shape, offset=self.offset)
        return Sample(sky.model.with_others(*others), image)
