"""T and T† by dask.array.fft along each mode of the whole tensor.

An FFT needs its axis in one chunk. A chunk is a slab that spans the second and third modes, so those are
transformed first, and only the frequencies in use are kept of each. What is left is small enough to be gathered
along the first mode. So no worker ever holds more than a few slabs, and the tensor itself is never rechunked.
"""

import functools
import itertools
import uuid
from typing import Any

import dask.array as da
import numpy as np
import scipy.fft

# On many short axes SciPy's FFT is several times faster than NumPy's.
_fft, _ifft = da.fft.fft_wrap(scipy.fft.fft2), da.fft.fft_wrap(scipy.fft.ifft2)


class FftTransform:
    """T and T† on dask arrays, each as the mean over a triplet's six orders."""

    def __init__(self, shape: tuple[int, int], triplets: np.ndarray, thickness: int) -> None:
        self._shape, self._pixels, self._thickness = shape, shape[0] * shape[1], thickness
        orders = triplets[:, list(itertools.permutations(range(3)))].reshape(-1, 3)
        self._thirds, third = np.unique(orders[:, 2], return_inverse=True)
        self._pairs, pair = np.unique(third * self._pixels + orders[:, 1], return_inverse=True)
        self._terms = pair * self._pixels + orders[:, 0]

    def forward(self, tensor: da.Array) -> da.Array:
        kept = _picked(self._along_last(tensor, _fft), self._thirds)
        kept = _picked(_reshaped(self._along_last(kept.transpose(0, 2, 1), _fft), 1, (-1,)), self._pairs)
        spectrum = _reshaped(self._along_last(kept.T.rechunk(-1), _fft), 0, (-1,))
        return _picked(spectrum, self._terms).astype(complex).reshape(-1, 6).mean(axis=1)

    def adjoint(self, coefficients: np.ndarray) -> da.Array:
        pixels, inverse = self._pixels, functools.partial(_ifft, norm="forward")
        terms = lazy(np.repeat(coefficients / 6, 6).astype(np.complex64))
        kept = _reshaped(_spread(terms, self._terms, len(self._pairs) * pixels), 0, (-1, pixels))
        kept = self._along_last(kept, inverse).T.rechunk((self._thickness, -1))
        kept = self._along_last(
            _reshaped(_spread(kept, self._pairs, len(self._thirds) * pixels), 1, (-1, pixels)), inverse
        )
        return self._along_last(_spread(kept.transpose(0, 2, 1), self._thirds, pixels), inverse).real

    def _along_last(self, array: da.Array, fft: Any) -> da.Array:
        """A mode is an image, so its transform has two axes."""
        return _reshaped(fft(_reshaped(array, array.ndim - 1, self._shape)), array.ndim - 1, (-1,))


def _reshaped(array: da.Array, kept_axes: int, rest: tuple[int, ...]) -> da.Array:
    """Block by block. Dask's own reshape is free to move data between chunks."""
    rest = np.broadcast_to(0, array.shape[kept_axes:]).reshape(rest).shape
    change = len(rest) - (array.ndim - kept_axes)
    return array.map_blocks(
        _reshape_block,
        kept_axes,
        rest,
        chunks=(*array.chunks[:kept_axes], *rest),
        drop_axis=range(array.ndim + change, array.ndim),
        new_axis=range(array.ndim, array.ndim + change) or None,
        meta=np.empty((0,) * (array.ndim + change), array.dtype),
    )


def _reshape_block(block: np.ndarray, kept_axes: int, rest: tuple[int, ...]) -> np.ndarray:
    return block.reshape(block.shape[:kept_axes] + rest)


def _picked(array: da.Array, places: np.ndarray) -> da.Array:
    """Along the last axis, and block by block, so that Dask merges it with the tasks around it."""
    return array.map_blocks(np.take, places, -1, chunks=(*array.chunks[:-1], len(places)), meta=array._meta)


def _spread(array: da.Array, places: np.ndarray, length: int) -> da.Array:
    """The adjoint of `_picked`, for an axis of this length."""
    return array.map_blocks(_spread_block, places, length, chunks=(*array.chunks[:-1], length), meta=array._meta)


def _spread_block(block: np.ndarray, places: np.ndarray, length: int) -> np.ndarray:
    spread = np.zeros((*block.shape[:-1], length), block.dtype)
    if block.ndim == 1:  # two orders of a triplet can be the same
        np.add.at(spread, places, block)
    else:
        spread[..., places] = block
    return spread


def lazy(array: np.ndarray, chunks: Any = -1) -> da.Array:
    return da.from_array(array, chunks, name=f"given-{uuid.uuid4().hex}")
