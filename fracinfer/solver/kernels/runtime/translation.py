"""Numba as a translator of kernels to LLVM code, which `kernel_cache` then compiles as a whole.

Left to itself, Numba would optimise each helper and make machine code of it, once for each constant
that it is called with, and again within every caller. That is over half of its time.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import types
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nopython": True, "error_model": "numpy", "forceinline": True, "debug": False}
_OPTIONS |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    """Callers find the code by its entry point, which is never run: any new builtin will do."""

    _name = "fracinfer_lowering"

    def run_pass(self, state: Any) -> bool:
        super().run_pass(state)
        state.library.finalize()
        state.cr = state.cr._replace(cfunc=object().__sizeof__)
        state.targetctx.insert_user_function(state.cr.cfunc, state.cr.fndesc, [state.library])
        return True


# A kernel has no arrays, closures or generators, so it needs few of Numba's passes.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    typed_passes.NopythonTypeInference,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class _Library(JITCodeLibrary):
    """LLVM code that is only linked into its callers."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state, passes = self.state, PassManager("kernel")
        state.flags.no_compile = True
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        for one in _PASSES:
            passes.add_pass(one)
        passes.finalize()
        return [passes]


class _Kernel(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


def kernel(function: Function, liberties: tuple[str, ...] = ("contract",)) -> Function:
    """A function that kernels can call. ``liberties`` are LLVM's flags for its arithmetic."""
    options = _OPTIONS | {"fastmath": set(liberties)}
    return cast(Function, _Kernel(function, targetoptions=options, pipeline_class=_Compiler))
