"""A series whose unknowns are also those of an image: its outline, and a texture that drifts from epoch to epoch."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from distoi.inference.epochs.of_components import BRIGHTNESS, Components, brightness_margin, of_parameters
from distoi.inference.epochs.pool import Pool
from distoi.inference.epochs.series import Feature, Series
from distoi.inference.epochs.tuning import Images
from distoi.inference.estimates import LEAST_SIGNIFICANCE, Estimate
from distoi.inference.gaussian_process.laplace import Laplace, Posterior
from distoi.inference.gaussian_process.parts import PartUnknowns
from distoi.inference.gaussian_process.tuning import Fits
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.tuning import Starts
from distoi.inference.unknowns import Key, NearbySkies
from distoi.model.components import Star
from distoi.model.sky import Sky

OUTLINE = "outline"
_DIFFERENCE = 1e-4
# Among a limb's unknowns: the two of its flattening, and its log radius.
_OF_DISC = slice(2, 5)


class Drifting:
    """An image about another one. Its unknowns are its outline's, and the patterns that the data see best."""

    def __init__(self, centre: Posterior, data: SkyLikelihood) -> None:
        """`data` are those of all the epochs. Only their coverage and their errors count."""
        data, self._fringe = data.with_model(centre.sky.model), centre.data.finest_fringe
        exact = data.with_values(data.terms.values + data.differences(data.coefficients(centre.sky.image)))
        first, self.outline = len(centre.parts), len(centre.pixels.shape.deviations)
        parts = PartUnknowns(exact)
        everywhere = replace(centre, data=exact, parts=parts, point=np.append(parts.start, centre.point[first:]))
        seen = Laplace(everywhere, None, lambda *_: None).best_seen(Images.PATTERNS)
        self._pixels, self._point, self._scales = centre.pixels, centre.point[first:], centre.deviations[first:]
        self._patterns = np.linalg.qr(seen[:, first + self.outline :].T)[0].T
        of_outline, of_modes = np.split((self._point - centre.mean[first:]) / self._scales, [self.outline])
        #: In units of their prior.
        self.start = np.concatenate([of_outline, self._patterns @ of_modes])

    def image(self, units: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """With `rng`, the patterns that the data do not see are drawn from their prior."""
        of_outline, of_patterns = np.split(units - self.start, [self.outline])
        of_modes = of_patterns @ self._patterns
        if rng:
            unseen = rng.standard_normal(len(of_modes))
            of_modes += unseen - self._patterns @ unseen @ self._patterns
        return self._pixels(self._point + self._scales * np.concatenate([of_outline, of_modes]))[0]

    def face(self, units: np.ndarray, spread: np.ndarray) -> Estimate:
        """The disc of an outline that is a limb. `spread` is the root of the unknowns' covariance."""
        *flattening, log_radius = self._point[_OF_DISC] + self._scales[_OF_DISC] * (units - self.start)[_OF_DISC]
        roots = self._scales[_OF_DISC, None] * spread[_OF_DISC]
        size, error = np.hypot(*flattening), float(np.linalg.norm(roots[:2])) / 2**0.5
        is_flattened = size > LEAST_SIGNIFICANCE * error
        values = {"diameter": 2 * self._fringe * np.exp(log_radius) / (1 - size * is_flattened)}
        errors = {"diameter": values["diameter"] * np.hypot(np.linalg.norm(roots[2]), error * is_flattened)}
        if is_flattened:
            angle = 90 - np.degrees(np.arctan2(*flattening[::-1])) / 2
            values |= {"axis_ratio": (1 + size) / (1 - size), "major_axis_angle": angle}
            errors |= {"axis_ratio": 2 * error / (1 - size) ** 2, "major_axis_angle": np.degrees(error / size) / 2}
        numbers = ({name: float(one) for name, one in own.items()} for own in (values, errors))
        return Estimate(Star.kind, {"east": 0.0, "north": 0.0} | next(numbers), next(numbers), Star.declared)


class WithImage:
    def __init__(self, data: SkyLikelihood, image: Drifting) -> None:
        self.parts, self.image, self._data = Components(data), image, data
        self.unknowns, free = self.parts.unknowns, np.full(len(image.start), np.inf)
        self.low, self.high = np.append(self.parts.low, -free), np.append(self.parts.high, free)
        self._first = len(self.parts.low)

    def model(self, values: np.ndarray, rng: np.random.Generator | None = None) -> Sky:
        return self.parts.model(values[: self._first]).with_pixels(self.image.image(values[self._first :], rng))

    def face(self, values: np.ndarray, spread: np.ndarray) -> Estimate:
        return self.image.face(values[self._first :], spread[self._first :])

    def differences(self, values: np.ndarray) -> np.ndarray:
        model = self.model(values)
        return self._data.with_model(model).differences(self._data.coefficients(model.image.planes[0]))

    def slopes(self, values: np.ndarray) -> np.ndarray:
        (own, units), data = np.split(values, [self._first]), self._data
        nearby, coefficients = NearbySkies(self.unknowns, own), data.coefficients(image := self.image.image(units))
        visibilities, share = nearby.visibilities(coefficients, own)
        changes = (
            (self.image.image(moved) - image) / _DIFFERENCE for moved in units + _DIFFERENCE * np.eye(len(units))
        )
        rows = np.vstack([nearby.slopes(coefficients), *(share * data.coefficients(one) for one in changes)])
        return (data.terms.slopes(visibilities, Fits.ERROR_FLOOR) @ rows.T).real.T


def series_of_images(pool: Pool, models: Sequence[Sky], changing: Collection[Key], centre: Posterior) -> Series:
    """Fitted from the image `centre`. The models give the components beside it, as for `series_of`."""
    image, models = Drifting(centre, pool.data), [one.on_grid(centre.data.model.grid) for one in models]
    skies = [WithImage(pool.part(at, one), image) for at, one in enumerate(models)]
    whole, spans = pool.together(models[0].with_pixels(centre.sky.image)), [pool.span * one for one in Images.SPANS]
    values, prior, features = of_parameters([one.parts for one in skies], changing, whole.margin)
    outline, texture = np.split(len(prior.mean) + np.arange(len(image.start)), [image.outline])
    features.append(Feature(None, OUTLINE, outline.tolist(), brightness_margin(whole), spans))
    features.append(Feature(None, BRIGHTNESS, texture.tolist(), whole.margin, spans, Images.SCALES))
    timescales = np.repeat([np.inf, pool.span], [len(outline), len(texture)])
    prior = prior.with_standard(timescales)
    values = np.hstack([values, np.tile(image.start, (len(skies), 1))])
    series = Series.of(pool, skies, values, prior, features, whole.margins)
    # With their own errors, the points near a null would hold each epoch in the basin that it starts in.
    return series.with_noise(pool.data.with_error_floor(Starts.ERROR_FLOOR).noise).refitted().with_tails().settled()
