"""Simulated observations of a sky that changes: a series of images, a companion in orbit, or both."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.model import Companion, Grid, Image, Sky, Star
from distoi.model.changing import ChangingSky
from distoi.model.orbit import MOST_ECCENTRIC, Elements, Orbiting
from distoi.oifits.dates import GAP_BETWEEN_NIGHTS
from distoi.oifits.epochs import MOST_EPOCHS, Epochs
from distoi.oifits.observations import Observations
from distoi.simulator.observing import measured
from distoi.support.errors import InputError
from distoi.support.options import Options
from distoi.support.units import quantity
from distoi.support.wording import counted

Size = Annotated[float, Field(ge=0, le=1e6)]
Angle = Annotated[float, Field(ge=-360, le=360)]
_UNITS = {"period": "d", "periastron_time": "d", "semi_major_axis": "mas", "diameter": "mas", "star_diameter": "mas"}
_UNITS |= dict.fromkeys(("inclination", "node_angle", "periastron_argument"), "deg")


class Binary(Options):
    """The elements, the companion's share of the flux, and the two stars' diameters."""

    #: In days.
    period: Annotated[float, Field(ge=1e-3, le=1e7)]
    #: In mas.
    semi_major_axis: Size
    #: 0 is a circle.
    eccentricity: Annotated[float, Field(ge=0, le=MOST_ECCENTRIC)] = 0.0
    #: In degrees. Below 90 the position angle grows with time.
    inclination: Annotated[float, Field(ge=0, le=180)] = 0.0
    #: Ω, in degrees East of North.
    node_angle: Angle = 0.0
    #: The companion's ω, in degrees from the node.
    periastron_argument: Angle = 0.0
    #: An MJD. By default it is the time of the first point.
    periastron_time: Annotated[float, Field(ge=0, le=1e5)] | None = None
    #: The companion's fraction of the total flux.
    flux: Annotated[float, Field(gt=0, lt=1)] = 0.2
    #: The companion's diameter in mas.
    diameter: Size = 0.0
    #: The diameter in mas of the star that it circles, if there is no image.
    star_diameter: Size = 0.0

    @classmethod
    def from_text(cls, text: str) -> Self:
        given = {}
        for entry in filter(str.strip, re.split("[,;]", text)):
            name, _, value = (part.strip() for part in entry.lower().partition("="))
            name = name.replace("-", "_")
            try:
                given[name] = quantity(value, _UNITS[name]) if name in _UNITS else float(value)
            except ValueError:
                example = "period=14.5,semi_major_axis=4.5mas,inclination=58"
                raise InputError(f"--orbit: '{entry.strip()}' is not NAME=NUMBER. Write it as in {example}.") from None
        return cls.parse(given, "--orbit")

    def companion(self, first_time: float) -> Orbiting:
        given = {name: getattr(self, name) for name in Elements._fields}
        elements = Elements(**given | ({"periastron_time": first_time} if self.periastron_time is None else {}))
        return Orbiting.of(Companion(flux=self.flux, diameter=self.diameter), elements, first_time)


def nights_in(text: str) -> list[float]:
    try:
        days = sorted(float(one) for one in re.split(r"[,;\s]+", text.strip()))
    except ValueError:
        days = []
    if not (0 < len(days) <= MOST_EPOCHS and all(0 <= one <= 1e4 for one in days)):
        raise InputError(f"--nights {text}: give up to {MOST_EPOCHS} numbers of days from 0 to 10000, as in 0,1,4,30.")
    return days


def repeated(coverage: Observations, days: Sequence[float]) -> Observations:
    """The same baselines, once for each of these delays."""
    Epochs.of(coverage)  # which refuses undated points
    if min(np.diff(days), default=np.inf) <= (least := np.ptp(coverage.column("mjd")) + GAP_BETWEEN_NIGHTS):
        raise InputError(
            f"{coverage.source}: would overlap with itself. Give --nights more than {least:.2f} days apart."
        )
    tables = []
    for points in (coverage.vis2, coverage.t3):
        tables.append(copies := np.tile(points, len(days)))
        copies["mjd"] += np.repeat(days, len(points))
    return replace(coverage, vis2=tables[0], t3=tables[1])


def observe_series(
    images: Sequence[tuple[np.ndarray, float]],
    binary: Binary | None,
    coverage: Observations,
    noise: float = 1,
    seed: int = 0,
    smearing: bool = False,
) -> Observations:
    """As `observe`. Each image comes with its pixel: one for all the nights, one for each, or none for a plain star."""
    nights = Epochs.of(coverage)
    if len(images) > 1 and len(images) != nights.size:
        raise InputError(
            f"{coverage.source}: has {counted(nights.size, 'night')} for {len(images)} images. "
            "Give one image for each night, or change --nights."
        )
    if images and binary and binary.star_diameter:
        raise InputError("--orbit: the companion circles the image, and not a star. Leave star_diameter out.")
    centres = [Image().on(Grid(pixels.shape, pixel)).with_pixels(pixels) for pixels, pixel in images]
    beside = [binary.companion(coverage.column("mjd").min())] if binary else []
    star = [Star(diameter=binary.star_diameter)] if binary else []
    skies = [Sky([one, *beside], smearing=float(smearing)) for one in centres or star]
    skies = [one.with_others(*one.others) for one in skies]
    data = SkyLikelihood(coverage, sky := ChangingSky.of(skies * (nights.size // len(skies)), nights.cuts, 0))
    return measured(coverage, *data.terms.predict(sky.observed(data.frequencies.sampling(1))), noise, seed)
