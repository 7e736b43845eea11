"""The components as an observer quotes them, with their errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.ndimage

from distoi.inference.companions import Sensitivity
from distoi.inference.fit import Fit
from distoi.inference.linearised import Linearised
from distoi.inference.tuning import Stars
from distoi.inference.unknowns import WHOLE, Key
from distoi.model.component import Component
from distoi.model.components import Background, Companion, Star
from distoi.model.notation import KINDS
from distoi.model.parameter import Parameter
from distoi.model.sky import Sky
from distoi.model.source import Source

#: With their units: what every component's row has, if only as null. Each error has the same name and "_error".
QUANTITIES = {"flux": "", "east": "mas", "north": "mas", "separation": "mas", "position_angle": "deg"}
QUANTITIES |= {"diameter": "mas", "limb_darkening": "", "index": "", "axis_ratio": "", "major_axis_angle": "deg"}
#: In errors. A smaller number is not told from 0.
LEAST_SIGNIFICANCE = 3
_BEARING = Parameter(0, "deg", period=360)


@dataclass(frozen=True)
class Estimate:
    kind: str
    #: What does not apply is missing from both, and what was given is missing from the errors.
    values: dict[str, float]
    errors: dict[str, float] = field(default_factory=dict)
    #: The declarations of its values.
    declared: dict[str, Parameter] = field(default_factory=dict)
    #: Of the errors of East and North, where both are fitted.
    correlation: float | None = None

    @property
    def significance(self) -> float | None:
        """Of a companion: its flux over the error of that."""
        return self.values["flux"] / self.errors["flux"] if self.kind == "companion" and "flux" in self.errors else None

    @property
    def is_undetected(self) -> bool:
        return self.significance is not None and self.significance < LEAST_SIGNIFICANCE

    @property
    def outline(self) -> str:
        """In a few words."""
        values, text = self.values, f"a {self.kind.replace('_', ' ')}"
        text += f" of {100 * values['flux']:.2g} %" * (values["flux"] < 0.995)
        if values.get("separation"):
            text += f" at {values['separation']:.3g} mas and {values['position_angle']:.0f}°"
        details = [f"{values['diameter']:.3g} mas wide"] if values.get("diameter") else []
        details += [
            f"{name.replace('_', ' ')} {values[name]:.3g}"
            for name in ("axis_ratio", "asymmetry", "index")
            if name in values
        ]
        return text + f" ({', '.join(details)})" * bool(details)

    @classmethod
    def from_dict(cls, found: dict[str, Any]) -> Self:
        """Of what `as_dict` gave, in this release or an earlier one."""
        names = [name for name in found if f"{name}_error" in found]
        values, errors = (
            {name: found[name + ending] for name in names if found[name + ending] is not None}
            for ending in ("", "_error")
        )
        return cls(found["kind"], values, errors, KINDS.get(found["kind"], Component).declared)

    @property
    def units(self) -> dict[str, str]:
        """Of all the columns of its row."""
        return QUANTITIES | {name: one.unit for name, one in self.declared.items() if name in self.values}

    def without(self, *names: str) -> Self:
        values, errors = ({key: own[key] for key in own if key not in names} for own in (self.values, self.errors))
        return replace(self, values=values, errors=errors)

    def moved_to(self, values: dict[str, float]) -> Self:
        """No error is less than the change, which shows how much the number depends on the image's prior."""
        moved = {name: values.get(name, value) for name, value in self.values.items()}
        changes = {name: moved[name] - value for name, value in self.values.items()}
        for name, one in self.declared.items():
            if one.period and name in changes:
                changes[name] = (changes[name] + one.period / 2) % one.period - one.period / 2
        errors = {name: max(error, abs(changes.get(name, 0))) for name, error in self.errors.items()}
        return replace(self, values=moved, errors=errors)

    def as_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = {"kind": self.kind}
        for name in self.units:
            found |= {name: self.values.get(name), f"{name}_error": self.errors.get(name)}
        return found | {"significance": self.significance}


