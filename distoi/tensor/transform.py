"""T, the 6-D DFT at chosen triplets, and its adjoint, one tile at a time.

Only the column frequencies in use are computed. Each mode is folded about its middle into an even and an odd half,
which need only cosines or only sines, and that halves the arithmetic. The three modes so make eight octants, small
enough for the fastest cache. Each is transformed along its modes by a thin real matrix, and the row frequencies are
then summed for each triplet directly.
"""

import functools
import itertools

import numpy as np

from distoi.grid.transform import waves
from distoi.support.compiled import compiled, inner
from distoi.tensor.lanes import LANES, Lanes, entry, filled, load, room_for, store, total
from distoi.tensor.layout import DTYPE, Layout, Tile

_ORDERS = list(itertools.permutations(range(3)))
# Which modes are odd in each octant. An odd number of them makes the imaginary part: one bit for each octant.
_ODD = np.array(list(itertools.product((False, True), repeat=3)))
_IMAGINARY = 0b10010110
_SIGNS = np.array([1, -1, -1, -1, -1, -1, -1, 1])
# Vectors between octants, so that they do not compete for the same lines of the cache.
_GAP = 2


class TripleTransform:
    def __init__(self, layout: Layout, triplets: np.ndarray) -> None:
        self.layout, self.triplets = layout, triplets
        height, width = layout.shape
        rows, columns = np.divmod(triplets[:, _ORDERS].reshape(-1, 3), width)
        signed = np.where(2 * columns > width, columns - width, columns)
        magnitudes, places = np.unique(np.abs(signed), return_inverse=True)
        from_middle = np.arange((width + 1) // 2) - (width - 1) / 2
        angles = 2 * np.pi * np.outer(magnitudes, from_middle) / width
        bases = np.stack([np.cos(angles), np.sin(angles)])
        self._forward = np.ascontiguousarray(bases * np.where(from_middle, 1, 0.5), DTYPE)  # a middle folds onto itself
        self._adjoint = np.ascontiguousarray(bases.transpose(0, 2, 1), DTYPE)
        #: From waves about the middle to the DFT's, and the mean over the six orders.
        self._factors = np.exp(-1j * np.pi * signed[::6].sum(axis=1) * (width - 1) / width) / 6
        places = places.reshape(-1, 3) @ (len(magnitudes) ** 2, len(magnitudes), 1)
        #: For each order of each triplet: where its octants are kept, and where its three row waves are.
        self._terms = np.column_stack([8 * places, 2 * (rows + height * np.arange(3))]).astype(np.int32)
        self._signs = (_SIGNS * np.where(_ODD, np.sign(signed)[:, None], 1).prod(axis=2)).astype(DTYPE)

    def forward(self, tile: Tile, values: np.ndarray) -> np.ndarray:
        """This tile's share of T(X), for X supersymmetric."""
        sums = np.zeros_like(self._factors)
        _forward(
            values.reshape(-1),
            self.layout.shape[1],
            self._forward,
            self._terms,
            self._signs,
            _phases(self.layout, tile, True),
            sums.view(float),
        )
        return sums * self._factors

    def adjoint(self, tile: Tile, coefficients: np.ndarray) -> np.ndarray:
        """This tile of the real, supersymmetric A with ⟨A, X⟩ = Re⟨coefficients, T(X)⟩."""
        pushes = (coefficients * self._factors.conj()).astype(np.complex64).view(DTYPE)
        phases, width = _phases(self.layout, tile, False), self.layout.shape[1]
        return _adjoint(width, self._adjoint, self._terms, self._signs, phases, pushes).reshape(-1, *[width] * 3, LANES)


@functools.lru_cache(maxsize=512)
def _phases(layout: Layout, tile: Tile, counted: bool) -> np.ndarray:
    """The row waves [group, mode, frequency × (real, imaginary), lane]. `counted` weights each block by its copies."""
    (rows, copies), height = layout.blocks(tile), layout.shape[0]
    phases = waves(np.arange(height), height).view(float)[rows]
    phases[0] *= copies[:, None] if counted else 1
    return phases.reshape(3, -1, LANES, 2 * height).transpose(1, 0, 3, 2).astype(DTYPE, order="C")


@compiled
def _forward(
    values: np.ndarray,
    width: int,
    bases: np.ndarray,
    terms: np.ndarray,
    signs: np.ndarray,
    phases: np.ndarray,
    sums: np.ndarray,
) -> None:
    _, size, half = bases.shape
    spacing = half * half * half + _GAP
    octants, kept = room_for(8 * spacing), room_for(8 * size * size * size)
    first, second = room_for(size * half * half), room_for(size * size * half)
    for group in range(len(phases)):
        _fold(values, group, width, octants, False)
        for octant in range(8):
            _mix(bases, octant & 1, half * half, octants, octant * spacing, 1, first, 0, 1)
            _mix(bases, octant >> 1 & 1, size * half, first, 0, 1, second, 0, 1)
            _mix(bases, octant >> 2, size * size, second, 0, 1, kept, octant, 8)
        _gather(kept, terms, signs, phases[group], sums)


@compiled
def _adjoint(
    width: int, bases: np.ndarray, terms: np.ndarray, signs: np.ndarray, phases: np.ndarray, pushes: np.ndarray
) -> np.ndarray:
    _, half, size = bases.shape
    spacing = half * half * half + _GAP
    octants, kept = room_for(8 * spacing), room_for(8 * size * size * size)
    first, second = room_for(size * size * half), room_for(size * half * half)
    values = room_for(len(phases) * width * width * width)
    for group in range(len(phases)):
        _scatter(kept, terms, signs, phases[group], pushes)
        for octant in range(8):
            _mix(bases, octant & 1, size * size, kept, octant, 8, first, 0, 1)
            _mix(bases, octant >> 1 & 1, size * half, first, 0, 1, second, 0, 1)
            _mix(bases, octant >> 2, half * half, second, 0, 1, octants, octant * spacing, 1)
        _fold(values, group, width, octants, True)
    return values


@inner
def _mix(
    bases: np.ndarray,
    parity: int,
    lines: int,
    source: np.ndarray,
    start: int,
    step: int,
    target: np.ndarray,
    target_start: int,
    target_step: int,
) -> None:
    """target[row, line] = Σₓ bases[parity, row, x]·source[line, x]. So three calls bring the axes back in order.

    Four rows and two lines go together, to fill the registers. Past the last of either, one is done twice.
    """
    _, rows, length = bases.shape
    row_step = lines * target_step
    for line in range(0, lines, 2):
        next_line = line + (line + 1 < lines)
        at, next_at = start + line * length * step, start + next_line * length * step
        to, next_to = target_start + line * target_step, target_start + next_line * target_step
        for r0 in range(0, rows, 4):
            r1, r2, r3 = r0 + (r0 + 1 < rows), r0 + 2 * (r0 + 2 < rows), r0 + 3 * (r0 + 3 < rows)
            first = parity * rows * length
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = filled(0)
            for x in range(length):
                a, b = load(source, at + x * step), load(source, next_at + x * step)
                weight = entry(bases, first + r0 * length + x)
                a0, b0 = a0 + weight * a, b0 + weight * b
                weight = entry(bases, first + r1 * length + x)
                a1, b1 = a1 + weight * a, b1 + weight * b
                weight = entry(bases, first + r2 * length + x)
                a2, b2 = a2 + weight * a, b2 + weight * b
                weight = entry(bases, first + r3 * length + x)
                a3, b3 = a3 + weight * a, b3 + weight * b
            store(target, to + r0 * row_step, a0)
            store(target, next_to + r0 * row_step, b0)
            store(target, to + r1 * row_step, a1)
            store(target, next_to + r1 * row_step, b1)
            store(target, to + r2 * row_step, a2)
            store(target, next_to + r2 * row_step, b2)
            store(target, to + r3 * row_step, a3)
            store(target, next_to + r3 * row_step, b3)


@inner
def _fold(values: np.ndarray, group: int, width: int, octants: np.ndarray, back: bool) -> None:
    """Sums and differences of the eight mirror images of each entry, or `back` the same way."""
    half, spacing, at = (width + 1) // 2, len(octants) // (8 * LANES), 0
    for a in range(half):
        for b in range(half):
            across, down = (width - 1 - 2 * b) * width, (width - 1 - 2 * a) * width * width
            for c in range(half):
                corner, along = ((group * width + a) * width + b) * width + c, width - 1 - 2 * c
                if back:
                    _butterfly(octants, at, spacing, 2 * spacing, 4 * spacing, values, corner, along, across, down)
                else:
                    _butterfly(values, corner, along, across, down, octants, at, spacing, 2 * spacing, 4 * spacing)
                at += 1


@inner
def _butterfly(
    source: np.ndarray, at: int, x: int, y: int, z: int, target: np.ndarray, to: int, u: int, v: int, w: int
) -> None:
    """From the corners of a box at `at` with sides x, y and z, to those of one at `to` with sides u, v and w."""
    p0, p1, p2, p3 = load(source, at), load(source, at + x), load(source, at + y), load(source, at + x + y)
    at += z
    p4, p5, p6, p7 = load(source, at), load(source, at + x), load(source, at + y), load(source, at + x + y)
    p0, p1, p2, p3, p4, p5, p6, p7 = p0 + p1, p0 - p1, p2 + p3, p2 - p3, p4 + p5, p4 - p5, p6 + p7, p6 - p7
    p0, p1, p2, p3, p4, p5, p6, p7 = p0 + p2, p1 + p3, p0 - p2, p1 - p3, p4 + p6, p5 + p7, p4 - p6, p5 - p7
    store(target, to, p0 + p4)
    store(target, to + u, p1 + p5)
    store(target, to + v, p2 + p6)
    store(target, to + u + v, p3 + p7)
    store(target, to + w, p0 - p4)
    store(target, to + w + u, p1 - p5)
    store(target, to + w + v, p2 - p6)
    store(target, to + w + u + v, p3 - p7)


@inner
def _gather(kept: np.ndarray, terms: np.ndarray, signs: np.ndarray, phases: np.ndarray, sums: np.ndarray) -> None:
    for triplet in range(len(terms) // 6):
        sum_re = sum_im = filled(0)
        for order in range(6):
            term = 6 * triplet + order
            at = terms[term, 0]
            re = im = filled(0)
            for octant in range(8):
                part = entry(signs, 8 * term + octant) * load(kept, at + octant)
                re, im = (re, im + part) if _IMAGINARY >> octant & 1 else (re + part, im)
            phase_re, phase_im = _phase(phases, terms[term, 1], terms[term, 2], terms[term, 3])
            sum_re += re * phase_re - im * phase_im
            sum_im += re * phase_im + im * phase_re
        sums[2 * triplet] += total(sum_re)
        sums[2 * triplet + 1] += total(sum_im)


@inner
def _scatter(kept: np.ndarray, terms: np.ndarray, signs: np.ndarray, phases: np.ndarray, pushes: np.ndarray) -> None:
    for at in range(len(kept) // LANES):
        store(kept, at, filled(0))
    for triplet in range(len(terms) // 6):
        push_re, push_im = entry(pushes, 2 * triplet), entry(pushes, 2 * triplet + 1)
        for order in range(6):
            term = 6 * triplet + order
            at = terms[term, 0]
            phase_re, phase_im = _phase(phases, terms[term, 1], terms[term, 2], terms[term, 3])
            re, im = push_re * phase_re + push_im * phase_im, push_im * phase_re - push_re * phase_im
            for octant in range(8):
                part = im if _IMAGINARY >> octant & 1 else re
                store(kept, at + octant, load(kept, at + octant) + entry(signs, 8 * term + octant) * part)


@inner
def _phase(phases: np.ndarray, a: int, b: int, c: int) -> tuple[Lanes, Lanes]:
    a_re, a_im, b_re, b_im = load(phases, a), load(phases, a + 1), load(phases, b), load(phases, b + 1)
    re, im, c_re, c_im = a_re * b_re - a_im * b_im, a_re * b_im + a_im * b_re, load(phases, c), load(phases, c + 1)
    return re * c_re - im * c_im, re * c_im + im * c_re
