"""Products of small matrices inside compiled loops. At 16×16 a call to BLAS spends most of its time on set-up."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from distoi.support.compiled import inner

# A tile's sums fill eight of the sixteen vector registers of AVX2.
_ROWS, _COLUMNS = 4, 8
# Callers leave out the first parameter, which a type checker cannot be told.
_intrinsic: Callable[[Any], Any] = extending.intrinsic


@inner
def multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, for doubles in C order."""
    height, width = len(left), right.shape[1]
    out = np.empty((height, width))
    if height >= _ROWS and width >= _COLUMNS:
        for row in range(0, height, _ROWS):
            for column in range(0, width, _COLUMNS):
                # The last tile overlaps the one before, and so stays inside.
                _tile(left, right, out, min(row, height - _ROWS), min(column, width - _COLUMNS))
    else:
        np.dot(left, right, out)
    return out


@_intrinsic
def _tile(typing: Any, left: Any, right: Any, out: Any, row: Any, column: Any) -> Any:
    """One tile of the product. It is in LLVM's own vectors, since numba would not keep the sums in registers."""
    matrix, vector = types.float64[:, ::1], ir.VectorType(ir.DoubleType(), _COLUMNS)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        left, right, out = (context.make_array(matrix)(context, builder, one) for one in arguments[:3])
        row, column = arguments[3:]

        def place(array: Any, down: Any, across: Any, kind: Any) -> Any:
            pointer = cgutils.get_item_pointer(context, builder, matrix, array, [down, across])
            return builder.bitcast(pointer, kind.as_pointer())

        rows = [builder.add(row, row.type(offset)) for offset in range(_ROWS)]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        first_lane = ir.VectorType(ir.IntType(32), _COLUMNS)(None)
        with cgutils.for_range(builder, builder.extract_value(right.shape, 0)) as loop:
            strip = builder.load(place(right, loop.index, column, vector), align=8)
            for down, total in zip(rows, sums, strict=True):
                factor = builder.load(place(left, down, loop.index, vector.element))
                factor = builder.insert_element(vector(None), factor, ir.IntType(32)(0))
                term = builder.fmul(builder.shuffle_vector(factor, factor, first_lane), strip)
                builder.store(builder.fadd(builder.load(total), term), total)
        for down, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), place(out, down, column, vector), align=8)

    return types.void(matrix, matrix, matrix, types.intp, types.intp), generate