class Limits(NamedTuple):
    """The share of the flux at which a further companion would have been found, by its separation in mas."""

    separations: np.ndarray
    fluxes: np.ndarray

    @classmethod
    def of(cls, sensitivity: Sensitivity, nearest: float) -> Self:
        separations, fluxes = sensitivity.separations, sensitivity.limits()
        kept = (separations >= nearest) & (fluxes < 0.5)
        return cls(separations[kept], fluxes[kept])


def estimates_of(around: Linearised, sensitivity: Sensitivity) -> list[Estimate]:
    others = around.data.model.others
    return [_estimate(around, sensitivity, at, others[at]) for at in quoting_order(others)]


def estimates_from(around: Linearised, spread: np.ndarray, order: list[int]) -> list[Estimate]:
    """With this root of the parameters' covariance, which other data may have helped to find."""

    def error_of(slopes: dict[Key, float], light: np.ndarray | None) -> float:
        return float(np.linalg.norm(np.array([slopes.get(key, 0) for key in around.parameters.keys]) @ spread))

    return [_with_errors(around, at, error_of) for at in order]


def spread_of(around: Linearised, sensitivity: Sensitivity) -> np.ndarray:
    """With the same allowance as the estimates' errors."""
    keys, others = around.parameters.keys, around.data.model.others
    excesses = (_excess(sensitivity, None if at == WHOLE else others[at]) for at, _ in keys)
    errors = np.array([around.error({key: 1}, excess=excess) for key, excess in zip(keys, excesses, strict=True)])
    spread = around.spread
    return spread * (errors / np.linalg.norm(spread, axis=1))[:, None]


def restated(
    estimates: list[Estimate], found: Sky, model: Sky, image: np.ndarray, is_same_light: bool = True
) -> list[Estimate]:
    """The estimates of the `found` model, with the values that a later fit gave.

    Where that was of another wavelength, a change of flux says nothing of its error.
    """
    origin = np.zeros(2) if model.has_centre else model.grid.centre_of_light(image)
    faces, parts = len(estimates) - len(model.others), []
    for one, at in zip(estimates[faces:], quoting_order(found.others), strict=True):
        values = _quoted(model.others[at], origin).values
        if not is_same_light:
            one = replace(one, values=one.values | {"flux": values["flux"]})
        parts.append(one.moved_to(values))
    return estimates[:faces] + parts


def quoting_order(parts: tuple[Component, ...]) -> list[int]:
    """The star, the companions from the brightest, other sources as they were given, and the background."""

    def rank(part: Component) -> tuple[int, float]:
        number = next(at for at, kind in enumerate((Star, Companion, Source, Component)) if isinstance(part, kind))
        return number, -part.flux * isinstance(part, Companion)

    return sorted(range(len(parts)), key=lambda at: rank(parts[at]))


def given_estimates(parts: tuple[Component, ...]) -> list[Estimate]:
    return [_quoted(parts[at], np.zeros(2)) for at in quoting_order(parts)]


def _excess(sensitivity: Sensitivity, part: Component | None) -> float:
    return sensitivity.excess(part.separation if isinstance(part, Companion) else np.inf)


def _quoted(part: Component, origin: np.ndarray) -> Estimate:
    """Without errors, and with its place measured from the `origin`."""
    values, declared = {name: part.values[name] for name in part.quoted}, dict(part.parameters)
    if isinstance(part, Source):
        values["east"], values["north"] = east, north = part.east - origin[0], part.north - origin[1]
        if east or north or isinstance(part, Companion):
            values |= {"separation": math.hypot(east, north), "position_angle": math.degrees(math.atan2(east, north))}
            declared["position_angle"] = _BEARING
    values |= {name: values[name] % one.period for name, one in declared.items() if one.period and name in values}
    return Estimate(part.kind, {name: float(value) for name, value in values.items()}, {}, declared)


