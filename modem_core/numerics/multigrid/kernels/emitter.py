"""Teaches numba a vector type, and turns functions that write LLVM instructions into primitives."""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

from modem_core.numerics.multigrid.layout import WIDTH

Parts: TypeAlias = list[Any]  # LLVM values: [real] or [real, imaginary]

INDEX = ir.IntType(32)


class VectorType(types.Type):  # type: ignore[misc]
    """WIDTH numbers in one part (real) or two (complex)."""

    def __init__(self, dtype: Any, parts: int) -> None:
        self.dtype, self.parts = dtype, parts
        super().__init__(f"Vector({dtype}, {parts})")


@register_model(VectorType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: VectorType) -> None:
        lanes = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH)
        super().__init__(manager, kind, ir.ArrayType(lanes, kind.parts))


class Emitter:
    """Writes the LLVM instructions of one primitive."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.kinds, self.values, self.result = signature.args, values, signature.return_type

    def parts(self, position: int, dtype: Any = None) -> Parts:
        """An argument as vectors. A scalar is repeated in every lane."""
        kind, value, builder = self.kinds[position], self.values[position], self.builder
        if isinstance(kind, VectorType):
            parts = getattr(value, "parts", None)
            return parts or [builder.extract_value(value, n) for n in range(kind.parts)]
        dtype = dtype or self.result.dtype
        scalars = [value]
        if isinstance(kind, types.Complex):
            kind, scalars = kind.underlying_float, cgutils.unpack_tuple(builder, value, 2)
        return [self.repeat(self.context.cast(builder, s, kind, dtype)) for s in scalars]

    def repeat(self, scalar: Any) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
        return self.pick(self.builder.insert_element(empty, scalar, INDEX(0)), empty, [0] * WIDTH)

    def pick(self, first: Any, second: Any, lanes: Any) -> Any:
        mask = ir.Constant(ir.VectorType(INDEX, len(lanes)), list(lanes))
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
        return [builder.load(builder.gep(address, [INDEX(n)]), align=4) for n in range(count)]

    def write(self, address: Any, parts: Parts) -> None:
        for n, part in enumerate(parts):
            self.builder.store(part, self.builder.gep(address, [INDEX(n)]), align=4)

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


def primitive(result: Callable[..., Any], *names: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an emitting function callable from kernels. `result` gives its type from theirs."""

    def register(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = emit(Emitter(context, builder, signature, values))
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
