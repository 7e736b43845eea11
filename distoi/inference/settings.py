"""What a user can say about the sky's model."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, InstanceOf, field_validator, model_validator

from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.measurements.interface import Kind
from distoi.model.component import Component
from distoi.model.components import Background, Companion, Star
from distoi.model.grid import Grid
from distoi.model.notation import checked, parsed
from distoi.model.sky import Sky
from distoi.oifits.observations import Observations
from distoi.rasters.pixels import size_setting
from distoi.support.errors import InputError
from distoi.support.options import Options
from distoi.support.units import quantity

MOST_COMPANIONS = 5
#: "auto" is fitted if the data demand it, and "fit" in any case.
Open = Literal["auto", "fit"]
Switch = bool | Literal["auto"]
ShapeName = Literal["auto", "none", "cloud", "limb", "arcs"]
# What "auto" stands for where nothing is automatic.
_NOTHING_SOUGHT = {"star_flux": 0.0, "star_diameter": 0.0, "background": 0.0, "companions": 0, "free_flux": False}
_PLAIN = _NOTHING_SOUGHT | {"extended": True, "shape": "none"} | dict.fromkeys(("robust", "smearing", "binning"), False)
#: A hot star against a disc that is flat in F_λ.
HOT_STAR = -4.0
OF_COMPONENTS = (
    "star_flux",
    "star_index",
    "star_diameter",
    "limb_darkening",
    "companions",
    "companion",
    "background",
    "extended",
)


def _in_mas(angle: Any) -> Any:
    if isinstance(angle, int | float) or (isinstance(angle, str) and angle in ("auto", "fit")):
        return angle
    try:
        return quantity(angle, "mas")
    except ValueError:
        raise ValueError("give an angle, as in 20 or 20mas or 0.02arcsec") from None


Angle = Annotated[Annotated[float, Field(ge=1e-6, le=1e6)] | Literal["auto"], BeforeValidator(_in_mas)]
Share = Annotated[float, Field(ge=0, lt=1)]


class SkySettings(Options):
    former_behaviour: ClassVar = {"automatic": False}

    #: Pixels a side, or `"ROWSxCOLUMNS"`. Give at most two of `size`, `fov` and `pixel`.
    size: int | str = "auto"
    #: The field's width in mas, or with a unit, as in `"0.1arcsec"`. A field wider than 61 of the finest fringes must
    #: be given.
    fov: Angle = "auto"
    #: A pixel's width, in the same form.
    pixel: Angle = "auto"
    #: Whether the triple amplitudes are fitted too.
    t3amp: bool = False
    #: Just these components, as in `"star+ring+background"`, or from Python as a `Sky`. It cannot go with the settings
    #: from `star_flux` to `background`, or with `extended`.
    model: str | InstanceOf[Sky] = "auto"
    #: Whether the data decide the settings below that are left at `"auto"`. If not, the sky has only the image and what
    #: you gave, and the errors stay as stated. By default it is on only with the method `auto`.
    automatic: Switch = "auto"
    #: A central star's fraction of the flux at the middle of the band. 0 forbids the star, and `"fit"` forces it. With
    #: a number it is a point with an index of −4 unless you say otherwise, and is left out of the pixels.
    star_flux: Share | Open = "auto"
    #: The power of wavelength that the star's flux over the image's follows. −4 is a hot star against a disc that is
    #: flat in F_λ.
    star_index: Annotated[float, Field(ge=-20, le=20)] | Open = "auto"
    #: The star's limb-darkened diameter, in mas.
    star_diameter: Annotated[Annotated[float, Field(ge=0, le=1e6)] | Open, BeforeValidator(_in_mas)] = "auto"
    #: The star's linear limb-darkening coefficient. It is otherwise fitted, with a prior of 0.3 ± 0.15.
    limb_darkening: Annotated[float, Field(ge=0, le=1)] | Open = "auto"
    #: How many companions are fitted in all. By default up to 3 are sought.
    companions: Annotated[int, Field(ge=0, le=MOST_COMPANIONS)] | Literal["auto"] = "auto"
    #: Companions whose place is known: `"EAST,NORTH"` in mas, or `"EAST,NORTH,FLUX"`, joined by `;`.
    companion: str = ""
    #: The fraction of the flux that is so widely spread that no baseline sees it.
    background: Share | Open = "auto"
    #: Whether the total flux is fitted, with V² at zero baseline held loosely to 1.
    free_flux: Switch = "auto"
    #: Whether there is an image beside the stars. `false` also forbids a ring and a Gaussian.
    extended: Switch = "auto"
    #: The Gaussian-process prior of `auto`. With `"none"` it has only the priors of `map`.
    shape: ShapeName = "auto"
    #: Whether the noise is fitted, and faulty points are set aside.
    robust: Switch = "auto"
    #: Whether the model is averaged over each channel's EFF_BAND.
    smearing: Switch = "auto"
    #: Whether channels are averaged where that loses nothing.
    binning: Switch = "auto"

    @classmethod
    def names(cls, is_model_taken: bool) -> list[str]:
        return [name for name in cls.model_fields if not (is_model_taken and name == "model")]

    @field_validator("size", mode="before")
    @classmethod
    def _size(cls, size: Any) -> int | str:
        return size_setting(size)

    @field_validator("companion", mode="before")
    @classmethod
    def _companion(cls, given: Any) -> str:
        if isinstance(given, tuple | list):
            nested = all(isinstance(one, tuple | list | str) for one in given)
            entries = given if nested else [given]
            given = ";".join(one if isinstance(one, str) else ",".join(map(str, one)) for one in entries)
        return ";".join(",".join(f"{number:.12g}" for number in entry) for entry in _numbers_of(str(given)))

    @field_validator("model", mode="before")
    @classmethod
    def _model(cls, given: Any) -> str | Sky:
        try:
            if not isinstance(given, str):
                parts = given.components if isinstance(given, Sky) else given
                return checked(parts if isinstance(parts, Sequence) else [parts])
            if given != "auto":
                parsed(given)
        except InputError as error:
            raise ValueError(str(error).removesuffix(".")) from None
        return "".join(given.split())

    @model_validator(mode="after")
    def _agrees(self) -> Self:
        usual = self.defaults()
        for name in (name for name in OF_COMPONENTS if self.named and getattr(self, name) != usual[name]):
            example = "star(flux=0.4)+background+image"
            raise ValueError(f"`model` names all the components. Leave {name} out, and write it there, as in {example}")
        if self.companions != "auto" and self.companions < len(self.known_companions):
            raise ValueError("`companion` lists more than `companions` allows. Raise `companions`, or leave it out")
        if self.extended is False and not isinstance(self.star_flux, str):
            raise ValueError("without an image the star has all the flux that is left. Leave star_flux out")
        if self.star_flux == 0 and self.star_diameter not in ("auto", 0):
            raise ValueError("star_flux = 0 forbids the star that star_diameter describes. Leave one out")
        if not self.named and sum(part.flux for part in self.given_parts(0) if "flux" not in part.fitted) >= 1:
            raise ValueError("star_flux, background and the companions' fluxes add up to 1 or more. Lower one")
        return self

    def in_force(self, is_usually_automatic: bool) -> Self:
        """With nothing left at "auto" that the data are not to decide."""
        automatic = is_usually_automatic if self.automatic == "auto" else self.automatic
        meanings: dict[str, Any] = {}
        if not automatic:
            meanings = _PLAIN | {"companions": len(self.known_companions)}
        is_disc = self.star_diameter not in ("auto", 0) or (self.limb_darkening not in ("auto", 0) and not automatic)
        if not isinstance(self.star_flux, str):
            meanings |= {"star_index": HOT_STAR, "star_diameter": 0.0, "extended": True}
        elif self.extended is False or is_disc:
            meanings |= {"star_flux": "fit", "extended": "auto"}
        if is_disc and self.star_flux != 0:
            meanings["star_diameter"] = "fit"
        if not automatic and meanings["star_flux"] == 0:
            meanings["star_index"] = HOT_STAR
        if self.named:  # nothing is sought beside it
            meanings |= _NOTHING_SOUGHT | {"extended": self.named.has_image}
        changes = {name: value for name, value in meanings.items() if getattr(self, name) == "auto"}
        return self.model_copy(update=changes | {"automatic": automatic})

    @property
    def named(self) -> Sky | None:
        """The sky that `model` names."""
        return self.model if isinstance(self.model, Sky) else None if self.model == "auto" else parsed(self.model)

    @property
    def hides_star(self) -> bool:
        """A star whose share is given by `star_flux` stays out of the pixels."""
        return not isinstance(self.star_flux, str) and self.star_flux > 0

    def requires(self, part: Component) -> bool:
        """Whether the user asked for it, so that no search may drop it."""
        if isinstance(part, Companion):
            return part.is_anchored or self.companions != "auto"
        return bool(self.named) or {Star: self.star_flux, Background: self.background}.get(type(part), "auto") != "auto"

    def fixes_spectrum(self, part: Component) -> bool:
        """Of settings as they were given: whether they say what its spectral index is."""
        if self.named:
            return "index" in part.given and "index" not in part.fitted
        return isinstance(part, Star) and not isinstance(self.star_index, str)

    @property
    def chooses_field(self) -> bool:
        return self.fov == "auto" and "auto" in (self.size, self.pixel)

    @property
    def smearings(self) -> list[float]:
        """Those that a companion is sought with. Simulated files often give an EFF_BAND that they know nothing of."""
        return [1.0, 0.0] if self.smearing == "auto" else [float(self.smearing)]

    @property
    def may_be_bare(self) -> bool:
        return self.extended is not True and (self.star_flux != 0 or bool(self.named))

    @property
    def describes_image(self) -> bool:
        """Whether something was given that no ring or Gaussian could obey."""
        return not isinstance(self.star_index, str) or self.shape not in ("auto", "none")

    @property
    def seeks_companions(self) -> bool:
        return self.companions != len(self.known_companions)

    @property
    def has_unknowns(self) -> bool:
        """Of settings in force: whether anything besides the image comes from the data."""
        is_open = "auto" in (self.star_flux, self.background, self.free_flux, self.smearing, self.extended)
        is_open |= self.seeks_companions or not self.extended or bool(self.robust)
        return is_open or any(part.fitted or part.undecided for part in self.given_parts(0))

    @property
    def kind(self) -> Kind:
        """Of the data that a method other than `auto` may be given."""
        sky = self.in_force(False)
        if self.named:
            return self.named.kind
        return Kind.OBSERVED_WITH_COMPONENTS if sky.star_flux or sky.companions else Kind.OBSERVED

    @property
    def known_companions(self) -> list[Companion]:
        return [
            Companion(flux=flux[0] if flux else "fit", index=0, diameter=0, east=east, north=north).started_at(
                flux=0.01
            )
            for east, north, *flux in _numbers_of(self.companion)
        ]

    def star(self, flux: float, diameter: float = 0, beside_image: bool = True) -> Star:
        """The flux and the diameter are first guesses, for what is not given."""
        # A star that is forbidden still stands in for the image, while companions are sought.
        given = {"flux": self.star_flux or "fit", "index": self.star_index, "limb_darkening": self.limb_darkening}
        given = {name: "fit" if isinstance(value, str) else value for name, value in given.items()}
        may_be_flattened = self.automatic and isinstance(self.star_diameter, str) and not beside_image
        star = Star(**given, diameter=self.star_diameter, axis_ratio="auto" if may_be_flattened else 1)
        return star.freed(*star.undecided).started_at(flux=flux, diameter=diameter)

    def given_parts(self, star_flux: float) -> list[Component]:
        """The components that are there whatever the data say. `star_flux` is a first guess."""
        if self.named:
            return list(self.named.others)
        parts: list[Component] = [self.star(star_flux)] if self.star_flux not in ("auto", 0) else []
        parts += self.known_companions
        if self.background not in ("auto", 0):
            parts.append(Background(flux=self.background, index=0).started_at(flux=0))
        return parts

    def likelihood(self, observations: Observations, grid: Grid) -> SkyLikelihood:
        """With only what is given."""
        model = Sky.on(grid, *self.given_parts(0))
        model = replace(model, free_flux=self.free_flux is True, smearing=float(self.smearing is True))
        return SkyLikelihood(observations, model, self.t3amp)


def _numbers_of(companions: str) -> list[list[float]]:
    found = []
    for entry in filter(str.strip, companions.split(";")):
        try:
            east, north, *flux = re.split(r"\s*,\s*", entry.strip())
            found.append([quantity(east, "mas"), quantity(north, "mas"), *map(float, flux)])
        except ValueError:
            found.append([])
        if len(found[-1]) not in (2, 3) or not all(0 < flux < 1 for flux in found[-1][2:]):
            raise ValueError(
                "give EAST,NORTH in mas, or EAST,NORTH,FLUX with a share of the flux, as in 6.2,-28.5,0.01"
            )
        if not max(map(abs, found[-1])) <= 1e6 or len(found) > MOST_COMPANIONS:
            raise ValueError(f"give at most {MOST_COMPANIONS} companions, each within 1e6 mas")
    return found
