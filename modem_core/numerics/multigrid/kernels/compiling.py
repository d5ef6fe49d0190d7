"""How kernels are compiled, and how one becomes an object file that needs no part of numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core.types.misc import unliteral

from modem_core.numerics.multigrid.native import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: bool) -> Function:
    # Kernels allocate nothing, so they need no reference counts (_nrt).
    jit = numba.njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options)
    dispatcher = jit(function)
    # Numba would compile a copy for each constant argument. LLVM folds constants just as well, and sooner.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, keywords: resolve(list(map(unliteral, kinds)), keywords)
    return cast("Function", dispatcher)


def kernel(function: Function) -> Function:
    """A function that Python calls, through `native.bind`. Its results go into arrays."""
    # Numba's cache watches the kernel's own file only, but is filed under this name.
    function.__qualname__ += f"_{source_digest()}"
    return _compile(function, cache=True, nogil=True)


def routine(function: Function) -> Function:
    """A function that only kernels call."""
    return _compile(function, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """A function that is compiled into the loops that call it."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def object_code(function: Any, arguments: tuple[Any, ...], symbol: str) -> bytes:
    """Compile a kernel for arguments like these, as `int symbol(result, error, words)`.

    Numba's own convention passes arrays and tuples member by member. `words` holds those, 8 bytes each.
    """
    body: Any = routine(function.py_func)
    body.compile(tuple(map(numba.typeof, arguments)))
    (compiled,) = body.overloads.values()

    kind = compiled.target_context.call_conv.get_function_type(
        compiled.fndesc.restype, compiled.fndesc.argtypes
    )
    wrapper, words = ir.Module(), ir.IntType(64).as_pointer()
    entry = ir.Function(wrapper, ir.FunctionType(kind.return_type, [*kind.args[:2], words]), symbol)
    builder = ir.IRBuilder(entry.append_basic_block())
    members = [
        builder.load(builder.bitcast(builder.gep(entry.args[2], [ir.IntType(32)(n)]), member.as_pointer()))
        for n, member in enumerate(kind.args[2:])
    ]
    builder.ret(
        builder.call(ir.Function(wrapper, kind, compiled.fndesc.mangled_name), [*entry.args[:2], *members])
    )
    module = llvm.parse_assembly(compiled.library.get_llvm_str())
    wrapper.triple, wrapper.data_layout = module.triple, module.data_layout
    module.link_in(llvm.parse_assembly(str(wrapper)))

    triple, cpu, features = compiled.library.codegen.magic_tuple()
    target = llvm.Target.from_triple(triple)
    machine = target.create_target_machine(cpu, features, opt=3, reloc="pic", codemodel="default")
    return bytes(machine.emit_object(module))
