"""A sky that is another one in each epoch."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from distoi.model.component import Sampling
from distoi.model.sky import Sky


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChangingSky(Sky):
    """Its components are those of one epoch. Its visibility at any time is that of the epoch then."""

    epochs: Sequence[Sky] = ()
    #: The MJDs that part them.
    cuts: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, epochs: Sequence[Sky], cuts: np.ndarray, shown: int) -> Self:
        return cls(**{one.name: getattr(epochs[shown], one.name) for one in fields(Sky)}, epochs=epochs, cuts=cuts)

    @property
    def is_steady(self) -> bool:
        return False

    def observed(self, at: Sampling) -> np.ndarray:
        found, numbers = np.empty(len(at.uv), complex), np.searchsorted(self.cuts, at.times)
        for number in np.unique(numbers):
            own = numbers == number
            found[own] = self.epochs[number].observed(Sampling(*(column[own] for column in at)))
        return found
