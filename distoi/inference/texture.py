"""Whether the data demand a texture on a sky of components. It is scored like any other sky."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from distoi.inference.cells import Cells
from distoi.inference.fit import Fit
from distoi.inference.linearised import Linearised
from distoi.inference.tuning import Score, Texture


class Textured(NamedTuple):
    #: Infinite if no texture does better than none.
    score: float
    around: Linearised


_KNOWN = WeakKeyDictionary[Fit, Textured]()


def textured(fit: Fit) -> Textured:
    """Of a sky without an image."""
    if fit not in _KNOWN:
        _KNOWN[fit] = _textured(fit)
    return _KNOWN[fit]


def _textured(fit: Fit) -> Textured:
    """The noise may have taken the texture up, so the stated errors get a turn too."""
    cells = Cells(fit.data).changes
    starts = dict.fromkeys([fit.with_fitted_noise(), fit.with_tails()]) if len(cells) else ()
    found = [one for start in starts for one in _rounds(start, cells)]
    score, around = min(found, key=lambda one: one.score, default=Textured(np.inf, fit.linearised))
    return Textured(score + fit.margins + fit.margin + Score.IMAGE_MARGIN, around)


def with_texture(fit: Fit, cells: np.ndarray) -> Linearised:
    """At the noise in force, with the amplitude that has the highest evidence. That may be none."""
    around = Linearised(fit.data, fit.image, cells)
    return min(map(around.with_amplitude, Texture.AMPLITUDES), key=lambda one: one.log_determinant - one.gain)


def _rounds(fit: Fit, cells: np.ndarray) -> list[Textured]:
    """The texture and the noise that it leaves, in turn."""
    found, around = list[Textured](), with_texture(fit, cells)
    while around.amplitude and len(found) < Texture.ROUNDS:
        moved = fit.with_values(fit.data.terms.values - around.change_of_points).with_fitted_noise()
        before, around = around, with_texture(fit.with_noise(moved.data.noise), cells)
        same = around.with_amplitude(before.amplitude)
        found.append(Textured(moved.cost + before.step_cost + same.log_determinant, same))
    return found
