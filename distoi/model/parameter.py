"""A number that describes a component, as its class declares it and as a user may restrict it."""

import math
import re
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, Self, overload

from distoi.support.units import quantity


@dataclass(frozen=True)
class Parameter:
    """A parameter of a component, as declared in the body of a subclass of :class:`Source`.

    Read from a component, it gives that component's value. A fit draws its starting values within the bounds, so give
    bounds where you can. A parameter in mas that cannot be negative is taken as a size, and is drawn over the scales
    that the array resolves.

    Parameters
    ----------
    default : float
        The value when it is neither given nor fitted.
    unit : str, default ""
        ``"mas"`` for a length, ``"deg"`` for an angle, or any other text, which is only printed.
    bounds : (float, float), default (-inf, inf)
        The least and the greatest value.
    prior : (float, float), optional
        The mean and the standard deviation of a Gaussian prior. By default the prior is flat within the bounds.
    free : bool or "auto", default True
        Whether it is fitted unless it is given. With ``"auto"`` it is fitted only if the data demand that.
    step : float, default 0.1
        A change over which the visibilities stay about linear in it. For a length it is in units of the finest fringe.
    period : float, optional
        The period of an angle, such as 180 or 360. Give it for every angle.
    needs : str, default ""
        The name of a parameter without which this one means nothing, as a position angle needs an axis ratio.
    optional : bool, default False
        Whether the default stands for a feature that is absent, which is then left out of the results.
    name : str
        Leave this out. It is set to the name under which the parameter is declared.

    Examples
    --------
    >>> from distoi.model import Parameter, Ring
    >>> class ThinRing(Ring):
    ...     width = Parameter(0.05, "mas", bounds=(0, 0.2), free=False)
    >>> ThinRing().width, ThinRing(width="100 uas").width
    (0.05, 0.1)
    """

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
