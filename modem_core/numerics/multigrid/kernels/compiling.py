"""How kernels are compiled, and how one becomes an object file that needs no part of numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: bool) -> Function:
    # Kernels allocate nothing, so they need no reference counts (_nrt).
    jit = numba.njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options)
    return cast("Function", jit(function))


def kernel(function: Function) -> Function:
    """A function that Python calls, through `native.bind`. Its results go into arrays."""
    return _compile(function, cache=True, nogil=True)


def routine(function: Function) -> Function:
    """A function that only kernels call."""
    return _compile(function, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """A function that is compiled into the loops that call it."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def object_code(function: Any, arguments: tuple[Any, ...], symbol: str) -> bytes:
    """Compile a kernel for arguments like these, as `int symbol(result, error, packed arguments)`."""
    kinds, body = numba.typeof(arguments), inline(function.py_func)

    @intrinsic
    def unpack(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            pointer = builder.bitcast(values[0], context.get_data_type(kinds).as_pointer())
            return context.unpack_value(builder, kinds, pointer)

        return kinds(address), emit

    entry: Any = routine(lambda address: body(*unpack(address)))
    entry.compile((numba.types.voidptr,))
    (compiled,) = entry.overloads.values()
    module = llvm.parse_assembly(compiled.library.get_llvm_str())
    module.get_function(compiled.fndesc.mangled_name).name = symbol

    triple, cpu, features = compiled.library.codegen.magic_tuple()
    target = llvm.Target.from_triple(triple)
    machine = target.create_target_machine(cpu, features, opt=3, reloc="pic", codemodel="default")
    return bytes(machine.emit_object(module))
