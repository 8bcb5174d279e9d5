"""A hint to the processor, for compiled loops that jump about in a large array."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_READ = 0
_ALL_CACHES = 3
_DATA = 1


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
