"""From Python to object files, in a third of the time that numba takes by itself.

Numba would optimise each function together with all that it calls, and make machine code of it, at every
level of calls. Here it only translates to LLVM's instructions, and each routine becomes machine code once.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from modem_core.numerics.multigrid.kernels.emitter import Emitter, primitive

OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
"""For a kernel that numba runs. Kernels allocate nothing, so they need no reference counts (_nrt)."""


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The instructions of one function and of those that are inlined into it. Routines are only noted."""

    def __init__(self, name: str, inlined: bool) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.inlined = inlined
        self.routines: list[_Library] = []

    def add_linking_library(self, library: Any) -> None:
        if not isinstance(library, _Library) or library.inlined:
            super().add_linking_library(library)
        elif library not in self.routines:
            self.routines.append(library)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(_machine().target_data)
        if self.inlined:  # It is about to be copied many times.
            for function in (each for each in module.functions if not each.is_declaration):
                passes = _passes()
                passes.getFunctionPassManager().run(function, passes)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def _translate(function: Callable[..., Any], kinds: tuple[Any, ...], forceinline: bool) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.error_model, flags.nrt, flags.forceinline = "numpy", False, forceinline
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = _Library(function.__name__, forceinline)
    translated = compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library)
    library.finalize()
    return translated


def subroutine(function: Callable[..., Any], *, forceinline: bool) -> Any:
    """Make a function callable from kernels, and only from them."""

    @primitive(lambda *kinds: _translate(function, kinds, forceinline).signature.return_type)
    def call(code: Emitter) -> Any:
        body = _translate(function, code.kinds, forceinline)
        code.context.add_linking_libs([body.library, *body.library.routines])
        return code.context.call_internal(code.builder, body.fndesc, body.signature, code.values)

    return call


@global_compiler_lock
def object_files(function: Callable[..., Any], arguments: tuple[Any, ...], symbol: str) -> list[bytes]:
    """Compile a kernel for arguments like these, as `int symbol(result, error, words)`. It needs no numba.

    Numba's own convention passes arrays and tuples member by member. `words` holds those, 8 bytes each.
    """
    body = _translate(function, tuple(map(numba.typeof, arguments)), False)
    kind = body.target_context.call_conv.get_function_type(body.fndesc.restype, body.fndesc.argtypes)
    wrapper, words = ir.Module(), ir.IntType(64).as_pointer()
    wrapper.triple = llvm.get_process_triple()
    entry = ir.Function(wrapper, ir.FunctionType(kind.return_type, [*kind.args[:2], words]), symbol)
    builder = ir.IRBuilder(entry.append_basic_block())
    members = [
        builder.load(builder.bitcast(builder.gep(entry.args[2], [ir.IntType(32)(n)]), member.as_pointer()))
        for n, member in enumerate(kind.args[2:])
    ]
    builder.ret(
        builder.call(ir.Function(wrapper, kind, body.fndesc.mangled_name), [*entry.args[:2], *members])
    )
    sources = [str(wrapper), *(library.get_llvm_str() for library in (body.library, *body.library.routines))]
    return list(map(_machine_code, sources))


@cache
def _machine_code(source: str) -> bytes:
    module, passes = llvm.parse_assembly(source), _passes()
    passes.getModulePassManager().run(module, passes)
    return bytes(_machine().emit_object(module))


@cache
def _machine() -> Any:
    """The processor that numba compiles for, so that its settings hold here too."""
    triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(cpu, features, opt=3, reloc="pic", codemodel="default")


def _passes() -> Any:
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = tuning.slp_vectorization = False  # The kernels are written in vectors.
    return llvm.create_pass_builder(_machine(), tuning)
