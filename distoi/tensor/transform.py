"""T, the 6-D DFT at chosen triplets, and its adjoint, one tile at a time.

Along each mode in turn, a thin real matrix product keeps only the column frequencies in use. What is
left of the tile is small, and the row frequencies are then summed for each triplet directly.
"""

import itertools

import numpy as np

from distoi.grid.transform import waves
from distoi.support.compiled import compiled
from distoi.tensor.layout import DTYPE, Layout, Tile

_ORDERS = list(itertools.permutations(range(3)))
# Which modes take the sine: four products make the real part, four the imaginary part.
_SINES = np.array([(0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)])
_SIGNS = np.array([1, -1, -1, -1, -1, -1, -1, 1])


class TripleTransform:
    def __init__(self, layout: Layout, triplets: np.ndarray) -> None:
        self.layout = layout
        width = layout.shape[1]
        self._row_frequencies, columns = np.divmod(triplets[:, _ORDERS].reshape(-1, 3), width)
        magnitudes, cosine_row = np.unique(np.minimum(columns, width - columns), return_inverse=True)
        has_sine = 2 * magnitudes % width != 0
        wave = waves(magnitudes, width)
        self._basis = np.vstack([wave.real, -wave.imag[has_sine]]).astype(DTYPE)
        self._transposed = self._basis.T.copy()
        sine_row = (len(magnitudes) + np.cumsum(has_sine) - 1)[cosine_row]
        sine_sign = np.sign(width - 2 * columns) * (columns > 0)
        size = len(self._basis)
        slots = np.where(_SINES, sine_row[:, None], cosine_row[:, None]) @ (size**2, size, 1)
        self._slots = slots.astype(np.int32)
        self._signs = (_SIGNS * np.where(_SINES, sine_sign[:, None], 1).prod(axis=2)).astype(DTYPE)
        self._row_waves = waves(np.arange(layout.shape[0]), layout.shape[0])

    def forward(self, tile: Tile, values: np.ndarray) -> np.ndarray:
        """This tile's share of T(X), for X supersymmetric."""
        size, width = self._basis.shape
        kept = self._basis @ values.reshape(width**2, width, -1)
        kept = _along_first(self._basis, self._basis @ kept.reshape(width, width, -1))
        cosines, sines = self._phases(tile, self.layout.blocks(tile)[1])
        terms = _gather(kept.reshape(size**3, -1), self._slots, self._signs, self._row_frequencies, cosines, sines)
        return terms.reshape(-1, 6).sum(axis=1) / 6

    def adjoint(self, tile: Tile, coefficients: np.ndarray) -> np.ndarray:
        """This tile of the real, supersymmetric A with ⟨A, X⟩ = Re⟨coefficients, T(X)⟩."""
        size, width = self._basis.shape
        shape = self.layout.tile_shape(tile)
        kept = np.zeros((size**3, shape[3]), DTYPE)
        terms = np.repeat(coefficients / 6, 6).astype(np.complex64)
        _scatter(kept, terms, self._slots, self._signs, self._row_frequencies, *self._phases(tile, 1.0))
        kept = self._transposed @ _along_first(self._transposed, kept.reshape(size, size, -1))
        return (self._transposed @ kept.reshape(width**2, size, -1)).reshape(shape)

    def _phases(self, tile: Tile, scale: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The row waves [mode, frequency, block], as real and imaginary parts."""
        phases = self._row_waves[self.layout.blocks(tile)[0]].transpose(0, 2, 1)
        phases[0] *= scale
        return phases.real.astype(DTYPE, order="C"), phases.imag.astype(DTYPE, order="C")


def _along_first(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Many small products stay in cache, and take half the time of one wide product."""
    out = np.empty((len(matrix), *values.shape[1:]), DTYPE)
    np.matmul(matrix, values.transpose(1, 0, 2), out=out.transpose(1, 0, 2))
    return out


@compiled
def _gather(
    kept: np.ndarray, slots: np.ndarray, signs: np.ndarray, rows: np.ndarray, re: np.ndarray, im: np.ndarray
) -> np.ndarray:
    terms = np.empty(len(slots), np.complex128)
    for term in range(len(slots)):
        a, b, c = rows[term, 0], rows[term, 1], rows[term, 2]
        slot, sign = slots[term], signs[term]
        total_re = total_im = np.float32(0)
        for block in range(kept.shape[1]):
            value_re = value_im = np.float32(0)
            for part in range(4):
                value_re += sign[part] * kept[np.uint32(slot[part]), block]
                value_im += sign[4 + part] * kept[np.uint32(slot[4 + part]), block]
            phase_re, phase_im = _phase(re, im, a, b, c, block)
            total_re += value_re * phase_re - value_im * phase_im
            total_im += value_re * phase_im + value_im * phase_re
        terms[term] = complex(total_re, total_im)
    return terms


@compiled
def _scatter(
    kept: np.ndarray,
    terms: np.ndarray,
    slots: np.ndarray,
    signs: np.ndarray,
    rows: np.ndarray,
    re: np.ndarray,
    im: np.ndarray,
) -> None:
    value = np.empty((2, kept.shape[1]), np.float32)
    for term in range(len(slots)):
        a, b, c = rows[term, 0], rows[term, 1], rows[term, 2]
        term_re, term_im = terms[term].real, terms[term].imag
        for block in range(kept.shape[1]):
            phase_re, phase_im = _phase(re, im, a, b, c, block)
            value[0, block] = term_re * phase_re + term_im * phase_im
            value[1, block] = term_im * phase_re - term_re * phase_im
        for part in range(8):
            sign, slot = signs[term, part], np.uint32(slots[term, part])
            if sign != 0:
                for block in range(kept.shape[1]):
                    kept[slot, block] += sign * value[part // 4, block]


@compiled
def _phase(re: np.ndarray, im: np.ndarray, a: int, b: int, c: int, block: int) -> tuple[float, float]:
    pair_re = re[0, a, block] * re[1, b, block] - im[0, a, block] * im[1, b, block]
    pair_im = re[0, a, block] * im[1, b, block] + im[0, a, block] * re[1, b, block]
    return (
        pair_re * re[2, c, block] - pair_im * im[2, c, block],
        pair_re * im[2, c, block] + pair_im * re[2, c, block],
    )
