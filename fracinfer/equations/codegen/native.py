"""Expressions to machine code, through LLVM.

A model compiles in milliseconds this way, so its code is never kept on disk and cannot go stale.
"""

import ctypes
import math
import re
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import sympy as sp
from llvmlite import ir

from fracinfer.equations.codegen.adjoints import Indexed, Names, positions
from fracinfer.equations.codegen.calculator import SPECIAL, Arithmetic, Calculator

_DOUBLE, _DONE = ir.DoubleType(), ir.IntType(64)(0)
_C_LIBRARY = ("atan", "cosh", "erf", "exp", "log", "pow", "sinh", "tan", "tanh")
_BLOCK = 80  # instructions
_PREFIX = "fracinfer_"
LOCK = threading.RLock()
NO_MEMORY = -1  # what a C function of ours returns if it cannot allocate its arrays
FAULTS: list[str] = []  # where it had an index out of bounds instead, in the checked mode


class Output(NamedTuple):
    """An array to write: an expression for each position that is touched."""

    entries: Mapping[Any, sp.Expr]  # by an int or an `Indexed`
    accumulate: bool = False
    into: int | None = None  # an input to write to, in the place of an argument of its own


class NativeCode:
    """One C function in memory. It stays there for as long as this object lives.

    ``source`` is its LLVM code, by which it can be compiled into a caller.
    """

    def __init__(self, object_code: bytes, name: str, source: str = "") -> None:
        self.name, self.source = name, source
        with LOCK:
            _supply_special_functions()
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address(name)

    def callable(self, arguments: int) -> Callable[..., int]:
        """The function for Python to call, with that many addresses."""
        function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * arguments)(self.address)

        def call(*addresses: Any) -> int:
            if (status := function(*addresses)) == NO_MEMORY:
                if FAULTS:
                    raise IndexError(FAULTS.pop())
                raise MemoryError("The solver cannot allocate its working arrays.")
            return int(status)

        return call


def processor() -> tuple[str, str]:
    """The name and the features of the processor that code is compiled for."""
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # The relocation model that Numba's just-in-time compiler uses on each architecture.
    reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, opt=3, reloc=reloc, jit=True)


def compile_expressions(
    inputs: Sequence[Names],
    outputs: Sequence[Output],
    known: Mapping[sp.Expr, tuple[int, int]] | None = None,
    lanes: int = 1,
) -> NativeCode:
    """Compile ``int64 f(double *input, ..., double *output, ...)``, which returns 0.

    Each entry of ``inputs`` names, in order, the symbols whose values that array holds, or
    maps them to their positions. No entry that is written may also be read. The values of the
    expressions ``known`` are not computed, but read from that input at that position.
    With several ``lanes``, each entry of every array is a vector of that many independent numbers.
    """
    module = ir.Module()
    module.triple = llvm.get_process_triple()
    count = len(inputs) + sum(output.into is None for output in outputs)
    kind = ir.VectorType(_DOUBLE, lanes) if lanes > 1 else _DOUBLE
    signature = ir.FunctionType(_DONE.type, [ir.PointerType(kind)] * count)
    function = ir.Function(module, signature, "expressions")
    builder = ir.IRBuilder(function.append_basic_block())

    def element(array: Any, index: int | Indexed) -> Any:
        if isinstance(index, Indexed):
            start = _lane(builder, loads[index.start].value, 0)  # the same in all
            array = builder.gep(array, [builder.fptosi(start, ir.IntType(64))])
            index = index.offset
        return builder.gep(array, [ir.IntType(64)(index)])

    class Loads(dict[str, _Register]):
        def __missing__(self, name: str) -> _Register:
            self[name] = _Register(builder, builder.load(element(*places[name])))
            return self[name]

    places = {
        name: (array, index)
        for array, names in zip(function.args, inputs, strict=False)
        for name, index in positions(names).items()
    }
    loads = Loads()
    calculate = Calculator(loads, _arithmetic(builder, lanes))
    for expression, (which, index) in (known or {}).items():
        place = element(function.args[which], index)
        calculate.known[expression] = _Register(builder, builder.load(place))
    own_arrays = iter(function.args[len(inputs) :])
    for output in outputs:
        array = next(own_arrays) if output.into is None else function.args[output.into]
        for index, expression in output.entries.items():
            result = calculate(sp.S(expression, strict=True))
            if output.accumulate:
                result += _Register(builder, builder.load(element(array, index)))
            builder.store(result.value, element(array, index))
            if len(builder.block.instructions) > _BLOCK:
                _start_block(builder, array)
                loads.clear()  # loading again is cheaper than spilling
    builder.ret(_DONE)
    with LOCK:
        code = target_machine().emit_object(llvm.parse_assembly(source := str(module)))
        return NativeCode(code, function.name, source)


