"""What a sky is a sum of: anything with parameters, a spectrum and a visibility.

Frequencies u and v are in cycles per mas, to the East and to the North. Wavelengths are in metres and times in MJD.
A colour is a wavelength over that of the middle of the band.
"""

import copy
import re
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from distoi.model.grid import Grid
from distoi.model.parameter import Parameter
from distoi.support.errors import InputError
from distoi.support.wording import suggest

_TAKEN_NAMES = ("kind", "separation", "position_angle", "significance", "total")


class Sampling(NamedTuple):
    """Where an array looks at the sky."""

    #: [point, (u, v)]
    uv: np.ndarray
    wavelengths: np.ndarray
    times: np.ndarray
    #: The width of the channel that the visibility is a mean over, as a share of its wavelength. 0 for none.
    bandwidths: np.ndarray

    @classmethod
    def flattened(cls, *u_v_wavelength_time: np.ndarray | float) -> tuple[Self, tuple[int, ...]]:
        """Without smearing, and with the shape that the four broadcast to."""
        u, v, wavelengths, times = np.broadcast_arrays(*u_v_wavelength_time)
        uv = np.column_stack([u.ravel(), v.ravel()])
        return cls(uv, wavelengths.ravel(), times.ravel(), np.zeros(u.size)), u.shape


class Component(ABC):
    """A keyword fixes a parameter at a number, bounds it by a pair, or frees it with "fit"."""

    #: Its name in results. By default that of its class.
    kind: ClassVar[str]
    #: If so, its visibility is computed once for all the times that measure one frequency.
    is_steady: ClassVar[bool] = False
    declared: ClassVar[dict[str, Parameter]] = {}

    #: Its share of the total flux at the middle of the band.
    flux = Parameter(0.1, bounds=(0, 1))
    #: Its flux goes as the wavelength to this power, against that of the image, or else of the first component.
    index = Parameter(0, bounds=(-20, 20), prior=(0, 6), step=2.5, optional=True)

    def __init_subclass__(cls) -> None:
        if "kind" not in vars(cls):
            cls.kind = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()
        names = (name for base in reversed(cls.__mro__) for name in vars(base))
        cls.declared = {name: one for name in names if isinstance(one := getattr(cls, name, None), Parameter)}
        for name in cls.declared.keys() & _TAKEN_NAMES:
            raise InputError(
                f"{cls.__name__}: results use the name '{name}' for something else. Rename that parameter."
            )

    def __init__(self, **given: Any) -> None:
        self.parameters = dict(self.declared)
        self.values = {name: float(one.default) for name, one in self.declared.items()}
        #: Colours, and at each a factor on its power law. Only a cube fits these.
        self.spectral_factors: tuple[np.ndarray, np.ndarray] | None = None
        for name, value in given.items():
            if name not in self.declared:
                raise InputError(f"a {self.kind} has no parameter '{name}'. {suggest(name, self.declared)}")
            try:
                self.parameters[name], self.values[name] = self.declared[name].as_given(value)
            except ValueError as error:
                raise InputError(f"the {self.kind}'s {name} cannot be {value!r}: {error}.") from None
        if self.parameters["flux"].free == "auto":  # held at a default, it would mean nothing
            self.parameters["flux"] = replace(self.parameters["flux"], free=True)
        self.given = frozenset(given)
        #: Those that are fitted only if the data demand it, whether or not they are now.
        self.open = tuple(name for name, one in self.parameters.items() if one.free == "auto")
        self._settle()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={self.values[name]:.6g}' for name in self.quoted)})"

    @abstractmethod
    def visibility(self, u: np.ndarray, v: np.ndarray, wavelength: np.ndarray, time: np.ndarray) -> np.ndarray:
        """At unit flux."""

    def observed(self, at: Sampling) -> np.ndarray:
        """The visibility as a mean over each channel."""
        return self.visibility(at.uv[:, 0], at.uv[:, 1], at.wavelengths, at.times)

    def render(self, grid: Grid) -> np.ndarray:
        """Its flux in each pixel. What lies outside the field is lost."""
        return np.zeros(grid.shape)

    def spectrum(self, colours: np.ndarray) -> np.ndarray:
        law = self.flux * colours**self.index
        return law * np.interp(colours, *self.spectral_factors) if self.spectral_factors else law

    def applies(self, name: str) -> bool:
        """Whether the parameter that it needs is there."""
        needed = self.parameters[name].needs
        return not needed or (self.applies(needed) and not self._is_absent(needed))

    def _is_absent(self, name: str) -> bool:
        one = self.parameters[name]
        return one.optional and one.free is not True and self.values[name] == one.default

    @property
    def quoted(self) -> list[str]:
        return [name for name in self.parameters if self.applies(name) and not self._is_absent(name)]

    @property
    def undecided(self) -> list[str]:
        """Those that the data may yet demand."""
        return [name for name in self.open if name not in self.fitted and self.applies(name)]

    def is_bounded(self, name: str) -> bool:
        """More narrowly than its class has it."""
        return self.parameters[name].bounds != self.declared[name].bounds

    def changed(self, **values: float) -> Self:
        twin = copy.copy(self)
        twin.values = self.values | values
        return twin

    def started_at(self, **values: float) -> Self:
        """As far as those are fitted, and within their bounds."""
        names = self.fitted.intersection(values)
        return self.changed(**{name: float(np.clip(values[name], *self.parameters[name].bounds)) for name in names})

    def freed(self, *names: str) -> Self:
        return self._with_freedom(names, True)

    def held(self, **values: float) -> Self:
        return self.changed(**values)._with_freedom(tuple(values), False)

    def as_reference(self) -> Self:
        """As the one whose colour the others' are measured against."""
        twin = self.held(index=0)
        twin.open = tuple(name for name in self.open if name != "index")
        return twin

    def relative_to(self, other: "Component") -> Self:
        """With its colour and its place measured from the other's, as far as they are fitted."""
        shared = self.values.keys() & other.values.keys() & {"index", "east", "north"}
        return self.started_at(**{name: self.values[name] - other.values[name] for name in shared})

    def with_spectral_factors(self, colours: np.ndarray, factors: np.ndarray) -> Self:
        twin = copy.copy(self)
        twin.spectral_factors = colours, factors
        return twin

    def _with_freedom(self, names: tuple[str, ...], free: bool) -> Self:
        twin = copy.copy(self)
        twin.parameters = self.parameters | {name: replace(self.parameters[name], free=free) for name in names}
        twin._settle()
        return twin

    def _settle(self) -> None:
        #: The names of the parameters that come from the data.
        self.fitted = frozenset(
            name for name, one in self.parameters.items() if one.free is True and self.applies(name)
        )
