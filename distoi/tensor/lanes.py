"""Eight float32 numbers as one value in a compiled loop, so that each operation on them is one instruction.

Left to itself, numba vectorises one long inner loop. The tensor's loops are short and must keep several sums in
registers, which it does only when it is handed the vectors. A lane is one block of a tile: see layout.py.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from distoi.support.compiled import inner

LANES = 8
#: Eight float32, inside a compiled loop.
Lanes = Any
#: Callers leave out the first parameter, which a type checker cannot be told.
intrinsic: Callable[[Any], Any] = extending.intrinsic
_VECTOR, _LANE = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)


class _LanesType(types.Type):
    """How numba knows them."""


_lanes = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, unit: Any = _VECTOR) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(array.data, unit.as_pointer()), [arguments[1]])


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, _LANE(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_LANE, LANES), None))


def _holds_lanes(array: Any, dtype: Any = types.float32) -> bool:
    return isinstance(array, types.Array) and array.dtype == dtype and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """Vector number `at` of a contiguous float32 array of any shape."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_lanes(array, types.intp), generate) if _holds_lanes(array) else None


@intrinsic
def store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.none(array, types.intp, _lanes), generate) if _holds_lanes(array) else None


@intrinsic
def filled(typing: Any, number: Any) -> Any:
    """The number in every lane."""

    return _lanes(types.float32), lambda context, builder, signature, arguments: _repeated(builder, arguments[0])


@intrinsic
def entry(typing: Any, array: Any, at: Any) -> Any:
    """Number `at` of the flattened array, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, builder.load(_address(context, builder, signature, arguments, ir.FloatType())))

    return (_lanes(array, types.intp), generate) if _holds_lanes(array) else None


def _scattered(context: Any, builder: Any, signature: Any, arguments: Any, unit: Any) -> list[Any]:
    """The address of each lane's entry, for the arguments (array, at, offsets, row)."""
    first = _address(context, builder, signature, arguments, unit)
    offsets = context.make_array(signature.args[2])(context, builder, arguments[2]).data
    offsets = builder.gep(offsets, [builder.mul(arguments[3], arguments[3].type(LANES))])
    return [builder.gep(first, [builder.load(builder.gep(offsets, [_LANE(lane)]))]) for lane in range(LANES)]


@intrinsic
def load_scattered(typing: Any, array: Any, at: Any, offsets: Any, row: Any) -> Any:
    """Number at + offsets[row, lane] of the flattened array, for each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(_VECTOR, None)
        for lane, address in enumerate(_scattered(context, builder, signature, arguments, ir.FloatType())):
            vector = builder.insert_element(vector, builder.load(address), _LANE(lane))
        return vector

    return (_lanes(array, types.intp, offsets, types.intp), generate) if _holds_lanes(array) else None


@intrinsic
def add_scattered(typing: Any, array: Any, at: Any, offsets: Any, row: Any, value: Any) -> Any:
    """Adds each lane to number at + offsets[row, lane] of the flattened array, which is of float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for lane, address in enumerate(_scattered(context, builder, signature, arguments, ir.DoubleType())):
            share = builder.fpext(builder.extract_element(arguments[4], _LANE(lane)), ir.DoubleType())
            builder.store(builder.fadd(builder.load(address), share), address)

    signature = types.none(array, types.intp, offsets, types.intp, _lanes)
    return (signature, generate) if _holds_lanes(array, types.float64) else None


@intrinsic
def positive_part(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero = ir.Constant(_VECTOR, None)
        return builder.select(builder.fcmp_ordered(">", arguments[0], zero), arguments[0], zero)

    return _lanes(_lanes), generate


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), _VECTOR])
        reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f32")
        return builder.call(reduce, [ir.FloatType()(0), arguments[0]], fastmath=["reassoc"])

    return types.float32(_lanes), generate


@inner
def room_for(vectors: int) -> np.ndarray:
    """An empty flat array. Unlike NumPy's, it is aligned so that no vector straddles two lines of the cache."""
    return np.empty(vectors * LANES, np.float32)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    infer_global(operation)(type("Template", (ConcreteTemplate,), {"cases": [_lanes(_lanes, _lanes)]}))
    lower_builtin(operation, _LanesType, _LanesType)(
        lambda context, builder, signature, arguments: getattr(builder, instruction)(*arguments, flags=["contract"])
    )


for _operation, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
):
    _define(_operation, _instruction)
