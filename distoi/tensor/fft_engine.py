"""The engine for `transform = "fft"`: the whole tensor as a dask.array over zarr, transformed by dask.array.fft.

Each pass is stated here as an expression on whole tensors. The unfolding's duals are kept with their first two
modes exchanged, so that a slab holds whole columns of the unfolding.
"""

import functools
import uuid
from collections.abc import Callable, Sequence
from typing import Any, Literal

import dask.array as da
import numpy as np

from distoi.support.location import Location
from distoi.tensor.dense_scratch import DenseScratch, StoredTensor
from distoi.tensor.engine import Pass, Sums, Version
from distoi.tensor.fft_transform import FftTransform, lazy
from distoi.tensor.kept import KeptTensor
from distoi.tensor.layout import DTYPE
from distoi.tensor.passes import Contraction, SummationStep
from distoi.tensor.unfolding import Clip, Gram, UnfoldingStep
from distoi.tensor.zarr_engine import ZarrEngine, unflattened

Name = Literal["primal", "dual", "clipped"]


class _Expressions:
    """What one pass reads and writes, and how it gets from one to the other."""

    def __init__(self, scratch: DenseScratch) -> None:
        self._scratch, self._slabs = scratch, (scratch.thickness, -1, -1)
        self.writes: list[da.Array] = []
        self.bytes_moved = 0.0

    def _read(self, name: Name, number: int, chunks: tuple[int, ...] | None = None) -> da.Array:
        stored = StoredTensor(self._scratch, Version(name, number))
        if number == 0:
            return da.zeros(stored.shape, dtype=DTYPE, chunks=chunks or self._slabs)
        tensor = da.from_array(
            stored, chunks or self._slabs, f"{name}-{uuid.uuid4().hex}", meta=np.empty((0,) * 3, DTYPE)
        )
        self.bytes_moved += tensor.nbytes
        return tensor

    def copy(self, iteration: int, target: KeptTensor) -> list[da.Array]:
        self._write(self._read("primal", iteration), target)
        return []

    def _write(self, tensor: da.Array, target: StoredTensor | KeptTensor) -> None:
        pixels = da.arange(len(tensor), chunks=tensor.chunks[0])
        written = da.blockwise(
            _write_slab, "i", tensor, "ijk", pixels, "i", target, None, concatenate=True, meta=np.empty(0)
        )
        self.writes.append(written)
        self.bytes_moved += tensor.nbytes

    def _keep(self, name: Name, number: int, tensor: da.Array) -> None:
        self._write(tensor, StoredTensor(self._scratch, Version(name, number)))

    def _advance(
        self, work: SummationStep | UnfoldingStep, old: da.Array, pull: da.Array
    ) -> tuple[da.Array, da.Array, da.Array, da.Array]:
        """P = max(S + T†(push) − pull, 0), the relaxed S, its T, and the squared norms of P − S and P."""
        transform = FftTransform(self._scratch.layout.shape, work.transform.triplets, self._scratch.thickness)
        positive = da.maximum(old + transform.adjoint(work.push) - pull, 0)
        new = old + DTYPE(work.relaxation) * (positive - old)
        norms = da.stack([da.square(part).sum(dtype=float) for part in (positive - old, positive)])
        return positive, new, transform.forward(new), norms

    @functools.singledispatchmethod
    def sums(self, work: Pass) -> list[da.Array]:
        raise TypeError(f"{type(work).__name__} has no expression on whole tensors")

    @sums.register
    def _summation_step(self, work: SummationStep) -> list[da.Array]:
        rows, whole = lazy(work.dual, self._slabs[:2]), lazy(work.dual)
        pull = (rows[:, :, None] + rows[:, None, :] + whole) / 3
        positive, new, measured, norms = self._advance(work, self._read("primal", work.iteration - 1), pull)
        if work.keep:
            self._keep("primal", work.iteration, new)
        return [measured if work.keep else da.zeros_like(measured), positive.sum(axis=2, dtype=float), norms]

    @sums.register
    def _contraction(self, work: Contraction) -> list[da.Array]:
        weights = 1 if work.image is None else work.image.ravel().astype(DTYPE)
        return [(self._read("primal", work.iteration) * weights).sum(axis=2, dtype=float)]

    @sums.register
    def _gram(self, work: Gram) -> list[da.Array]:
        dual = self._read("dual", work.iteration)
        if work.of_primal:
            dual = dual.astype(float) - self._read("clipped", work.iteration)
        return [dual.map_blocks(_slab_gram, chunks=(1, *dual.chunks[1:]), dtype=float).sum(axis=0)]

    @sums.register
    def _clip(self, work: Clip) -> list[da.Array]:
        dual = self._read("dual", work.iteration - 1)
        self._keep("clipped", work.iteration, dual.map_blocks(_clip_slab, work.excess, meta=dual._meta))
        return []

    @sums.register
    def _unfolding_step(self, work: UnfoldingStep) -> list[da.Array]:
        old, dual = self._read("primal", work.iteration - 1), self._read("dual", work.iteration - 1)
        clipped, across = self._read("clipped", work.iteration), (-1, self._scratch.thickness, -1)
        turned = 2 * self._read("clipped", work.iteration, across) - self._read("dual", work.iteration - 1, across)
        pull = 2 * clipped - dual + turned.transpose(1, 0, 2) / 2
        pull = (pull + pull.transpose(0, 2, 1)) / 3 + DTYPE(work.gamma) * old
        positive, new, measured, norms = self._advance(work, old, pull)
        self._keep("primal", work.iteration, new)
        reached = clipped + DTYPE(work.gamma) * positive
        self._keep("dual", work.iteration, dual + DTYPE(work.relaxation) * (reached - dual))
        return [measured, norms]


def _write_slab(slab: np.ndarray, pixels: np.ndarray, target: StoredTensor | KeptTensor) -> np.ndarray:
    target[pixels[0] : pixels[-1] + 1, :, :] = slab
    return np.zeros(len(pixels))


def _slab_gram(slab: np.ndarray) -> np.ndarray:
    return np.tensordot(slab, slab, ((0, 2), (0, 2)))[None].astype(float)


def _clip_slab(slab: np.ndarray, excess: np.ndarray) -> np.ndarray:
    return slab - excess @ (excess.T @ slab)


class FftEngine(ZarrEngine):
    """Its checkpoints, and its way with lost workers, are the zarr engine's."""

    _scratch: DenseScratch

    def total(self, work: Pass, items: Sequence[Any]) -> Sums:
        return unflattened(self._compute(lambda expressions: expressions.sums(work)), work.zeros())

    def export(self, iteration: int, target: Location) -> None:
        kept = KeptTensor(target, self.layout.shape, (self._scratch.thickness, self.layout.pixels, self.layout.pixels))
        self._call(kept.create)()
        self._compute(lambda expressions: expressions.copy(iteration, kept))

    def _compute(self, state: Callable[[_Expressions], list[da.Array]]) -> np.ndarray:
        """The sums end to end, in one array that also waits for the writes. Apart, each would read the tensor anew."""

        def graph() -> da.Array:
            expressions = _Expressions(self._scratch)
            sums = [part.ravel().view(float) for part in state(expressions)]
            self.bytes_moved += expressions.bytes_moved
            return da.concatenate([*sums, *expressions.writes])

        return self._start(graph)()
