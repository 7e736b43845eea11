"""The components as an observer quotes them, with their errors."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.ndimage

from distoi.inference.companions import Sensitivity
from distoi.inference.fit import Fit
from distoi.inference.linearised import Linearised
from distoi.inference.tuning import Stars
from distoi.inference.unknowns import WHOLE
from distoi.model.components import Analytic, Background, Companion, Disc, Star
from distoi.model.drawing import drawn
from distoi.model.sky import Sky

#: With their units. Each comes with its error, under the same name and "_error".
QUANTITIES = {"flux": "", "east": "mas", "north": "mas", "separation": "mas", "position_angle": "deg"}
QUANTITIES |= {"diameter": "mas", "limb_darkening": "", "index": ""}


@dataclass(frozen=True)
class Estimate:
    kind: str
    #: What does not apply is missing from both, and what was given is missing from the errors.
    values: dict[str, float]
    errors: dict[str, float] = field(default_factory=dict)

    @property
    def significance(self) -> float | None:
        """Of a companion: its flux over the error of that."""
        return self.values["flux"] / self.errors["flux"] if self.kind == "companion" and "flux" in self.errors else None

    @classmethod
    def from_dict(cls, found: dict[str, Any]) -> Self:
        values, errors = (
            {name: found[name + ending] for name in QUANTITIES if found[name + ending] is not None}
            for ending in ("", "_error")
        )
        return cls(found["kind"], values, errors)

    def without(self, *names: str) -> Self:
        return replace(self, values={name: value for name, value in self.values.items() if name not in names})

    def moved_to(self, values: dict[str, float]) -> Self:
        """No error is less than the change, which shows how much the number depends on the image's prior."""
        moved = {name: values.get(name, value) for name, value in self.values.items()}
        changes = {name: moved[name] - value for name, value in self.values.items()}
        changes["position_angle"] = (changes.get("position_angle", 0) + 180) % 360 - 180
        errors = {name: max(error, abs(changes.get(name, 0))) for name, error in self.errors.items()}
        return replace(self, values=moved, errors=errors)

    def as_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = {"kind": self.kind}
        for name in QUANTITIES:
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
    """The star, the companions from the brightest, and the background."""
    parts = sorted(enumerate(around.fit.model.others), key=lambda entry: (_rank(entry[1]), -entry[1].flux))
    return [_estimate(around, sensitivity, at, part) for at, part in parts]


def spread_of(around: Linearised, sensitivity: Sensitivity) -> np.ndarray:
    parts = (None if at == WHOLE else around.fit.model.others[at] for at, _ in around.parameters.keys)
    return around.spread * np.sqrt([_excess(sensitivity, part) for part in parts])[:, None]


def restated(
    estimates: list[Estimate], found: Sky, model: Sky, image: np.ndarray, is_same_light: bool = True
) -> list[Estimate]:
    """The estimates of the `found` model, with the values that a later fit gave.

    Where that was of another wavelength, a change of flux says nothing of its error.
    """
    origin = np.zeros(2) if model.has_centre else model.image.centre_of_light(image)
    faces, parts = len(estimates) - len(model.others), []
    for one, at in zip(estimates[faces:], quoting_order(found.others), strict=True):
        values = _values(model.others[at], origin)
        if not is_same_light:
            one = replace(
                one.without("index"), errors={name: error for name, error in one.errors.items() if name != "index"}
            )
            one = replace(one, values=one.values | {"flux": values["flux"]})
        parts.append(one.moved_to(values))
    return estimates[:faces] + parts


def quoting_order(parts: tuple[Analytic, ...]) -> list[int]:
    return sorted(range(len(parts)), key=lambda at: (_rank(parts[at]), -parts[at].flux))


def given_estimates(parts: tuple[Analytic, ...]) -> list[Estimate]:
    return [Estimate(part.kind, _values(part, np.zeros(2))) for part in (parts[at] for at in quoting_order(parts))]


def _rank(part: Analytic) -> int:
    return ("star", "companion", "background").index(part.kind)


