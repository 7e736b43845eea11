"""The move that gives a star a Gaussian envelope or a ring, or the one in place of the other."""

from collections.abc import Iterator

from distoi.inference.fit import Fit
from distoi.inference.search.moves import if_demanded
from distoi.inference.search.starts import best_outlines, from_scratch
from distoi.inference.settings import SkySettings
from distoi.inference.tuning import Starts
from distoi.model.components import Companion, Gaussian, Ring
from distoi.model.source import Source
from distoi.rasters.at_resolution import FWHM_PER_SIGMA


class AddDiffuse:
    """It remembers the bright ring that it found from scratch, which is dear and owes nothing to the companions."""

    def __init__(self) -> None:
        self._bright: Fit | None = None

    def __call__(self, fit: Fit, sky: SkySettings) -> Iterator[Fit]:
        colour = if_demanded(fit, sky, "index")
        gaussian, ring = Gaussian(axis_ratio="auto", **colour), Ring(axis_ratio="auto", asymmetry="auto", **colour)
        if fit.model.has_extended_light:
            yield _exchanged(fit, gaussian, ring)
        elif fit.is_within_calibration:
            yield from (*_faint(fit, gaussian), *_faint(fit, ring))
        else:
            self._bright = self._bright or _bright(fit, ring)
            sought = (one for one in fit.model.all_of(Companion) if not one.is_anchored)
            *kept, bright = self._bright.model.others
            yield (start := fit.with_others(*kept, *sought, bright).with_tails())
            yield _exchanged(start, gaussian, ring).with_tails()


def _exchanged(fit: Fit, gaussian: Gaussian, ring: Ring) -> Fit:
    """For the other kind, of about the same second moment."""
    at, old = next((at, one) for at, one in enumerate(fit.model.others) if isinstance(one, Gaussian | Ring))
    new: Source
    if isinstance(old, Ring):
        new, sizes = gaussian, {"diameter": FWHM_PER_SIGMA * old.deviation}
    else:
        new, sizes = ring, {"diameter": old.diameter, "width": old.diameter / 2}
    new = new.freed(*old.fitted.intersection(new.open)).started_at(**old.values | sizes)
    return fit.changed(at, new if at else new.as_reference())


def _faint(fit: Fit, source: Source) -> Iterator[Fit]:
    """The size that the residuals match best, if any does."""
    gain, best = best_outlines(fit, source, source.fitted - {"flux"}, Starts.DRAWS // 4)[0]
    yield from [fit.with_others(*fit.model.others, best)] if gain > fit.margin else []


def _bright(fit: Fit, source: Source) -> Fit:
    """It changes everything, so the star starts again as a point, without what was sought beside it."""
    kept = (one for one in fit.model.others if not isinstance(one, Companion) or one.is_anchored)
    points = (one.held(diameter=0) if "diameter" in one.open else one for one in kept)
    return from_scratch(fit.with_others(*points, source.freed(*source.open)), Starts.DRAWS)
