"""Put compiled calls together as a *program*, which `kernels.logp.program` runs; and print one."""

from bisect import bisect
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.equations.codegen.native import NativeCode
from fracinfer.solver.kernel_cache import kernel_code
from fracinfer.solver.kernels.logp import records as r

# The groups for which it is made, a function's address, and its operands. Each may be an array.
Call = tuple[Any, ...]
BEFORE, AFTER = np.array([-1]), np.array([2**62])  # in place of a group
_LOWEST_ADDRESS = 2**16  # an operand below this is a count
_LINE = r.CALL_HEADER + r.OPERANDS


class EachRow(NamedTuple):
    """In place of a function: call it for so many rows of its first operand, each of this width."""

    function: int
    rows: Any = 1
    width: int = 0


class Assembler:
    """Builds a program, and keeps alive whatever that points to."""

    def __init__(self) -> None:
        self.kept: list[Any] = []
        self.used = self._scratch = 0  # of the working array, and of a thread's scratch array
        self._arrays: dict[int, str] = {}  # by where they start
        self._functions: dict[int, str] = {}

    def reserve(self, name: str, count: int) -> int:
        """Room in the working array, as an operand. Operands count downwards."""
        self._arrays[start := self.used] = name
        self.used += int(count)
        return -1 - start

    def scratch(self, name: str, count: int) -> int:
        """The same for what each group writes before it reads, and no other group needs."""
        self._arrays[start := r.SCRATCH + self._scratch] = name
        self._scratch += int(count)
        return -1 - start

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

    def program(
        self, calls: list[Call], first_groups: Integers, header: dict[int, int]
    ) -> Integers:
        """The calls, group by group. ``header`` has the entries that the calls do not settle."""

        def lines_of(groups: Any, function: Any, *operands: Any) -> Any:
            each = function if isinstance(function, EachRow) else EachRow(function)
            unused = [0] * (r.OPERANDS - len(operands))
            return np.column_stack(np.broadcast_arrays(groups, *each, *operands, *unused))

        lines = np.concatenate([lines_of(*one) for one in calls]).astype(np.int64)
        lines = lines[np.argsort(lines[:, 0], kind="stable")]
        starts = np.searchsorted(lines[:, 0], [*BEFORE, *first_groups, *AFTER, *AFTER + 1])
        self.kept.append(starts := starts.astype(np.int64))
        header = header | {
            r.PROGRAM_SUBJECTS: len(first_groups),
            r.PROGRAM_STARTS: starts.ctypes.data,
            r.PROGRAM_SIZE: self.used,
            r.PROGRAM_SCRATCH: self._scratch + 1,  # so that an empty operand lies within it
        }
        return np.append([header.get(k, 0) for k in range(r.PROGRAM_HEADER)], lines[:, 1:])

    def listing(self, program: Integers) -> str:
        """A line for each call. Trailing operands that are zero are left out."""
        starts, lines = (
            sorted(self._arrays),
            program[r.PROGRAM_HEADER :].reshape(-1, _LINE).tolist(),
        )

        def operand(code: int) -> str:
            if code >= 0:
                return str(code) if code < _LOWEST_ADDRESS else hex(code)
            start = starts[bisect(starts, -1 - code) - 1]
            return self._arrays[start] + f"[{-1 - code - start}:]" * (start != -1 - code)

        def text(function: int, rows: int, width: int, *operands: int) -> str:
            given = ", ".join(map(operand, np.trim_zeros(operands, "b")))
            return f"{self._functions[function]}({given})" + f" for {rows} rows" * (rows > 1)

        return "\n".join(text(*line) for line in lines)
