"""A sky's fitted parameters as one vector, with their bounds, priors and slopes."""

from dataclasses import replace
from typing import Any

import numpy as np

from distoi.inference.likelihood.null_barrier import NullBarrier
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.model.parameter import Parameter
from distoi.model.sky import Mixture, Sky
from distoi.model.source import Source

#: The part that the sky's own parameters belong to.
WHOLE = -1
OF_WHOLE = {
    "total": Parameter(1, bounds=(0.3, 1.5), prior=(1, 0.05), step=0.2),
    "smearing": Parameter(1, bounds=(0, 12), step=0.5),
}
# Where the data have no scale of their own, only the sky's shape says what V² would be at no baseline.
_WITHOUT_SCALE = OF_WHOLE | {"total": Parameter(1, bounds=(0.3, 5), prior=(1, 0.5), step=0.2)}
# In fringes. Anything larger is a background.
_LARGEST_SIZE = 100
_DIFFERENCE = 1e-5
# A parameter without a prior may lie anywhere within this many times its own size.
_LEEWAY = 3

#: Which of the sky's other components, and the parameter's name.
Key = tuple[int, str]


class Unknowns:
    """A size is taken by its square, in which the visibility of a barely resolved source is linear."""

    def __init__(self, data: SkyLikelihood) -> None:
        self._data, model, fringe = data, data.model, data.finest_fringe
        self.keys: list[Key] = [
            (at, name)
            for at, part in enumerate(model.others)
            for name in sorted(part.fitted)
            if (at, name) != (model.remainder, "flux")
        ]
        self.keys += [(WHOLE, "total")] * model.fits_total + [(WHOLE, "smearing")] * model.fits_smearing
        of_whole = _WITHOUT_SCALE if data.observations.has_no_scale else OF_WHOLE
        self.declared = [(of_whole if at == WHOLE else model.others[at].parameters)[name] for at, name in self.keys]
        plain = np.array([(vars(model) if at == WHOLE else model.others[at].values)[name] for at, name in self.keys])
        columns = [(*one.bounds, *(one.prior or (0, np.inf)), one.step, one.unit == "mas") for one in self.declared]
        low, high, mean, deviation, steps, is_length = np.reshape(columns, (-1, 6)).T
        is_size = np.array([one.is_size for one in self.declared], bool)
        high = np.where(is_size & np.isinf(high), low + _LARGEST_SIZE * fringe, high)
        self.powers = 1 + is_size
        self.low, self.high, self.mean = low**self.powers, high**self.powers, mean**self.powers
        self.deviation = np.where(is_size, deviation * np.maximum(2 * mean, deviation), deviation)
        #: A change over which the visibilities stay about linear in each.
        self.reach = steps * fringe**is_length * np.where(is_size, np.maximum(plain, fringe), 1)
        self.values = np.clip(plain**self.powers, self.low, self.high)

    @property
    def widths(self) -> np.ndarray:
        """Of the priors. One that is not declared grows with the value, so that a far place is charged more."""
        sizes = np.abs(self.values)
        for row, (at, name) in enumerate(self.keys):
            if name in ("east", "north") and isinstance(part := self._data.model.others[at], Source):
                sizes[row] = part.separation
        periods = [one.period or 0 for one in self.declared]
        free = np.where(periods, periods, np.minimum(_LEEWAY * (sizes + self.reach), self.high - self.low))
        return np.where(np.isfinite(self.deviation), self.deviation, free)

    def model(self, values: np.ndarray) -> Sky:
        model, changes = self._data.model, dict[int, dict[str, Any]]()
        plain = np.clip(values, self.low, self.high) ** (1 / self.powers)
        for (at, name), value in zip(self.keys, plain.tolist(), strict=True):
            changes.setdefault(at, {})[name] = value
        others = (one.changed(**changes[at]) if at in changes else one for at, one in enumerate(model.others))
        return (replace(model, **changes[WHOLE]) if WHOLE in changes else model).with_others(*others)

    def drawn(self, spread: np.ndarray, rng: np.random.Generator) -> Sky:
        """A model about this one. `spread` is the root of the parameters' covariance."""
        return self.model(self.values + spread @ rng.standard_normal(spread.shape[1]))

    def surprise(self, values: np.ndarray) -> np.ndarray:
        """Whose squares are −2 log of the prior."""
        return (values - self.mean) / self.deviation

    def slopes(self, values: np.ndarray) -> tuple[Mixture, Mixture]:
        """The mixture, and [parameter, frequency] the derivatives of its two parts."""
        frequencies, model = self._data.frequencies, self.model(values)
        sampling, colours = frequencies.sampling(model.smearing), frequencies.colours
        shapes = [part.observed(sampling) for part in model.others]
        here, parts = model.mixture(colours, shapes), (*model.others, model.image)
        spectra = np.array([one.changed(flux=1).spectrum(colours) for one in parts])
        fluxes = np.array([one.flux for one in parts])
        spectra /= fluxes @ spectra
        # What each component's flux does to the mixture, as it also adds to the total that all are shares of.
        of_fixed = spectra * (model.total * np.array([*shapes, np.zeros(len(colours))]) - here.fixed)
        of_share = -spectra * here.image_share
        of_share[-1] += model.total * spectra[-1]
        fixed, share = np.zeros((len(values), len(colours)), complex), np.zeros((len(values), len(colours)))
        steps = _DIFFERENCE * self.reach
        steps[values + steps > self.high] *= -1
        for row, ((at, name), step) in enumerate(zip(self.keys, steps, strict=True)):
            if (at, name) == (WHOLE, "total"):
                fixed[row], share[row] = here.fixed / model.total, here.image_share / model.total
            elif at == WHOLE:
                wider = frequencies.sampling(model.smearing + step)
                fixed[row] = (
                    model.mixture(colours, (one.observed(wider) for one in model.others)).fixed - here.fixed
                ) / step
            elif name == "flux":  # which others give way depends on the sky
                moved = self.model(values + step * (np.arange(len(values)) == row))
                changes = (np.array([one.flux for one in (*moved.others, moved.image)]) - fluxes) / step
                fixed[row], share[row] = changes @ of_fixed, changes @ of_share
            elif name == "index":
                fixed[row], share[row] = (fluxes[at] * np.log(colours) * one[at] for one in (of_fixed, of_share))
            else:
                part = parts[at].changed(**{name: (values[row] + step) ** (1 / self.powers[row])})
                fixed[row] = model.total * fluxes[at] / step * spectra[at] * (part.observed(sampling) - shapes[at])
        return here, Mixture(fixed, share)


