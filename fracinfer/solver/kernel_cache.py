"""The stepping kernels as machine code, compiled on first use and kept on disk.

Numba's own cache notices a change only in the file of the outermost function, and stops on a
damaged entry. Here the file name is a hash of all the sources, the compiler and the processor,
and the content carries a checksum: an entry is either right or ignored. No entry is a pickle.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.metadata import version
from inspect import signature
from pathlib import Path

import llvmlite.binding as llvm
from platformdirs import user_cache_path

from fracinfer.equations.codegen import native
from fracinfer.equations.codegen.native import NativeCode
from fracinfer.files import write_atomically
from fracinfer.solver.kernels.runtime.pointers import IS_CHECKED

_ENTRY = "kernel"
_WITH_SHORT_LOOPS = ("fixed.adams", "fixed.implicit", "bundle", "packs")  # slower if unrolled
# In place of Numba's own wrapper, which calls into Python. Any exception becomes NO_MEMORY.
_WRAPPER = """
declare i32 @"{name}"(ptr, ptr, {arguments})
define i64 @{entry}({arguments}) {{
  %result = alloca i64
  %exception = alloca ptr
  store i64 0, ptr %result
  %status = call i32 @"{name}"(ptr %result, ptr %exception, {arguments})
  %has_raised = icmp sgt i32 %status, 0
  %value = load i64, ptr %result
  %returned = select i1 %has_raised, i64 {failure}, i64 %value
  ret i64 %returned
}}
"""
_loaded: dict[tuple[str, str], NativeCode] = {}


def cache_folder() -> Path:
    return Path(os.environ.get("FRACINFER_CACHE") or user_cache_path("fracinfer"))


@cache
def source_digest() -> str:
    """A hash of all that could change the kernels' machine code or how they are called."""
    sources = [*sorted(Path(__file__).with_name("kernels").rglob("*.py")), Path(__file__)]
    tools = (version("numba"), version("llvmlite"), sys.platform, native.processor(), IS_CHECKED)
    content = b"".join(path.read_bytes() for path in sources) + repr(tools).encode()
    return hashlib.sha256(content).hexdigest()


def kernel_code(module: str, function: str) -> NativeCode:
    """A function of `kernels`, which stays loaded for the life of the process."""
    with native.LOCK:
        if (module, function) not in _loaded:
            code = _read(path := _path(module, function))
            if code is None:
                code = _compile(module, function)
                _write(path, code)
            source, _, machine_code = code.partition(b"\0")
            _loaded[module, function] = NativeCode(machine_code, _ENTRY, source.decode())
        return _loaded[module, function]


@cache
def kernel_function(module: str, function: str, arguments: int) -> Callable[..., int]:
    """The same for Python to call."""
    return kernel_code(module, function).callable(arguments)


def is_compiled(module: str, function: str) -> bool:
    return (module, function) in _loaded or _read(_path(module, function)) is not None


def _path(module: str, function: str) -> Path:
    return cache_folder() / f"{module}-{function}-{source_digest()[:32]}.bin"


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, code = content[:32], content[32:]
    return code if checksum == _checksum(path, code) else None


def _write(path: Path, code: bytes) -> None:
    with suppress(OSError):  # a cache that cannot be written costs only time
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, _checksum(path, code) + code)


def _compile(module: str, function: str) -> bytes:
    """The LLVM code, which `tailoring` needs; a zero; and the machine code."""
    code = optimised_module(module, function)
    return str(code).encode() + b"\0" + bytes(native.target_machine().emit_object(code))


def optimised_module(module: str, function: str) -> llvm.ModuleRef:
    """A stepping kernel as LLVM code that needs nothing but the C library."""
    from numba import config

    # NUMBA_DISABLE_JIT is for debugging one's own functions: a kernel cannot run in Python.
    asked, config.DISABLE_JIT = config.DISABLE_JIT, 0
    try:
        code = _translate(module, function)
    finally:
        config.DISABLE_JIT = asked
    for value in (*code.functions, *code.global_variables):
        if value.name != _ENTRY and not value.is_declaration:
            value.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(3)
    tuning.loop_vectorization = tuning.loop_unrolling = module not in _WITH_SHORT_LOOPS
    passes = llvm.create_pass_builder(native.target_machine(), tuning)
    passes.getModulePassManager().run(code, passes)
    called = (one.name for one in code.functions if one.is_declaration)
    if foreign := [name for name in called if re.match("numba|NRT|_?Py|_ZN", name)]:
        raise RuntimeError(f"The kernel {module}.{function} still calls {foreign}.")
    return code


def _translate(module: str, function: str) -> llvm.ModuleRef:
    """Numba's LLVM code for a stepping kernel, with a C function that calls it."""
    import numba

    from fracinfer.solver.kernels.runtime.intrinsics import DOUBLES, kernel

    source = getattr(import_module(f"fracinfer.solver.kernels.{module}"), function)
    source = getattr(source, "py_func", source)  # of a kernel that others call too
    are_integers = [one.annotation is int for one in signature(source).parameters.values()]
    types = tuple(numba.int64 if is_integer else DOUBLES for is_integer in are_integers)
    (compiled := kernel(source)).compile(types)
    code = llvm.parse_assembly(compiled.inspect_llvm(types))
    wrapper = _WRAPPER.format(
        name=compiled.overloads[types].fndesc.mangled_name,
        entry=_ENTRY,
        arguments=", ".join(f"{'i64' if i else 'ptr'} %a{k}" for k, i in enumerate(are_integers)),
        failure=native.NO_MEMORY,
    )
    code.link_in(llvm.parse_assembly(wrapper))
    return code
