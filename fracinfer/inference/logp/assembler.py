"""Put compiled calls together as a *program*, which `kernels.logp.program` runs; and print one."""

from bisect import bisect
from collections.abc import Iterable
from typing import Any

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.equations.codegen.native import NativeCode
from fracinfer.solver.kernel_cache import kernel_code
from fracinfer.solver.kernels.logp.records import OPERANDS, PROGRAM_HEADER

# The groups for which it is made, a function's address, and its operands. Each may be an array.
Call = tuple[Any, ...]
BEFORE, AFTER = np.array([-1]), np.array([2**62])  # in place of a group
_LOWEST_ADDRESS = 2**16  # an operand below this is a count


class Assembler:
    """Builds a program, and keeps alive whatever that points to."""

    def __init__(self) -> None:
        self.kept: list[Any] = []
        self.used = 0  # of the working array
        self._starts: list[int] = []
        self._arrays: list[str] = []
        self._functions: dict[int, str] = {}

    def reserve(self, name: str, count: int) -> int:
        """Room in the working array, as an operand. Operands count downwards."""
        self._starts.append(self.used)
        self._arrays.append(name)
        self.used += count
        return -1 - self._starts[-1]

    def rows(self, array: Floats) -> Integers:
        """The address of each row."""
        self.kept.append(np.ascontiguousarray(array, np.float64))
        return self.kept[-1].ctypes.data + 8 * array.shape[1] * np.arange(len(array))

    def function(self, name: str, code: NativeCode) -> int:
        self.kept.append(code)
        self._functions[code.address] = name
        return code.address

    def kernels(self, module: str, names: Iterable[str] = ("forward", "backward")) -> list[int]:
        return [self.function(f"{module}.{name}", kernel_code(module, name)) for name in names]

    def program(self, calls: list[Call], zeroed: int) -> Integers:
        """The calls, group by group. Each run first sets so many of the working array to zero."""
        padded = (np.broadcast_arrays(*one, *[0] * (OPERANDS + 2 - len(one))) for one in calls)
        rows = np.concatenate([np.column_stack(one) for one in padded]).astype(np.int64)
        rows = rows[np.argsort(rows[:, 0], kind="stable"), 1:]
        return np.concatenate([[len(rows), zeroed, self.used, 0], rows.ravel()])

    def listing(self, program: Integers) -> str:
        """A line for each call. Trailing operands that are zero are left out."""

        def operand(code: int) -> str:
            if code >= 0:
                return str(code) if code < _LOWEST_ADDRESS else hex(code)
            k = bisect(self._starts, -1 - code) - 1
            offset = -1 - code - self._starts[k]
            return self._arrays[k] + f"[{offset}:]" * bool(offset)

        return "\n".join(
            f"{self._functions[row[0]]}({', '.join(map(operand, np.trim_zeros(row[1:], 'b')))})"
            for row in program[PROGRAM_HEADER:].reshape(-1, 1 + OPERANDS)
        )
