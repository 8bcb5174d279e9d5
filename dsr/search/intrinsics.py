"""Instructions that numba does not emit by itself: vector arithmetic on rows of 16 floats, and prefetching."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16  # numba's own vectoriser passes over so short a loop

_ROWS = types.Array(types.float32, 2, "C")
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FLOAT_BYTES = 4
_READ = 0
_ALL_CACHES = 3
_DATA = 1


def _add_product(
    _: object,
    sums: object,
    row: object,
    left: object,
    left_row: object,
    right: object,
    right_row: object,
    weight: object,
) -> tuple[object, Callable[..., None]]:
    """The signature and the code, as numba asks for them."""

    def generate(context: Any, builder: ir.IRBuilder, _: object, arguments: Sequence[ir.Value]) -> None:
        def address(array: ir.Value, index: ir.Value) -> ir.Value:
            floats = context.make_array(_ROWS)(context, builder, array).data
            first = builder.gep(floats, [builder.mul(index, ir.Constant(index.type, LANES))])
            return builder.bitcast(first, _VECTOR.as_pointer())

        addresses = [address(*arguments[place : place + 2]) for place in (0, 2, 4)]
        total, first, second = (builder.load(pointer, align=_FLOAT_BYTES) for pointer in addresses)
        weights = ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            weights = builder.insert_element(weights, arguments[6], ir.Constant(ir.IntType(32), lane))
        product = builder.fmul(builder.fmul(first, second), weights)
        builder.store(builder.fadd(total, product), addresses[0], align=_FLOAT_BYTES)

    return types.void(_ROWS, types.intp, _ROWS, types.intp, _ROWS, types.intp, types.float32), generate


add_product = cast(Callable[..., None], intrinsic(_add_product))
"""`sums[row] += left[left_row] * right[right_row] * weight`, for arrays (row, lane). Only compiled code can call it."""


def _prefetch(_: object, array_type: types.Array, index_type: types.Integer) -> tuple[object, Callable[..., None]]:
    """The signature and the code, as numba asks for them."""

    def generate(context: Any, builder: ir.IRBuilder, signature: object, arguments: tuple[ir.Value, ir.Value]) -> None:
        array = context.make_array(array_type)(context, builder, arguments[0])
        index = context.cast(builder, arguments[1], index_type, types.intp)
        address = builder.bitcast(builder.gep(array.data, [index]), cgutils.voidptr_t)
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], function_type)
        builder.call(function, [address, *map(cgutils.int32_t, (_READ, _ALL_CACHES, _DATA))])

    return types.void(array_type, index_type), generate


prefetch = cast(Callable[[np.ndarray, int], None], intrinsic(_prefetch))
"""Starts to load an element of a one-dimensional array into the cache. Only compiled code can call it."""
