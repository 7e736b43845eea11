"""A number that describes a component, as its class declares it and as a user may restrict it."""

import math
import re
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, Self, overload

from distoi.support.units import quantity


@dataclass(frozen=True)
class Parameter:
    """Declared in a component's class. Read from a component, it is that component's value."""

    #: What it is unless it is given or fitted.
    default: float
    #: "mas", "deg", or any other text, which is only quoted.
    unit: str = ""
    bounds: tuple[float, float] = (-math.inf, math.inf)
    #: The mean and the deviation of a Gaussian. Without one, all values within the bounds are alike.
    prior: tuple[float, float] | None = None
    #: Whether it is fitted unless it is given. With "auto" it is fitted if the data demand that.
    free: bool | Literal["auto"] = True
    _: KW_ONLY
    #: A change over which the visibilities stay about linear in it. For a length, in fringes.
    step: float = 0.1
    #: Of an angle.
    period: float | None = None
    #: The parameter without which it means nothing, as an angle needs an axis ratio.
    needs: str = ""
    #: Whether its default stands for a feature that is absent, and so is not quoted.
    optional: bool = False
    name: str = ""

    def __set_name__(self, owner: type, name: str) -> None:
        object.__setattr__(self, "name", name)

    @overload
    def __get__(self, component: None, owner: type) -> Self: ...

    @overload
    def __get__(self, component: object, owner: type) -> float: ...

    def __get__(self, component: Any, owner: type) -> Any:
        return self if component is None else component.values[self.name]

    @property
    def is_size(self) -> bool:
        return self.unit == "mas" and self.bounds[0] >= 0 and self.name not in ("east", "north")

    def as_given(self, given: Any) -> tuple[Self, float]:
        """With its first value. A number fixes it, a pair bounds it, and "fit" frees it."""
        if isinstance(given, str) and given.strip().lower() in ("fit", "auto"):
            return replace(self, free=given.strip().lower() == "fit" or "auto"), self.default
        if isinstance(given, str) and ".." in given:
            given = [end.strip() or None for end in re.split(r"\.{2,}", given)]
        if not isinstance(given, tuple | list):
            return replace(self, free=False), self._checked(given)
        if len(given) != 2:
            raise ValueError("give a number, the two ends of a range, or fit")
        low, high = (own if end is None else self._checked(end) for end, own in zip(given, self.bounds, strict=True))
        if not low < high:
            raise ValueError("give the lower end of the range first")
        return replace(self, free=True, bounds=(low, high)), min(max(self.default, low), high)

    def _checked(self, given: Any) -> float:
        try:
            value = quantity(given, self.unit) if self.unit else float(given)
        except (TypeError, ValueError):
            raise ValueError(f"give a number{f' of {self.unit}' * bool(self.unit)}, a range, or fit") from None
        if not (self.bounds[0] <= value <= self.bounds[1] and abs(value) <= 1e6):
            raise ValueError(f"it must lie from {max(self.bounds[0], -1e6):g} to {min(self.bounds[1], 1e6):g}")
        return value
