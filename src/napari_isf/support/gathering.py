"""Between arrays and lanes. Nothing here tests a bound."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .compiling import inlined, intrinsic
from .lanes import GROUP, INT, LONG, Lanes, as_bits, packed, shuffled, unpacked

RUN = 16  # Values that are read or written in one piece.
# For each choice among a group's lanes, the chosen ones first.
_PLACES = np.argsort(
    ~np.arange(1 << GROUP)[:, None] >> np.arange(GROUP) & 1, kind="stable"
).astype(np.int8)


@intrinsic
def around(typing: Any, voxel: Any, offsets: Any, sign: Any) -> Any:
    """The tuple of `voxel + sign * offset`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, steps, factor = values
        ends = [
            builder.add(start, builder.mul(factor, step))
            for step in cgutils.unpack_tuple(builder, steps)
        ]
        return context.make_tuple(builder, offsets, ends)

    return offsets(types.int64, offsets, types.int64), generate


@intrinsic
def pick_channel(typing: Any, array: Any, index: Any, count: Any, channel: Any) -> Any:
    """`array[index * count + channel]`. A tuple or lanes of indices give lanes."""
    is_many = isinstance(index, Lanes | types.UniTuple)
    result = Lanes.holding(array.dtype, index.count) if is_many else array.dtype

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, given, stride, shift = values
        if isinstance(index, Lanes):
            rows = [
                builder.zext(i, LONG) for i in unpacked(builder, given, index.count)
            ]
        else:
            rows = cgutils.unpack_tuple(builder, given) if is_many else [given]
        data = context.make_array(array)(context, builder, source).data
        first = builder.gep(data, [shift])
        items = [
            builder.load(builder.gep(first, [builder.mul(i, stride)])) for i in rows
        ]
        if not is_many:
            return items[0]
        vector = packed(builder, items, result.width)
        is_narrow = array.dtype == types.int16
        return builder.sext(vector, result.vector) if is_narrow else vector

    whole = types.int64
    return result(array, index if is_many else whole, whole, whole), generate


@inlined
def pick(array: np.ndarray, index: Any) -> Any:
    return pick_channel(array, index, 1, 0)


@intrinsic
def read_run(typing: Any, floats: Any, start: Any) -> Any:
    """`floats.flat[start : start + RUN]` of a contiguous array, as lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_run_at(context, builder, floats, *values), align=4)

    return Lanes(types.float32, RUN)(floats, types.int64), generate


@intrinsic
def write_run(typing: Any, floats: Any, start: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _run_at(context, builder, floats, *values[:2]), 4)

    return types.void(floats, types.int64, lanes), generate


def _run_at(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
    return builder.bitcast(first, Lanes(types.float32, RUN).vector.as_pointer())


@intrinsic
def append(typing: Any, array: Any, count: Any, lanes: Any, chosen: Any) -> Any:
    """Write the chosen lanes after `count` items, and return the new count.

    This has no branch, but may overwrite `GROUP` more items.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target, end, *vectors = values
        data = context.make_array(array)(context, builder, target).data
        size = min(GROUP, lanes.width)
        for first in range(0, lanes.count, GROUP):
            span = list(range(first, first + size))
            group, flags = (shuffled(builder, vector, span) for vector in vectors)
            bits = as_bits(builder, flags, min(size, lanes.count - first))
            places = _places(context, builder, bits, size)
            kept = [builder.extract_element(group, place) for place in places]
            out = builder.bitcast(builder.gep(data, [end]), group.type.as_pointer())
            builder.store(packed(builder, kept, size), out, align=4)
            end = builder.add(end, builder.ctpop(bits))
        return end

    return types.int64(array, types.int64, lanes, chosen), generate


def _places(context: Any, builder: Any, bits: Any, size: int) -> list[Any]:
    kind = types.int8[:, ::1]
    table = context.make_constant_array(builder, kind, _PLACES)
    data = context.make_array(kind)(context, builder, table).data
    row = builder.gep(data, [builder.mul(bits, LONG(GROUP))])
    row = builder.bitcast(row, ir.VectorType(ir.IntType(8), size).as_pointer())
    places = builder.zext(builder.load(row, align=1), ir.VectorType(INT, size))
    return unpacked(builder, places, size)
