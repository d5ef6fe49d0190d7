"""A short vector of real or complex numbers for numba kernels.

A `Vector` holds `WIDTH` numbers and has the arithmetic of one. It compiles to LLVM's generic
vectors, which become AVX on x86 and NEON on ARM. The functions here exist only inside kernels.

Vectors live in C-ordered float arrays whose last axis is (WIDTH,) for real numbers and whose last
two are (2, WIDTH) for complex ones. `load(array, i, j)` tells the two apart by the axes left over,
so one kernel serves real and complex, single and double precision. Indices are never checked.
"""

import operator
import platform
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

from modem_core.numerics.multigrid.layout import WIDTH

Vector: TypeAlias = Any
Parts: TypeAlias = list[Any]  # LLVM values: [real] or [real, imaginary]

_INDEX = ir.IntType(32)


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, parts: int) -> None:
        self.dtype, self.parts = dtype, parts
        super().__init__(f"Vector({dtype}, {parts})")


@register_model(VectorType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: VectorType) -> None:
        lanes = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH)
        super().__init__(manager, kind, ir.ArrayType(lanes, kind.parts))


class _Emitter:
    """Writes the LLVM instructions of one primitive."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.kinds, self.values, self.result = signature.args, values, signature.return_type

    def parts(self, position: int, dtype: Any = None) -> Parts:
        """An argument as vectors. A scalar is repeated in every lane."""
        kind, value, builder = self.kinds[position], self.values[position], self.builder
        if isinstance(kind, VectorType):
            return getattr(value, "parts", None) or [
                builder.extract_value(value, n) for n in range(kind.parts)
            ]
        dtype = dtype or self.result.dtype
        scalars = [value]
        if isinstance(kind, types.Complex):
            kind, scalars = kind.underlying_float, cgutils.unpack_tuple(builder, value, 2)
        return [self.repeat(self.context.cast(builder, s, kind, dtype)) for s in scalars]

    def repeat(self, scalar: Any) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
        return self.pick(self.builder.insert_element(empty, scalar, _INDEX(0)), empty, [0] * WIDTH)

    def pick(self, first: Any, second: Any, lanes: Any) -> Any:
        mask = ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes))
        return self.builder.shuffle_vector(first, second, mask)

    def address(self, count: int, vectors: int) -> Any:
        """Where the first argument, an array, keeps the item at the next `count` arguments."""
        context, builder = self.context, self.builder
        array = context.make_array(self.kinds[0])(context, builder, self.values[0])
        offset = context.get_constant(types.intp, 0)
        for axis in range(count):
            index = context.cast(builder, self.values[axis + 1], self.kinds[axis + 1], types.intp)
            offset = builder.add(builder.mul(offset, builder.extract_value(array.shape, axis)), index)
        item = context.get_value_type(self.kinds[0].dtype)
        if vectors:
            item = ir.VectorType(item, WIDTH)
            offset = builder.mul(offset, offset.type(vectors))
        return builder.gep(builder.bitcast(array.data, item.as_pointer()), [offset])

    def read(self, address: Any, count: int) -> Parts:
        builder = self.builder
        return [builder.load(builder.gep(address, [_INDEX(n)]), align=4) for n in range(count)]

    def write(self, address: Any, parts: Parts) -> None:
        for n, part in enumerate(parts):
            self.builder.store(part, self.builder.gep(address, [_INDEX(n)]), align=4)

    def call(self, intrinsic: str, *vectors: Any) -> Any:
        lanes = vectors[0].type
        name = f"llvm.{intrinsic}.v{WIDTH}{lanes.element.intrinsic_name}"
        kind = ir.FunctionType(lanes, [lanes] * len(vectors))
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), vectors)

    def add(self, first: Any, second: Any) -> Any:
        """Products fuse with sums here, not in the optimiser, whose choices differ once code is cached."""
        for product, other in ((second, first), (first, second)):
            if getattr(product, "opname", None) == "fmul":
                return self.call("fmuladd", *product.operands, other)
        return self.builder.fadd(first, second)

    def subtract(self, first: Any, second: Any) -> Any:
        if getattr(second, "opname", None) == "fmul":
            return self.call("fmuladd", self.builder.fneg(second.operands[0]), second.operands[1], first)
        return self.add(first, self.builder.fneg(second))

    def multiply(self, first: Any, second: Any) -> Any:
        return self.builder.fmul(first, second)


def _primitive(result: Callable[..., Any], *names: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an emitting function callable from kernels. `result` gives its type from theirs."""

    def register(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = emit(_Emitter(context, builder, signature, values))
            if value is None:
                return context.get_dummy_value()
            if not isinstance(value, list):
                return value
            packed = cgutils.pack_array(builder, value)
            packed.parts = value  # lets the next primitive in an expression see a product
            return packed

        def generic(_: Any, kinds: Any, keywords: Any) -> Any:
            kinds = [types.unliteral(kind) for kind in kinds]
            kind = result(*kinds)
            return None if kind is None else templates.signature(kind, *kinds)

        for name in names or [emit]:
            template = type("Typing", (templates.AbstractTemplate,), {"key": name, "generic": generic})
            templates.infer_global(name, types.Function(template))
        if not names:
            lower_builtin(emit, types.VarArg(types.Any))(lower)
        for name in names:
            lower_builtin(name, VectorType, VectorType)(lower)
            lower_builtin(name, VectorType, types.Number)(lower)
            lower_builtin(name, types.Number, VectorType)(lower)
        return emit

    return register


def _stored(array: Any, *indices: Any) -> VectorType:
    return VectorType(array.dtype, array.ndim - len(indices))


def _common(first: Any, second: Any) -> VectorType | None:
    vectors = [kind for kind in (first, second) if isinstance(kind, VectorType)]
    if not vectors or vectors[0].dtype != vectors[-1].dtype:
        return None
    is_complex = isinstance(first, types.Complex) or isinstance(second, types.Complex)
    return VectorType(vectors[0].dtype, 2 if is_complex else max(v.parts for v in vectors))


# Memory


@_primitive(_stored)
def load(code: _Emitter) -> Parts:
    """load(array, *indices): the vector stored there."""
    return code.read(code.address(len(code.values) - 1, code.result.parts), code.result.parts)


@_primitive(lambda a, *at: a.dtype if a.ndim == len(at) else _stored(a, *at))
def constant(code: _Emitter) -> Any:
    """constant(array, *indices): a number or real vector that no kernel writes.

    The promise lets the compiler move the load, and what depends on it, out of loops.
    """
    is_vector = isinstance(code.result, VectorType)
    (value,) = code.read(code.address(len(code.values) - 1, int(is_vector)), 1)
    value.set_metadata("invariant.load", code.builder.module.add_metadata([]))
    return [value] if is_vector else value


@_primitive(lambda *kinds: types.none)
def store(code: _Emitter) -> None:
    """store(array, *indices, value): write a vector, or a scalar into every lane."""
    count, dtype = len(code.values) - 2, code.kinds[0].dtype
    size, parts = code.kinds[0].ndim - count, code.parts(-1, dtype)
    if len(parts) > size:
        raise TypeError("cannot store a complex vector in a real array")
    parts += [ir.Constant(parts[0].type, None)] * (size - len(parts))
    code.write(code.address(count, size), [_convert(code, part, dtype) for part in parts])


@_primitive(lambda *kinds: types.none)
def transpose(code: _Emitter) -> None:
    """transpose(array, *indices): swap vectors and lanes in the WIDTH vectors that start there."""
    count = len(code.values) - 1
    size = code.kinds[0].ndim - count
    address = code.address(count, size)
    rows = code.read(address, WIDTH * size)
    # Three rounds, each a single instruction per vector on AVX and on NEON.
    rounds = [
        (1, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
        (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
        (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
    ]
    for part in range(size):
        tile = rows[part::size]
        for gap, low, high in rounds:
            for n in (n for n in range(WIDTH) if not n & gap):
                pair = tile[n], tile[n + gap]
                tile[n], tile[n + gap] = code.pick(*pair, low), code.pick(*pair, high)
        rows[part::size] = [tile[n] for n in (0, 2, 1, 3, 4, 6, 5, 7)]
    code.write(address, rows)


# Lanes


def _shifted(code: _Emitter, shift: int, lane: int) -> Parts:
    builder, parts = code.builder, []
    count, size = len(code.values) - 2, code.result.parts
    address = code.address(count, size)
    neighbour = builder.gep(address, [builder.mul(code.values[-1], code.values[-1].type(size))])
    number = address.type.pointee.element.as_pointer()
    for part in range(size):
        own = builder.gep(builder.bitcast(address, number), [_INDEX(part * WIDTH + shift)])
        other = builder.gep(builder.bitcast(neighbour, number), [_INDEX((part + 1) * WIDTH - 1 - lane)])
        (rest,) = code.read(builder.bitcast(own, address.type), 1)
        lanes = [WIDTH + n if n == lane else n for n in range(WIDTH)]
        parts.append(code.pick(rest, code.repeat(builder.load(other)), lanes))
    return parts


@_primitive(lambda *kinds: _stored(*kinds[:-1]))
def load_previous(code: _Emitter) -> Parts:
    """load_previous(array, *indices, gap): each lane gets the one before it.

    The first gets the last lane of the item `gap` items on. One number before the array is read, and unused.
    """
    return _shifted(code, -1, 0)


@_primitive(lambda *kinds: _stored(*kinds[:-1]))
def load_next(code: _Emitter) -> Parts:
    """load_next(array, *indices, gap): the mirror image of `load_previous`."""
    return _shifted(code, 1, WIDTH - 1)


@_primitive(lambda *kinds: types.none)
def prefetch(code: _Emitter) -> None:
    """prefetch(array, *indices): start to fetch an item into the cache. It may lie outside the array."""
    builder, count = code.builder, len(code.values) - 1
    address = builder.bitcast(code.address(count, code.kinds[0].ndim - count), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])  # to read, into level 2, as data


@_primitive(lambda vector: types.complex128 if vector.parts == 2 else types.float64)
def total(code: _Emitter) -> Any:
    """total(vector): the sum of the lanes, in double precision."""
    builder, sums = code.builder, []
    for part in code.parts(0):
        part, size = _convert(code, part, types.float64), WIDTH
        while size := size // 2:
            halves = range(size), range(size, 2 * size)
            part = builder.fadd(*(code.pick(part, part, half) for half in halves))
        sums.append(builder.extract_element(part, _INDEX(0)))
    return cgutils.make_anonymous_struct(builder, sums) if len(sums) == 2 else sums[0]


def _convert(code: _Emitter, part: Any, dtype: Any) -> Any:
    target = ir.VectorType(code.context.get_value_type(dtype), WIDTH)
    if part.type == target:
        return part
    return (code.builder.fpext if dtype == types.float64 else code.builder.fptrunc)(part, target)


@_primitive(lambda vector: VectorType(types.float64, vector.parts))
def widen(code: _Emitter) -> Parts:
    """widen(vector): the same numbers in double precision."""
    return [_convert(code, part, types.float64) for part in code.parts(0)]


# Arithmetic


@_primitive(_common, operator.add, operator.iadd)
def _add(code: _Emitter) -> Parts:
    a, b = code.parts(0), code.parts(1)
    return [*map(code.add, a, b), *a[len(b) :], *b[len(a) :]]


@_primitive(_common, operator.sub, operator.isub)
def _subtract(code: _Emitter) -> Parts:
    a, b = code.parts(0), code.parts(1)
    return [*map(code.subtract, a, b), *a[len(b) :], *map(code.builder.fneg, b[len(a) :])]


@_primitive(_common, operator.mul, operator.imul)
def _multiply(code: _Emitter) -> Parts:
    a, b = code.parts(0), code.parts(1)
    if len(a) + len(b) < 4:
        return [code.multiply(x, y) for x in a for y in b]
    real = code.subtract(code.multiply(a[0], b[0]), code.multiply(a[1], b[1]))
    return [real, code.add(code.multiply(a[0], b[1]), code.multiply(a[1], b[0]))]


@_primitive(lambda vector: VectorType(vector.dtype, 2))
def times_i(code: _Emitter) -> Parts:
    """times_i(vector): multiply by the imaginary unit."""
    real, *imaginary = code.parts(0)
    return [code.builder.fneg(*imaginary) if imaginary else ir.Constant(real.type, None), real]


@_primitive(lambda vector: vector)
def conjugate(code: _Emitter) -> Parts:
    real, *imaginary = code.parts(0)
    return [real, *map(code.builder.fneg, imaginary)]


@_primitive(lambda vector: VectorType(vector.dtype, 1))
def square(code: _Emitter) -> Parts:
    """square(vector): the squared modulus of a complex vector."""
    return [code.add(*(code.multiply(part, part) for part in code.parts(0)))]


@_primitive(lambda vector: VectorType(vector.dtype, 1))
def magnitude(code: _Emitter) -> Parts:
    """magnitude(vector): |real| + |imaginary|, which cannot overflow as a modulus can."""
    return [_magnitude(code, code.parts(0))]


def _magnitude(code: _Emitter, parts: Parts) -> Any:
    sizes = [code.call("fabs", part) for part in parts]
    return code.add(*sizes) if len(sizes) == 2 else sizes[0]


@_primitive(lambda vector, size, limit: vector)
def where_above(code: _Emitter) -> Parts:
    """where_above(vector, size, limit): the vector, but zero in lanes with size <= limit."""
    keep = code.builder.fcmp_unordered(">", *code.parts(1), *code.parts(2))
    return [code.builder.select(keep, p, ir.Constant(p.type, None)) for p in code.parts(0)]


@_primitive(lambda vector: vector)
def inverse(code: _Emitter) -> Parts:
    """inverse(vector): 1 / vector, and zero for zero, which keeps the padding empty."""
    builder, parts = code.builder, code.parts(0)
    zero, one = (ir.Constant(parts[0].type, [value] * WIDTH) for value in (0.0, 1.0))
    size = _magnitude(code, parts)
    if len(parts) == 1:
        result = [builder.fdiv(one, parts[0])]
    else:
        scale = builder.fdiv(one, size)  # keeps the squares in range
        real, imaginary = (code.multiply(part, scale) for part in parts)
        square = code.add(code.multiply(real, real), code.multiply(imaginary, imaginary))
        factor = builder.fdiv(scale, square)
        result = [code.multiply(real, factor), builder.fneg(code.multiply(imaginary, factor))]
    return [builder.select(builder.fcmp_ordered("==", size, zero), zero, r) for r in result]


# The processor


@_primitive(lambda *mode: types.uint32)
def float_mode(code: _Emitter) -> Any:
    """float_mode(keep, put): mask and set bits of this thread's MXCSR on x86, and return the old ones."""
    builder = code.builder
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return _INDEX(0)
    slot = cgutils.alloca_once(builder, _INDEX)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    read, write = (
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}mxcsr")
        for name in ("st", "ld")
    )
    address = builder.bitcast(slot, cgutils.voidptr_t)
    builder.call(read, [address])
    old, (keep, put) = builder.load(slot), (builder.trunc(value, _INDEX) for value in code.values)
    builder.store(builder.or_(builder.and_(old, keep), put), slot)
    builder.call(write, [address])
    return old
