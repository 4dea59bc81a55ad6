"""What the kernel needs for speed and numba lacks: arrays on the stack, prefetching, and short vectors.

numba unrolls a loop of a small constant length, and then no longer vectorises it.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from detectors.compiled import Floats

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LANE_NUMBERS = ir.VectorType(cgutils.int32_t, LANES)


@intrinsic(prefer_literal=True)
def _scratch(_: Any, length: Any) -> Any:
    kind = types.float64[::1]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        data = cgutils.alloca_once(builder, ir.DoubleType(), size=length.literal_value)
        size = context.get_constant(types.intp, np.float64().itemsize)
        populate_array(array, data=data, shape=arguments, strides=[size], itemsize=size, meminfo=None)
        return array._getvalue()

    return (kind(length), generate) if isinstance(length, types.IntegerLiteral) else None


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, pointee: Any = _VECTOR) -> Any:
    start = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(start, [index]), pointee.as_pointer())


@intrinsic
def _prefetch(_: Any, row: Any, slot: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, row, arguments[0], arguments[1], cgutils.int8_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])  # to read, keep near, as data
        return context.get_dummy_value()

    return types.none(row, types.intp), generate


@intrinsic
def _sum_at(_: Any, values: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms, half = builder.load(_address(context, builder, values, *arguments), align=8), LANES // 2
        while half:
            swapped = ir.Constant(_LANE_NUMBERS, [lane ^ half for lane in range(LANES)])
            terms, half = builder.fadd(terms, builder.shuffle_vector(terms, terms, swapped)), half // 2
        return builder.extract_element(terms, cgutils.int32_t(0))

    return types.float64(values, types.intp), generate


@intrinsic
def _add_distances(_: Any, sums: Any, values: Any, first: Any, origin: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = _address(context, builder, sums, arguments[0], cgutils.intp_t(0))
        loaded = builder.load(_address(context, builder, values, *arguments[1:3]), align=8)
        one = builder.insert_element(_VECTOR(ir.Undefined), arguments[3], cgutils.int32_t(0))
        gaps = builder.fsub(loaded, builder.shuffle_vector(one, one, _LANE_NUMBERS(None)))
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        absolute = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64")
        total = builder.fadd(builder.load(target, align=8), builder.call(absolute, [gaps]))
        builder.store(total, target, align=8)
        return context.get_dummy_value()

    return types.none(sums, values, types.intp, types.float64), generate


scratch = cast(Callable[[int], Floats], _scratch)
"""An uninitialised array of a constant length, which lasts until the function that made it returns."""
prefetch = cast(Callable[[Floats, int], None], _prefetch)
"""Start to load the cache line that holds this slot of a row."""
sum_at = cast(Callable[[Floats, int], float], _sum_at)
"""`values[first : first + LANES].sum()`"""
add_distances = cast(Callable[[Floats, Floats, int, float], None], _add_distances)
"""`sums[:LANES] += abs(values[first : first + LANES] - origin)`"""
