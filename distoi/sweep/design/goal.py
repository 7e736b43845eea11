"""The stored figure by which a search steers and a ranking orders."""

from typing import NamedTuple

from distoi.support.errors import InputError

_LOWERED = {"chi2", "chi2_vis2", "chi2_t3phi", "chi2_t3amp", "chi2_visphi", "validation", "residual"}
_LOWERED |= {"objective", "prior_value", "iterations", "seconds"}
_IS_LOWERED = {"raise": False, "lower": True}
_IS_LOWERED |= {f"{stem}{end}": stem == "min" for stem in ("max", "min") for end in ("", "imise", "imize")}


class Goal(NamedTuple):
    figure: str
    is_lowered: bool

    def __str__(self) -> str:
        return f"{self.figure} ({'lower' if self.is_lowered else 'higher'} is better)"

    @property
    def sign(self) -> int:
        """Times this, more is better."""
        return -1 if self.is_lowered else 1

    @classmethod
    def of(cls, figure: str, direction: str | None = None) -> "Goal":
        """Without a direction, misfits and costs are lowered, and all else is raised."""
        if direction is None:
            return cls(figure, figure in _LOWERED)
        if (is_lowered := _IS_LOWERED.get(str(direction).strip().lower())) is None:
            raise InputError(f'direction = {direction!r} is not valid: give "raise" or "lower".')
        return cls(figure, is_lowered)


def usual_goal(is_observed: bool) -> str:
    return "validation" if is_observed else "snr"
