"""A series whose unknowns are the parameters of the components. Any image stays as it is, but for some patterns."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from distoi.inference.cells import Cells
from distoi.inference.epochs.pool import Pool
from distoi.inference.epochs.series import Feature, Series
from distoi.inference.epochs.smoother import Prior
from distoi.inference.epochs.tuning import Changes
from distoi.inference.fit import Fit
from distoi.inference.likelihood.sky_likelihood import ERROR_FLOOR, SkyLikelihood
from distoi.inference.tuning import Score
from distoi.inference.unknowns import WHOLE, Key, NearbySkies, Unknowns
from distoi.model.components import Background
from distoi.model.orbit import MOTION, Orbiting
from distoi.model.sky import Sky

PLACE, BRIGHTNESS = "place", "brightness"


class Components:
    def __init__(self, data: SkyLikelihood) -> None:
        self.data, self.unknowns = data, Unknowns(data)
        self.low, self.high = self.unknowns.low, self.unknowns.high
        self._coefficients = data.coefficients(data.model.image.planes[0])

    def model(self, values: np.ndarray, rng: np.random.Generator | None = None) -> Sky:
        return self.unknowns.model(values)

    def differences(self, values: np.ndarray) -> np.ndarray:
        return self.data.with_model(self.model(values)).differences(self._coefficients)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        nearby = NearbySkies(self.unknowns, values)
        of_points = self.data.terms.slopes(nearby.visibilities(self._coefficients, values)[0], ERROR_FLOOR)
        return (of_points @ nearby.slopes(self._coefficients).T).real.T


def series_of(pool: Pool, models: Sequence[Sky], changing: Collection[Key] = (), textured: Fit | None = None) -> Series:
    """The models are of one kind. `changing` names features, and all others take their mean.

    With a fit of all the points, the brightness of its image or its sources is a feature too.
    """
    skies = [Components(pool.part(at, model)) for at, model in enumerate(models)]
    whole = pool.together(models[0])
    (values, prior, features), charge = of_parameters(skies, changing, whole.margin), whole.margins
    patterns = _patterns_of(textured) if textured else None
    if textured and patterns is not None and len(patterns):
        rows, spans = len(prior.mean) + np.arange(len(patterns)), pool.span * np.array(Changes.SPANS)
        features.append(Feature(None, BRIGHTNESS, rows.tolist(), brightness_margin(whole), spans.tolist()))
        charge += textured.penalty if textured.model.has_image else whole.margin + Score.IMAGE_MARGIN
    return Series.of(pool, skies, values, prior, features, charge, patterns)


def of_parameters(
    skies: Sequence[Components], changing: Collection[Key], margin: float
) -> tuple[np.ndarray, Prior, list[Feature]]:
    """Their values in each epoch, their prior, and the features that they form."""
    first, values = skies[0].unknowns, np.array([one.unknowns.values for one in skies])
    features, timescales = list(_features_of(first, skies[0].data.model, margin)), np.full(len(first.keys), np.inf)
    for feature in (one for one in features if one[:2] in changing):
        timescales[feature.rows] = 0
    mean, widths = values.mean(axis=0), np.max([one.unknowns.widths for one in skies], axis=0)
    prior = Prior(np.where(np.isfinite(first.deviation), first.mean, mean), widths, timescales)
    return np.where(timescales == 0, values, mean), prior, features


def brightness_margin(whole: Fit) -> float:
    return whole.margin + Score.IMAGE_MARGIN + Changes.PER_POINT * whole.data.count


def keys_of(series: Series) -> set[Key]:
    """Of the components' features that change."""
    return {(one.at, one.name) for one in series.changing if one.at is not None}


def _features_of(unknowns: Unknowns, model: Sky, margin: float) -> Iterator[Feature]:
    """Colours and limb darkening stay as they are. A background changes with the seeing, and so tells of nothing."""
    rows = dict[Key, list[int]]()
    for row, ((at, name), declared) in enumerate(zip(unknowns.keys, unknowns.declared, strict=True)):
        if at == WHOLE or declared.prior or isinstance(part := model.others[at], Background):
            continue
        if isinstance(part, Orbiting) and "period" in part.fitted and name in ("east", "north", *MOTION):
            continue
        name = PLACE if name in ("east", "north") else declared.needs if declared.period and declared.needs else name
        rows.setdefault((at, name), []).append(row)
    return (Feature(at, name, own, margin) for (at, name), own in rows.items())


def _patterns_of(fit: Fit) -> np.ndarray:
    """[pattern, point]: the changes of brightness that the data see best."""
    around = fit.linearised
    changes = around.changes_of_pixels() if fit.model.has_image else Changes.AMPLITUDE * Cells(fit.data).changes
    patterns = np.array([(around.slopes @ one).real for one in changes]).reshape(-1, len(fit.differences))
    seen = around.data.noise.whitened(patterns)
    return np.linalg.eigh(seen @ seen.T)[1][:, -Changes.PATTERNS :].T @ patterns
