"""The search among skies of components alone."""

import numpy as np

from distoi.inference.fit import Fit
from distoi.inference.search.diffuse import AddDiffuse
from distoi.inference.search.moves import flatten, free, hold, if_demanded, smear, turn
from distoi.inference.search.named_sky import fitted_components
from distoi.inference.search.peaks import spots_in
from distoi.inference.search.placing import add_companion, relocate, swap, with_forced_companions
from distoi.inference.search.search import Move, search
from distoi.inference.search.starts import misfit
from distoi.inference.settings import SkySettings
from distoi.inference.texture import textured
from distoi.inference.tuning import Companions, Fields, Starts
from distoi.model.components import Companion, Disc, Star
from distoi.model.source import Source
from distoi.regularisation.context import Context


def without_image(start: Fit, sky: SkySettings, context: Context) -> list[Fit]:
    """The best first."""
    if sky.named:
        return from_components(fitted_components(start, sky.named.others, sky.smearings), sky, context)
    return from_components(with_forced_companions(_lone_star(start, sky), sky, context), sky, context)


def from_components(fit: Fit, sky: SkySettings, context: Context) -> list[Fit]:
    moves: list[Move] = [hold, swap, turn, free, smear, relocate, flatten, add_companion]
    if not sky.extended or sky.named:
        return search(fit, moves, sky, context)

    def is_hopeless(leader: Fit) -> bool:
        """It misfits with three sources, or trails a texture. Its further parts would only imitate an image."""
        is_crowded = len(leader.model.all_of(Source)) > 2
        return not leader.is_within_calibration and (is_crowded or textured(fit).score < leader.score)

    return search(fit, moves + [AddDiffuse()] * bool(sky.automatic), sky, context, is_hopeless)


def stars_of(imaged: Fit, start: Fit, sky: SkySettings) -> list[Fit]:
    """Starts with a star for each of the image's peaks. Bright stars can hide each other until they are imaged."""
    companion = Companion(**if_demanded(start, sky, "index", "diameter")).freed("diameter")
    spots = [
        companion.started_at(east=place.east, north=place.north, flux=place.flux, diameter=diameter)
        for place, diameter in spots_in(imaged)
    ]
    known = (one for one in imaged.model.all_of(Disc) if isinstance(one, Star) or not one.is_anchored)
    first, *rest = sorted([*known, *spots], key=lambda one: -one.flux)
    star = sky.star(1, first.diameter, beside_image=False).as_reference()
    rest = [companion.started_at(**one.values).relative_to(first) for one in rest[: Companions.MOST]]
    kept = [one for one in sky.given_parts(0) if not isinstance(one, Star)]
    counts = (count for count in range(1, len(rest) + 1) if rest[count - 1].flux > Fields.LEAST_FLUX)
    return [start.without_image(star, *kept, *rest[:count]).with_tails() for count in counts]


def _lone_star(start: Fit, sky: SkySettings) -> Fit:
    """The diameter comes from a scan, since each lobe of the visibility makes a false minimum."""
    others = [part for part in sky.given_parts(0) if not isinstance(part, Star)]
    fringe, coarsest = start.data.observations.scales
    diameters = np.geomspace(fringe / 10, 2 * coarsest, Starts.DIAMETERS) if isinstance(sky.star_diameter, str) else [0]
    star = sky.star(1, beside_image=False).as_reference()
    fits = (start.without_image(star.started_at(diameter=one), *others) for one in diameters)
    return min(fits, key=misfit).with_tails().refitted().polished()