class NearbySkies:
    """The visibilities, taken as linear in the parameters about these values.

    A step of a fit with pixels then costs little more than that of the pixels alone.
    """

    def __init__(self, parameters: Unknowns, values: np.ndarray) -> None:
        self._values = values
        self._mixture, (self._fixed_slopes, self._share_slopes) = parameters.slopes(values)
        self._fixed_pairs = self._fixed_slopes.view(float)

    def visibilities(self, coefficients: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And the image's share in each."""
        change = values - self._values
        share = self._mixture.image_share + change @ self._share_slopes
        return self._mixture.fixed + (change @ self._fixed_pairs).view(complex) + share * coefficients, share

    def slopes(self, coefficients: np.ndarray) -> np.ndarray:
        """[parameter, frequency]"""
        return self._fixed_slopes + self._share_slopes * coefficients

    def misfit(
        self, data: SkyLikelihood, image: np.ndarray, values: np.ndarray, barrier: NullBarrier | None = None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """χ², and its gradients in the pixels and in the parameters."""
        coefficients = data.transform.forward(image)
        visibilities, share = self.visibilities(coefficients, values)
        chi2, pull = data.misfit_of_sky(visibilities)
        if barrier:
            near_nulls, push = barrier(visibilities)
            chi2, pull = chi2 + near_nulls, pull + push
        of_values = self._fixed_pairs @ pull.view(float) + self._share_slopes @ (pull * coefficients.conj()).real
        return chi2, data.transform.adjoint(share * pull), of_values
