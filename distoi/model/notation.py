"""A sky as a user names it: "star+ring(diameter=5..20, index=0)+background", or a list of components."""

import functools
import re
from collections.abc import Sequence

from distoi.model.component import Component
from distoi.model.components import Background, Companion, Gaussian, Ring, Star
from distoi.model.image import Image
from distoi.model.sky import Sky
from distoi.model.source import Source
from distoi.support.errors import InputError
from distoi.support.wording import suggest

KINDS: dict[str, type[Component]] = {one.kind: one for one in (Star, Companion, Gaussian, Ring, Background, Image)}
MOST_COMPONENTS = 8
_TERM = re.compile(r"(\w+)(?:\(([^()]*)\))?")
_EXAMPLE = "star+ring(diameter=5..20, index=0)+background"


@functools.lru_cache(maxsize=64)
def parsed(text: str) -> Sky:
    terms = re.split(r"\+(?![^()]*\))", "".join(text.lower().split()))
    return checked([_component(term) for term in terms])


def _component(term: str) -> Component:
    if not (match := _TERM.fullmatch(term)):
        raise InputError(f"join the components by +, as in {_EXAMPLE}.")
    if match[1] not in KINDS:
        raise InputError(f"there is no component '{match[1]}'. {suggest(match[1], KINDS)}")
    settings = [entry.split("=") for entry in re.split("[,;]", match[2] or "") if entry]
    if any(len(entry) != 2 for entry in settings):
        raise InputError(f"write each parameter as NAME=VALUE, with a decimal point, as in {_EXAMPLE}.")
    given = {name.replace("-", "_"): value for name, value in settings}
    if len(given) < len(settings):
        raise InputError(f"{term} gives one parameter twice. Remove one.")
    if given and match[1] == Image.kind:
        raise InputError("the image has no parameters. It has the flux that the others leave.")
    return KINDS[match[1]](**given)


def checked(components: Sequence[Component]) -> Sky:
    """Refuses a sky that no data could determine. The star comes first, since colours and places refer to it."""
    if not all(isinstance(one, Component) for one in components):
        raise InputError("give components, as in Sky([Star(), Ring()]).")
    if len(components) > MOST_COMPONENTS:
        raise InputError(f"give at most {MOST_COMPONENTS} components.")
    sky = Sky(sorted(components, key=lambda one: (not isinstance(one, Star)) + isinstance(one, Background)))
    for kind, remedy in ((Star, "Call a further star a companion."), (Image, "Remove one.")):
        if sum(isinstance(one, kind) for one in components) > 1:
            raise InputError(f"a sky has only one {kind.kind}. {remedy}")
    if not (sky.has_image or sky.all_of(Source)):
        raise InputError("no baseline would see this sky. Add a star or another source.")
    if not (sky.has_image or sky.has_centre):
        raise InputError("the data give places only against each other. Add a star, or fix one source's place.")
    for one in sky.others:
        for name in (name for name in one.given if not one.applies(name) and one.parameters[name].free != "auto"):
            needed = one.parameters[name].needs
            raise InputError(f"the {one.kind}'s {name} means nothing without its {needed}. Add {needed}=fit.")
    _check_fluxes(sky)
    return sky


def _check_fluxes(sky: Sky) -> None:
    for one in (one for one in sky.others if "flux" not in one.fitted and not one.flux):
        raise InputError(f"the {one.kind} has no flux. Leave it out.")
    least = sum(one.parameters["flux"].bounds[0] if "flux" in one.fitted else one.flux for one in sky.others)
    if sky.has_image or sky.remainder is not None:
        if least >= 1:
            raise InputError("the fluxes add up to 1 or more, which leaves nothing for the rest. Lower one.")
    elif abs(least - 1) > 1e-6 or any("flux" in one.fitted for one in sky.others):
        raise InputError("the fluxes must add up to 1. Leave one of them out, and it gets the rest.")