def _excess(sensitivity: Sensitivity, part: Analytic | None) -> float:
    return sensitivity.excess(part.separation if isinstance(part, Companion) else np.inf)


def _values(part: Analytic, origin: np.ndarray) -> dict[str, float]:
    values = {"flux": part.flux} | ({"index": part.index} if part.index or "index" in part.fitted else {})
    if isinstance(part, Disc):
        east, north = part.east - origin[0], part.north - origin[1]
        values |= {"east": east, "north": north} | (
            {"diameter": part.diameter} if part.diameter or "diameter" in part.fitted else {}
        )
        if isinstance(part, Companion):
            values |= {
                "separation": math.hypot(east, north),
                "position_angle": math.degrees(math.atan2(east, north)) % 360,
            }
        elif part.diameter:
            values["limb_darkening"] = part.darkening
    return {name: float(value) for name, value in values.items()}


def _estimate(around: Linearised, sensitivity: Sensitivity, at: int, part: Analytic) -> Estimate:
    model = around.fit.model
    is_from_light = not model.has_centre
    origin = model.image.centre_of_light(around.fit.image) * is_from_light
    values, slopes = _values(part, origin), {name: {(at, name): 1.0} for name in part.fitted}
    if model.is_bare and at == 0:
        slopes["flux"] = {key: -1.0 for key in around.parameters.keys if key[1] == "flux"}
    errors = {name: around.error(own) for name, own in slopes.items() if own}
    if "east" in part.fitted:
        east, north = np.array([values["east"], values["north"]]) / values["separation"]
        directions = np.array([(1, 0), (0, 1), (east, north), np.degrees([north, -east]) / values["separation"]])
        for name, (to_east, to_north) in zip(
            ("east", "north", "separation", "position_angle"), directions, strict=True
        ):
            light = np.array([to_east, to_north]) * is_from_light
            errors[name] = around.error({(at, "east"): to_east, (at, "north"): to_north}, light)
    excess = _excess(sensitivity, part)
    errors = {name.replace("darkening", "limb_darkening"): error * excess**0.5 for name, error in errors.items()}
    if isinstance(part, Background) and "flux" in errors:  # the prior spreads some of it evenly over the field
        floor = model.image_flux * float(np.median(around.fit.image)) * around.fit.image.size
        errors["flux"] = math.hypot(errors["flux"], floor / 2)
    if "diameter" in errors:  # so far of its square
        square = values["diameter"] ** 2
        errors["diameter"] = (
            math.sqrt(square + errors["diameter"]) - math.sqrt(max(square - errors["diameter"], 0))
        ) / 2
    return Estimate(part.kind, values, {name: error for name, error in errors.items() if name in values})


def surface_diameter(fit: Fit, bare: Fit) -> list[Estimate]:
    """Where the image is the face of a star, the disc that fits it best. Its flux is the image's, so it has none."""
    (star,), grid = bare.model.all_of(Star), fit.model.image
    if fit.model.all_of(Star) or star.diameter < fit.data.finest_fringe:
        return []
    east, north = grid.centre_of_light(fit.image)
    disc = drawn(replace(star, flux=1, east=east, north=north), grid)
    blur = fit.data.finest_fringe / grid.pixel / 4
    face, disc = (scipy.ndimage.gaussian_filter(image, blur) for image in (fit.image, disc))
    likeness = np.vdot(face, disc) / (np.linalg.norm(face) * np.linalg.norm(disc) or 1)
    if (mismatch := math.sqrt(max(1 - likeness**2, 0))) > Stars.SURFACE_MISMATCH:
        return []
    around = Linearised(bare)
    whole, kept = _estimate(around, Sensitivity(around), 0, star), ("diameter", "limb_darkening", "east", "north")
    values, errors = ({name: one[name] for name in kept if name in one} for one in (whole.values, whole.errors))
    # Spots shift a disc's diameter, beyond what they add to its residuals.
    errors["diameter"] = math.hypot(errors.get("diameter", 0), Stars.SURFACE_ERROR * mismatch * star.diameter)
    return [Estimate("star", values, errors)]
