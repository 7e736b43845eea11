"""All the points, and which of them each epoch has."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distoi.inference.epochs.tuning import Changes
from distoi.inference.fit import Fit
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.noise.batch import deviation
from distoi.inference.noise.layout import Layout
from distoi.inference.tuning import Faults
from distoi.model.sky import Sky
from distoi.oifits.epochs import Epochs
from distoi.oifits.observations import baselines
from distoi.oifits.ranges import BANDS


@dataclass(frozen=True, eq=False)
class Pool:
    #: Only its data and their layout count, and not its sky.
    whole: Fit
    epochs: Epochs
    #: While a change is in question, each epoch's calibration is doubted beyond what the residuals show.
    is_wary: bool = True

    def halved(self) -> "Pool":
        """Itself, if no epoch has two exposures."""
        epochs = self.epochs.halved(self.data.observations)
        return self if epochs.size == self.epochs.size else replace(self, epochs=epochs)

    @cached_property
    def data(self) -> SkyLikelihood:
        """Without an image, beside which the noise would have no error for a baseline's whole night."""
        return self.whole.without_image().data

    @cached_property
    def points(self) -> list[np.ndarray]:
        numbers = self.epochs.numbers_at(self.data.terms.points["mjd"])
        return [np.flatnonzero(numbers == number) for number in range(self.epochs.size)]

    @cached_property
    def times(self) -> np.ndarray:
        return np.array([self.data.terms.points["mjd"][own].mean() for own in self.points])

    @property
    def span(self) -> float:
        return float(np.ptp(self.times))

    @property
    def bands(self) -> np.ndarray:
        """A number that the epochs of one photometric band share."""
        middles = [1e6 * np.median(self.data.terms.points["wavelength"][own]) for own in self.points]
        return np.searchsorted([low for low, _ in BANDS.values()], middles)

    @property
    def richest_first(self) -> list[int]:
        """By their distinct baselines and triangles."""
        return sorted(range(self.epochs.size), key=lambda at: -len(np.unique(self.data.groups[self.points[at]])))

    @cached_property
    def _parts(self) -> dict[tuple[int, bool], SkyLikelihood]:
        return {}

    def part(self, at: int, model: Sky) -> SkyLikelihood:
        if (key := (at, model.is_steady)) not in self._parts:
            self._parts[key] = self.data.part(self.points[at], model)
        return self._parts[key].with_model(model)

    @cached_property
    def _layouts(self) -> dict[tuple[int, ...], Layout | None]:
        return {(): self.whole.layout}

    def poor_epochs(self, differences: np.ndarray) -> np.ndarray:
        """Those that are far worse than the rest."""
        sizes = np.array([deviation((differences / self.data.terms.stated_errors)[own]) for own in self.points])
        return np.flatnonzero(sizes > Faults.WILD * np.median(sizes))

    def layout(self, differences: np.ndarray) -> Layout | None:
        """The poor epochs have a noise of their own. As outliers they would cost more than a wrong sky does."""
        poor = self.poor_epochs(differences) if self.whole.layout else np.empty(0, int)
        if (key := tuple(poor.tolist())) not in self._layouts:
            self._layouts[key] = Layout(self.data, np.isin(self.epochs.numbers_at(self.data.terms.points["mjd"]), poor))
        return self._layouts[key]

    def together(self, model: Sky) -> Fit:
        return replace(self.whole.with_model(model), image=model.image.planes[0])

    def alone(self, at: int, model: Sky) -> Fit:
        data = self.part(at, model)
        return Fit(data, model.image.planes[0], Layout(data) if self.whole.layout else None, self.whole.progress)

    @cached_property
    def calibration(self) -> np.ndarray:
        """[error, point]: the share by which an epoch's V² may be off, in ways that could pass for a change."""
        terms = self.data.terms
        squares = np.sum(baselines(terms.points)[:, 0] ** 2, axis=1) / terms.points["wavelength"] ** 2
        sizes = np.array([np.full(len(squares), Changes.GAIN), Changes.CALIBRATOR * squares / squares.max()])
        return (sizes * (terms.kinds == 0))[: 2 * bool(self.whole.layout and self.is_wary)]
