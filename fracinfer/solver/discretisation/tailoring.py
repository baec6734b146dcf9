"""A stepping kernel, compiled again for one system.

The general kernel reads the number of states from its record, and calls the equations by address.
Here those fields are constants. LLVM then unrolls the loops over the states, puts the equations
inside them, and keeps the states in registers. The source is the same, and so are the results, up
to rounding. It takes a fraction of a second, so it is only for solves that will be sampled.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from fracinfer.equations.codegen import native
from fracinfer.equations.codegen.native import NativeCode
from fracinfer.solver.kernel_cache import kernel_code
from fracinfer.solver.kernels.runtime.pointers import IS_CHECKED, fields_of
from fracinfer.solver.kernels.runtime.records import MeshRecord
from fracinfer.solver.methods import METHODS
from fracinfer.solver.system import System

# Larger systems gain little, and their unrolled code takes seconds to compile.
_MOST_STATES, _MOST_PRODUCTS, _MOST_LINES = 8, 30, 1500
# It calls the kernel with a copy of the record, in which some fields are overwritten.
_WRAPPER = """
{declarations}
define i64 @tailored(i64 %address, {own}) {{
  %record = alloca [{size} x i64]
  %given = inttoptr i64 %address to ptr
  %fields = load [{size} x i64], ptr %given
  store [{size} x i64] %fields, ptr %record
  {stores}
  %copy = ptrtoint ptr %record to i64
  %status = call i64 @kernel(i64 %copy, {own})
  ret i64 %status
}}
!900000 = distinct !{{!900000, !900001, !900002}}
!900001 = !{{!"llvm.loop.unroll.full"}}
!900002 = !{{!"llvm.loop.unroll.runtime.disable"}}
"""
_TIDY = ("sroa", "instruction_combine", "sccp", "simplify_cfg")
_UNROLL = ("loop_rotate", "loop_unroll", *_TIDY)
_PASSES = (*_TIDY * 2, "always_inliner", *_UNROLL * 3, "new_gvn", "dead_store_elimination", *_TIDY)


def can_tailor(system: System, method: str) -> bool:
    if IS_CHECKED or system.has_own_memory or METHODS[method].is_uniform:
        return False
    is_sparse = method == "adams" or system.sparsity.products <= _MOST_PRODUCTS
    is_small = system.states <= _MOST_STATES and is_sparse
    return is_small and system.rhs_pullback.source.count("\n") <= _MOST_LINES


@lru_cache(maxsize=64)
def tailored(system: System, module: str, flags: tuple[tuple[str, bool], ...]) -> list[NativeCode]:
    """A module's forward and backward kernel, for the records of this system with these flags.

    Of ``doses`` and ``remembers``, a flag says only whether there are any.
    """
    fixed: dict[str, Any] = dict(flags) | {
        "states": system.states,
        "orders": system.orders,
        "forcing_size": system.forcing_size,
        "lifted": len(system.lifted),
        "delays": len(system.delays),
        "first_delay": len(system.forcing),
    }
    fixed["remembers"] = system.remembers * fixed["remembers"]
    if fixed["doses"]:
        del fixed["doses"]
    if module == "packs":
        fixed["rhs_in_packs"], fixed["pullback_in_packs"] = system.in_packs
    else:
        fixed["rhs"], fixed["rhs_pullback"] = system.rhs, system.rhs_pullback
    if module == METHODS["implicit"].module:
        fixed |= system.jacobian_fields() | {"jacobian": system.jacobian}
        del fixed["iterations"]
    return [_with(fixed, kernel_code(module, name)) for name in ("forward", "backward")]


def _with(fixed: Mapping[str, Any], kernel: NativeCode) -> NativeCode:
    with native.LOCK:
        code = llvm.parse_assembly(_wrapped(_to_inline(kernel), fixed))
        for name, value in fixed.items():
            if isinstance(value, NativeCode):
                own = llvm.parse_assembly(_to_inline(value))
                own.get_function(value.name).name = name
                code.link_in(own)
        for function in code.functions:
            if function.name != "tailored" and not function.is_declaration:
                function.linkage = "internal"
        passes, machine = llvm.create_new_module_pass_manager(), native.target_machine()
        for name in ("always_inliner", *_PASSES):
            getattr(passes, f"add_{name}_pass")()
        passes.run(code, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2)))
        return NativeCode(machine.emit_object(code), "tailored", str(code))


def _to_inline(code: NativeCode) -> str:
    """Its source, with that attribute. Older llvmlite would give it to the function's result."""
    opening = rf'(?m)^(define .*@"?{code.name}"?\(.*\)( local_unnamed_addr)?)'
    return re.sub(opening, r"\1 alwaysinline", code.source)


def _wrapped(source: str, fixed: Mapping[str, Any]) -> str:
    """The kernel with its wrapper. Every loop is to be unrolled, if its length becomes known."""
    places, declarations, stores = fields_of(MeshRecord), [], []
    for name, value in fixed.items():
        if isinstance(value, np.ndarray):
            entries = ", ".join(f"i64 {int(one)}" for one in value)
            declarations.append(f"@{name} = internal constant [{len(value)} x i64] [{entries}]")
            constant = f"ptr @{name}"
        elif isinstance(value, NativeCode):
            declarations.append(f"declare i64 @{name}({_kinds(value.source, value.name)})")
            constant = f"i64 ptrtoint (ptr @{name} to i64)"
        else:
            constant = f"i64 {int(value)}"
        stores.append(f"%{name} = getelementptr i64, ptr %record, i64 {places[name][0]}")
        stores.append(f"store {constant}, ptr %{name}")
    kinds = _kinds(source, "kernel").replace("ptr", "ptr noalias").split(", ")[1:]
    return re.sub(r"(?m)^(  br .*?)(, !llvm.loop !\d+)?$", r"\1, !llvm.loop !900000", source) + (
        _WRAPPER.format(
            declarations="\n".join(declarations),
            own=", ".join(f"{kind} %a{k}" for k, kind in enumerate(kinds)),
            size=len(places),
            stores="\n".join(stores),
        )
    )


def _kinds(source: str, name: str) -> str:
    """The types of a function's arguments."""
    (line,) = re.findall(rf'(?m)^define .*@"?{name}"?(\(.*)', source)
    return ", ".join(
        "i64" if k == "i64" else "ptr" for k in re.findall(r"(?:^\(|, )(i64|ptr|double|<)", line)
    )
