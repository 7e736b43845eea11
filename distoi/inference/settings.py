"""What a user can say about the sky's model."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.measurements.interface import Kind
from distoi.model.components import Analytic, Background, Companion, Grid, Star
from distoi.model.sky import Sky
from distoi.oifits.observations import Observations
from distoi.rasters.pixels import size_setting
from distoi.support.options import Options
from distoi.support.units import quantity

MOST_COMPANIONS = 5
#: "auto" is fitted if the data demand it, and "fit" in any case.
Open = Literal["auto", "fit"]
Switch = bool | Literal["auto"]
ShapeName = Literal["auto", "none", "cloud", "limb", "arcs"]
# What "auto" stands for where nothing is automatic.
_PLAIN = {"star_flux": 0.0, "star_diameter": 0.0, "background": 0.0, "extended": True, "shape": "none"}
_PLAIN |= dict.fromkeys(("free_flux", "robust", "smearing", "binning"), False)
#: A hot star against a disc that is flat in F_λ.
HOT_STAR = -4.0
_USUAL_DARKENING = 0.3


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

    size: int | str = "auto"
    #: The field's width, and a pixel's, in mas.
    fov: Angle = "auto"
    pixel: Angle = "auto"
    t3amp: bool = False
    #: Whether the data decide those of the following that are "auto". By default they do with the method `auto`.
    automatic: Switch = "auto"
    #: The star's share of the flux at the middle of the band, and the power of λ that star / image follows.
    star_flux: Share | Open = "auto"
    star_index: Annotated[float, Field(ge=-20, le=20)] | Open = "auto"
    star_diameter: Annotated[Annotated[float, Field(ge=0, le=1e6)] | Open, BeforeValidator(_in_mas)] = "auto"
    limb_darkening: Annotated[float, Field(ge=0, le=1)] | Open = "auto"
    #: How many are fitted in all, and those whose place is known: "EAST,NORTH" or "EAST,NORTH,FLUX", joined by ";".
    companions: Annotated[int, Field(ge=0, le=MOST_COMPANIONS)] | Literal["auto"] = "auto"
    companion: str = ""
    background: Share | Open = "auto"
    free_flux: Switch = "auto"
    #: Whether there is an image beside the components.
    extended: Switch = "auto"
    #: The outline that `auto` lays a Gaussian process on. With "none" it has only the priors of `map`.
    shape: ShapeName = "auto"
    robust: Switch = "auto"
    smearing: Switch = "auto"
    binning: Switch = "auto"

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

    @model_validator(mode="after")
    def _agrees(self) -> Self:
        if self.companions != "auto" and self.companions < len(self.known_companions):
            raise ValueError("`companion` lists more than `companions` allows. Raise `companions`, or leave it out")
        if self.extended is False and not isinstance(self.star_flux, str):
            raise ValueError("without an image the star has all the flux that is left. Leave star_flux out")
        if self.star_flux == 0 and self.star_diameter not in ("auto", 0):
            raise ValueError("star_flux = 0 forbids the star that star_diameter describes. Leave one out")
        if sum(part.flux for part in self.given_parts(0) if "flux" not in part.fitted) >= 1:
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
        changes = {name: value for name, value in meanings.items() if getattr(self, name) == "auto"}
        return self.model_copy(update=changes | {"automatic": automatic})

    @property
    def chooses_field(self) -> bool:
        return self.fov == "auto" and "auto" in (self.size, self.pixel)

    @property
    def may_be_bare(self) -> bool:
        return self.extended is not True and self.star_flux != 0

    @property
    def seeks_companions(self) -> bool:
        return self.companions != len(self.known_companions)

    @property
    def has_unknowns(self) -> bool:
        """Of settings in force: whether anything besides the image comes from the data."""
        is_open = "auto" in (self.star_flux, self.background, self.free_flux, self.smearing, self.extended)
        is_open |= self.seeks_companions or not self.extended or bool(self.robust)
        return is_open or any(part.fitted for part in self.given_parts(0))

    @property
    def kind(self) -> Kind:
        """Of the data that a method other than `auto` may be given."""
        sky = self.in_force(False)
        return Kind.OBSERVED_WITH_COMPONENTS if sky.star_flux or sky.companions else Kind.OBSERVED

    @property
    def known_companions(self) -> list[Companion]:
        return [
            Companion(flux[0] if flux else 0.01, 0, east=east, north=north, fitted=frozenset(["flux"][len(flux) :]))
            for east, north, *flux in _numbers_of(self.companion)
        ]

    def star(self, flux: float, diameter: float = 0) -> Star:
        """The arguments are first guesses, for what is not given."""
        darkening = self.limb_darkening if self.star_diameter else 0
        given = {
            "flux": self.star_flux,
            "index": self.star_index,
            "diameter": self.star_diameter,
            "darkening": darkening,
        }
        guesses = {"flux": flux, "index": 0.0, "diameter": diameter, "darkening": _USUAL_DARKENING}
        numbers = {name: value for name, value in given.items() if not isinstance(value, str)}
        return Star(**guesses | numbers, fitted=frozenset(given.keys() - numbers))

    def given_parts(self, star_flux: float) -> list[Analytic]:
        """The components that are there whatever the data say. `star_flux` is a first guess."""
        parts: list[Analytic] = [self.star(star_flux)] if self.star_flux not in ("auto", 0) else []
        parts += self.known_companions
        if self.background == "fit":
            parts.append(Background(0, 0, fitted=frozenset({"flux"})))
        elif not isinstance(self.background, str) and self.background:
            parts.append(Background(self.background, 0))
        return parts

    def likelihood(self, observations: Observations, image: Grid) -> SkyLikelihood:
        """With only what is given."""
        parts = tuple(self.given_parts(0))
        model = Sky(image, parts, free_flux=self.free_flux is True, is_smeared=self.smearing is True)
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
