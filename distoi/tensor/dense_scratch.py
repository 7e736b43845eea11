"""The scratch store for `transform = "fft"`, which holds every entry of each tensor.

It keeps the rules of scratch.py. The primal tensor is chunked in slabs along its first mode. The unfolding's duals
are also read along their second, so they are chunked along both.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distoi.tensor.engine import Version
from distoi.tensor.scratch import Scratch, open_array, read_region


@dataclass(frozen=True)
class DenseScratch(Scratch):
    #: Pixels of a mode in one chunk.
    thickness: int

    @property
    def drops_by_chunk(self) -> bool:
        return False

    def arrays(self) -> dict[str, tuple[tuple[int, ...], tuple[int, ...]]]:
        pixels, thickness = self.layout.pixels, self.thickness
        chunks = {"primal": (thickness, pixels, pixels)}
        chunks |= dict.fromkeys(("dual", "clipped") if self.with_duals else (), (thickness, thickness, pixels))
        return {name: ((pixels,) * 3, chunk) for name, chunk in chunks.items()}


@dataclass(frozen=True)
class StoredTensor:
    """One version of a tensor, as an array that dask.array can slice. Only the tasks that do so open the store."""

    scratch: DenseScratch
    version: Version
    dtype = np.dtype(np.float32)
    ndim = 3

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.scratch.layout.pixels,) * 3

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        return read_region(self.scratch.location, self._array, self.version.number, region)

    def __setitem__(self, region: tuple[slice, ...], values: np.ndarray) -> None:
        self._array()[self.version.number : self.version.number + 1, *region] = values[None]

    def _array(self) -> Any:
        return open_array(self.scratch.location, self.version.name)