def _start_block(builder: Any, array: Any) -> None:
    """Begin a new block of instructions, as LLVM takes quadratic time over a long one."""
    with builder.if_then(builder.icmp_unsigned("==", array, array.type(None)), likely=False):
        builder.ret(_DONE)


class _Register(NamedTuple):
    builder: Any
    value: Any

    def _combine(self, instruction: str, other: "_Register") -> "_Register":
        emit = getattr(self.builder, instruction)
        return _Register(self.builder, emit(self.value, other.value, flags=["contract"]))

    def __add__(self, other: "_Register") -> "_Register":  # type: ignore[override]
        return self._combine("fadd", other)

    def __mul__(self, other: "_Register") -> "_Register":  # type: ignore[override]
        return self._combine("fmul", other)

    def __truediv__(self, other: "_Register") -> "_Register":
        return self._combine("fdiv", other)


def _lane(builder: Any, value: Any, k: int) -> Any:
    return value if value.type == _DOUBLE else builder.extract_element(value, ir.IntType(32)(k))


def _arithmetic(builder: Any, lanes: int) -> Arithmetic:
    zero = _DOUBLE(0)

    def call(name: str, *arguments: Any) -> Any:
        declared = builder.module.globals.get(name) or ir.Function(
            builder.module, ir.FunctionType(_DOUBLE, [a.type for a in arguments]), name
        )
        return builder.call(declared, arguments)

    def special(name: str, *arguments: Any) -> Any:
        return call(special_symbol(name), *arguments, ir.IntType(32)(0))

    @cache
    def sine_and_cosine(x: Any) -> tuple[Any, Any]:
        """Both at once: LLVM makes one call of them, and drops whichever is not used."""
        return call("llvm.sin.f64", x), call("llvm.cos.f64", x)

    def pick(comparison: str, a: Any, b: Any) -> Any:
        """The larger or the smaller, and NaN if either is: a NaN must reach the solver."""
        chosen = builder.select(builder.fcmp_ordered(comparison, a, b), a, b)
        return builder.select(builder.fcmp_unordered("uno", a, a), a, chosen)

    def step(x: Any) -> Any:
        rest = builder.select(builder.fcmp_ordered("<", x, zero), zero, _DOUBLE(0.5))
        return builder.select(builder.fcmp_ordered(">", x, zero), _DOUBLE(1), rest)

    def within(x: Any, low: Any, high: Any) -> Any:
        outside = builder.or_(builder.fcmp_ordered("<", x, low), builder.fcmp_ordered(">", x, high))
        return builder.select(outside, _DOUBLE(math.nan), x)

    def on_registers(emit: Callable[..., Any]) -> Callable[..., _Register]:
        def lane_by_lane(*arguments: Any) -> _Register:
            each = [emit(*(_lane(builder, a.value, k) for a in arguments)) for k in range(lanes)]
            return together(each)

        return lane_by_lane

    def together(values: list[Any]) -> _Register:
        vector = ir.VectorType(_DOUBLE, lanes)(ir.Undefined) if lanes > 1 else values[0]
        for k, value in enumerate(values if lanes > 1 else ()):
            vector = builder.insert_element(vector, value, ir.IntType(32)(k))
        return _Register(builder, vector)

    emitters: Arithmetic = {
        **{name: partial(call, name) for name in _C_LIBRARY},
        **{name: partial(special, name) for name in SPECIAL},
        "abs": partial(call, "llvm.fabs.f64"),
        "cos": lambda x: sine_and_cosine(x)[1],
        "gamma": partial(call, "tgamma"),
        "max": partial(pick, ">"),
        "min": partial(pick, "<"),
        "sin": lambda x: sine_and_cosine(x)[0],
        "sqrt": partial(call, "llvm.sqrt.f64"),
        "step": step,
        "unless_zero": lambda x, v: builder.select(builder.fcmp_ordered("==", x, zero), zero, v),
        "within": within,
    }
    arithmetic = {name: on_registers(emit) for name, emit in emitters.items()}
    return arithmetic | {"number": lambda x: together([_DOUBLE(x)] * lanes)}


def special_symbol(name: str) -> str:
    """The linker's name for one of SciPy's functions. It takes a spare integer last."""
    _supply_special_functions()
    return _PREFIX + name


@cache
def _supply_special_functions() -> None:
    """Let compiled code call the functions of SciPy that the C library lacks."""
    from scipy.special import cython_special

    api, capsule = ctypes.pythonapi, ctypes.py_object
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, capsule)(("PyCapsule_GetName", api))
    open_up = ctypes.PYFUNCTYPE(ctypes.c_void_p, capsule, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    for exported, function in cython_special.__pyx_capi__.items():
        name, signature = re.sub(r"^__pyx_fuse_[0-9_]+", "", exported), name_of(function)
        if name in SPECIAL and re.match(rb"double \((double, )+int", signature):
            llvm.add_symbol(_PREFIX + name, open_up(function, signature))
