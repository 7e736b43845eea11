"""A model's fitted parameters as one vector, with their bounds, priors and slopes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.model.sky import Sky

#: The part that the total flux belongs to.
WHOLE = -1
_STEP = 1e-6


class _Rule(NamedTuple):
    #: The parameter is in finest fringes to this power.
    fringes: int
    low: float
    high: float
    #: A change over which the visibilities stay about linear in it.
    reach: float
    #: Of its Gaussian prior.
    mean: float = 0.0
    deviation: float = np.inf


# A diameter is fitted as its square, in which a barely resolved disc's visibility is linear.
_RULES = {
    "flux": _Rule(0, 0, 0.999, 0.1),
    "index": _Rule(0, -15, 15, 2.5, deviation=6),
    "diameter": _Rule(2, 0, 1e4, 0.3),
    # Stellar atmospheres give 0.1 to 0.5 in the near infrared.
    "darkening": _Rule(0, 0, 1, 0.3, mean=0.3, deviation=0.15),
    "east": _Rule(1, -np.inf, np.inf, 0.1),
    "north": _Rule(1, -np.inf, np.inf, 0.1),
    "total": _Rule(0, 0.3, 1.5, 0.2, mean=1, deviation=0.05),
}


class Unknowns:
    def __init__(self, data: SkyLikelihood) -> None:
        self._data, model = data, data.model
        self.keys = [
            (at, name)
            for at, part in enumerate(model.others)
            for name in sorted(part.fitted)
            if (at, name) != (0, "flux") or not model.is_bare
        ] + [(WHOLE, "total")] * model.fits_total
        rules = [_RULES[name] for _, name in self.keys]
        powers, *columns = np.array(rules).reshape(-1, len(_Rule._fields)).T
        self.units = data.finest_fringe**powers
        self.low, self.high, self.reach, self.mean, self.deviation = np.array(columns) * self.units
        values = [getattr(model if at == WHOLE else model.others[at], name) for at, name in self.keys]
        self.values = np.clip(np.array(values, float) ** np.maximum(powers, 1), self.low, self.high)

    def model(self, values: np.ndarray) -> Sky:
        model, others = self._data.model, list(self._data.model.others)
        for (at, name), value in zip(self.keys, np.clip(values, self.low, self.high).tolist(), strict=True):
            if at == WHOLE:
                model = replace(model, total=value)
            else:
                others[at] = replace(others[at], **{name: value**0.5 if name == "diameter" else value})
        return model.with_others(*others)

    def drawn(self, spread: np.ndarray, rng: np.random.Generator) -> Sky:
        """A model about this one. `spread` is the root of the parameters' covariance."""
        return self.model(self.values + spread @ rng.standard_normal(spread.shape[1]))

    def surprise(self, values: np.ndarray) -> np.ndarray:
        """Whose squares are −2 log of the prior."""
        return (values - self.mean) / self.deviation

    def slopes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[parameter, frequency]: the derivatives of the mixture's two parts."""
        uv, colours, bandwidths = self._data.frequencies.uv, self._data.frequencies.colours, self._data.bandwidths
        model = self.model(values)
        shapes = [part.visibility(uv, bandwidths) for part in model.others]
        here = model.mixture(colours, shapes)
        fixed, share = np.zeros((len(values), len(uv)), complex), np.zeros((len(values), len(uv)))
        for row, (at, name) in enumerate(self.keys):
            step = _STEP * self.units[row] * (1 if values[row] < self.high[row] - _STEP * self.units[row] else -1)
            moved, changed = self.model(values + step * (np.arange(len(values)) == row)), list(shapes)
            if name not in ("flux", "index", "total"):
                changed[at] = moved.others[at].visibility(uv, bandwidths)
            there = moved.mixture(colours, changed)
            fixed[row], share[row] = (there.fixed - here.fixed) / step, (there.image_share - here.image_share) / step
        return fixed, share