def _estimate(around: Linearised, sensitivity: Sensitivity, at: int, part: Component) -> Estimate:
    excess = _excess(sensitivity, part)

    def error_of(slopes: dict[Key, float], light: np.ndarray | None) -> float:
        shift = around.shifts @ [slopes.get(key, 0) for key in around.parameters.keys]
        return math.hypot(around.error(slopes, light, excess), shift)

    return _with_errors(around, at, error_of)


def _with_errors(
    around: Linearised, at: int, error_of: Callable[[dict[Key, float], np.ndarray | None], float]
) -> Estimate:
    """`error_of` takes a weighted sum of parameters, as `Linearised.error` does."""
    model = around.data.model
    part, is_from_light = model.others[at], not model.has_centre
    quoted = _quoted(part, model.grid.centre_of_light(around.image) if is_from_light else np.zeros(2))
    values, slopes = quoted.values, {name: {(at, name): 1.0} for name in part.fitted} | {"flux": around.flux_slopes(at)}
    errors = {name: error for name, own in slopes.items() if (error := error_of(own, None))}
    if isinstance(part, Source) and not part.is_anchored and values.get("separation"):
        east, north = np.array([values["east"], values["north"]]) / values["separation"]
        across = math.degrees(1) / values["separation"]
        directions = {"separation": (east, north), "position_angle": (across * north, -across * east)}
        directions |= {name: axis for name, axis in (("east", (1, 0)), ("north", (0, 1))) if name in part.fitted}
        for name, (to_east, to_north) in directions.items():
            light = np.array([to_east, to_north]) * is_from_light
            errors[name] = error_of({(at, "east"): to_east, (at, "north"): to_north}, light)
        if errors.get("east") and errors.get("north"):
            both = error_of({(at, "east"): 1, (at, "north"): 1}, np.ones(2) * is_from_light) ** 2
            crossed = (both - errors["east"] ** 2 - errors["north"] ** 2) / (2 * errors["east"] * errors["north"])
            quoted = replace(quoted, correlation=crossed)
    if isinstance(part, Background) and "flux" in errors:  # the prior spreads some of it evenly over the field
        floor = model.image.flux * float(np.median(around.image)) * around.image.size
        errors["flux"] = math.hypot(errors["flux"], floor / 2)
    for name in errors.keys() & quoted.declared.keys():
        errors[name] = _plain_error(quoted.declared[name], values[name], errors[name])
    return replace(quoted, errors=errors)


def _plain_error(parameter: Parameter, value: float, error: float) -> float:
    """From that of its unknown. None is wider than its prior's deviation."""
    if parameter.is_size:
        error = (math.sqrt(value**2 + error) - math.sqrt(max(value**2 - error, 0))) / 2
    flat = (parameter.period or parameter.bounds[1] - parameter.bounds[0]) / math.sqrt(12)
    return min(error, flat, parameter.prior[1] if parameter.prior else flat)


def surface_diameter(fit: Fit, around: Linearised) -> list[Estimate]:
    """Where the image is the face of a star, the disc that fits it best. Its flux is the image's, so it has none."""
    (at, star), grid = around.data.model.star, fit.model.grid
    if not star or fit.model.all_of(Star) or star.diameter < fit.data.finest_fringe:
        return []
    east, north = grid.centre_of_light(fit.image)
    disc = star.changed(flux=1, east=east, north=north).render(grid)
    blur = fit.data.finest_fringe / grid.pixel / 4
    face, disc = (scipy.ndimage.gaussian_filter(image, blur) for image in (fit.image, disc))
    likeness = np.vdot(face, disc) / (np.linalg.norm(face) * np.linalg.norm(disc) or 1)
    is_face = 1 - likeness**2 < Stars.SURFACE_MISMATCH**2
    return [_estimate(around, Sensitivity(around), at, star).without("flux")] if is_face else []
