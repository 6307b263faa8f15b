"""Short vectors for kernels, so that one instruction serves all of a voxel's arcs.

numba has no such type, and LLVM finds none in loops this short. Lanes take part
in arithmetic as numbers do, and a number stands for itself in every lane. The
code is plain LLVM, which each processor lowers as well as it can.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    models,
    register_model,
    type_callable,
)

from .compiling import inlined, intrinsic

GROUP = 8  # The lanes of a common register.
INT, LONG = ir.IntType(32), ir.IntType(64)
RUN = 16  # Values that are read or written in one piece.
# For each choice among a group's lanes, the chosen ones first.
_PLACES = np.argsort(
    ~np.arange(1 << GROUP)[:, None] >> np.arange(GROUP) & 1, kind="stable"
).astype(np.int8)


class Lanes(types.Type):
    """A numba type for a SIMD vector of `count` float32, int32 or bool values."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        self.width = 1 << (count - 1).bit_length()
        super().__init__(f"Lanes({dtype} x {count})")

    @classmethod
    def holding(cls, dtype: Any, count: int) -> "Lanes":
        if isinstance(dtype, types.Float):
            return cls(types.float32, count)
        return cls(dtype if dtype == types.boolean else types.int32, count)

    @property
    def vector(self) -> Any:
        items = {types.float32: ir.FloatType(), types.int32: INT}
        return ir.VectorType(items.get(self.dtype, ir.IntType(1)), self.width)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


def packed(builder: Any, items: list[Any], width: int) -> Any:
    vector = ir.VectorType(items[0].type, width)(None)
    for lane, item in enumerate(items):
        vector = builder.insert_element(vector, item, INT(lane))
    return vector


def unpacked(builder: Any, vector: Any, count: int) -> list[Any]:
    return [builder.extract_element(vector, INT(lane)) for lane in range(count)]


def shuffled(builder: Any, vector: Any, places: list[int]) -> Any:
    order = ir.VectorType(INT, len(places))(places)
    return builder.shuffle_vector(vector, vector, order)


def as_bits(builder: Any, flags: Any, count: int) -> Any:
    """The first `count` flags as a number. The others are padding."""
    number = builder.bitcast(flags, ir.IntType(flags.type.count))
    return builder.and_(builder.zext(number, LONG), LONG((1 << count) - 1))


@intrinsic
def lanes_of(typing: Any, numbers: Any) -> Any:
    """Convert a tuple of numbers to lanes."""
    result = Lanes.holding(numbers.dtype, numbers.count)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = [
            context.cast(builder, item, numbers.dtype, result.dtype)
            for item in cgutils.unpack_tuple(builder, values[0])
        ]
        return packed(builder, items, result.width)

    return result(numbers), generate


@intrinsic
def is_any(typing: Any, chosen: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = as_bits(builder, values[0], chosen.count)
        return builder.icmp_unsigned("!=", bits, LONG(0))

    return types.boolean(chosen), generate


@intrinsic
def either(typing: Any, chosen: Any, one: Any, other: Any) -> Any:
    """Select `one` in the chosen lanes, and `other` in the rest."""
    result: Any = _common(one, other)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (one, other), strict=True)
        sides = [_cast(context, builder, *pair, result) for pair in pairs]
        return builder.select(values[0], *sides)

    return result(chosen, one, other), generate


@inlined
def only(floats: Any, chosen: Any) -> Any:
    """The chosen lanes, and infinity in the others."""
    return either(chosen, floats, np.inf)


@intrinsic
def least(typing: Any, floats: Any) -> Any:
    """The lowest value, and the first lane that has it."""
    result = types.Tuple([types.float32, types.int64])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = range(floats.width)
        lowest = shuffled(builder, values[0], [i % floats.count for i in lanes])
        for bit in range(floats.width.bit_length() - 1):
            other = shuffled(builder, lowest, [i ^ 1 << bit for i in lanes])
            lowest = _choice("<")(builder, True, lowest, other)
        same = builder.fcmp_ordered("==", lowest, values[0])
        first = builder.cttz(as_bits(builder, same, floats.count), cgutils.false_bit)
        value = builder.extract_element(lowest, INT(0))
        return context.make_tuple(builder, result, [value, first])

    return result(floats), generate


@intrinsic
def square_root(typing: Any, floats: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(floats.vector, [floats.vector])
        name = f"llvm.sqrt.v{floats.width}f32"
        root = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(root, values)

    return floats(floats), generate


@intrinsic
def raised(typing: Any, floats: Any, exponent: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        power = builder.module.declare_intrinsic("llvm.pow", [ir.FloatType()])
        bases = unpacked(builder, values[0], floats.count)
        items = [builder.call(power, [base, values[1]]) for base in bases]
        return packed(builder, items, floats.width)

    return floats(floats, types.float32), generate


def _common(*sides: Any) -> Lanes | None:
    """The lanes in which two operands meet."""
    counts = [side.count for side in sides if isinstance(side, Lanes)]
    if not counts:
        return None
    dtypes = [getattr(side, "dtype", side) for side in sides]
    floats = [dtype for dtype in dtypes if isinstance(dtype, types.Float)]
    return Lanes.holding((floats or dtypes)[0], counts[0])


def _cast(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value if given == wanted else builder.sitofp(value, wanted.vector)
    item = context.cast(builder, value, given, wanted.dtype)
    return packed(builder, [item] * wanted.width, wanted.width)


def _define(function: Any, build: Callable[..., Any], compares: bool = False) -> None:
    """Teach a function of two numbers to take lanes."""

    def result(one: Any, other: Any) -> Lanes | None:
        common = _common(one, other)
        return Lanes(types.boolean, common.count) if common and compares else common

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        common: Any = _common(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        sides = [_cast(context, builder, *pair, common) for pair in pairs]
        return build(builder, common.dtype == types.float32, *sides)

    type_callable(function)(lambda context: result)
    for sides in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *sides)(generate)


def _instruction(name: str) -> Callable[..., Any]:
    def build(builder: Any, is_float: bool, *sides: Any) -> Any:
        return getattr(builder, "f" + name if is_float else name)(*sides)

    return build


def _comparison(sign: str) -> Callable[..., Any]:
    def build(builder: Any, is_float: bool, *sides: Any) -> Any:
        return (builder.fcmp_ordered if is_float else builder.icmp_signed)(sign, *sides)

    return build


def _choice(sign: str) -> Callable[..., Any]:
    def build(builder: Any, is_float: bool, *sides: Any) -> Any:
        return builder.select(_comparison(sign)(builder, is_float, *sides), *sides)

    return build


for _name in ("add", "sub", "mul", "and_", "or_", "xor"):
    _define(getattr(operator, _name), _instruction(_name))
_define(operator.rshift, _instruction("lshr"))
_define(operator.lt, _comparison("<"), compares=True)
_define(operator.eq, _comparison("=="), compares=True)
_define(operator.ne, _comparison("!="), compares=True)
_define(min, _choice("<"))
_define(max, _choice(">"))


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
    """Gather `array[index * count + channel]`. Several indices give lanes."""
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
    """Load `floats.flat[start : start + RUN]` of a contiguous array, as lanes."""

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
