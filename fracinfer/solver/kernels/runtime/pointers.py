"""How Python hands arrays and records to machine code. Nothing here loads Numba."""

import ctypes
import os
from functools import cache
from typing import Any, Protocol, Self, TypeVar, cast, get_type_hints

import numpy as np
from numpy.typing import NDArray

IS_CHECKED = bool(os.environ.get("FRACINFER_CHECKED"))
if IS_CHECKED:
    from fracinfer.solver.kernels.runtime.checked import tag_array

Number = TypeVar("Number", int, float)


class Pointer(Protocol[Number]):
    """The address of an element of an array, whose length it does not know."""

    def __getitem__(self, index: int) -> Number: ...
    def __setitem__(self, index: int, value: Number) -> None: ...


Doubles = Pointer[float]
Integers = Pointer[int]
Function = int  # the address of machine code
Address = int  # of another record


class Record:
    """A C structure with a field of 8 bytes for each annotation, those of the last base first.

    Python fills it by `set`, and passes its ``address``. Kernels read the fields as attributes.
    """

    def __init__(self, **fields: Any) -> None:
        self._fields = fields_of(cast(Any, type(self)))
        self._words = np.zeros(len(self._fields), np.int64)
        self._kept: list[object] = []  # what the fields point to
        self.address = self._words.ctypes.data
        self.set(**fields)

    def copy(self, **fields: Any) -> Self:
        """A record with these fields changed."""
        other = type(self)()
        other._words[:], other._kept = self._words, [self]
        other.set(**fields)
        return other

    def set(self, **fields: Any) -> None:
        for name, value in fields.items():
            place, kind = self._fields[name]
            if isinstance(value, np.ndarray):
                value = np.ascontiguousarray(value, np.int64 if kind == Integers else np.float64)
            if isinstance(value, np.ndarray) or hasattr(value, "address"):  # a record, or code
                self._kept.append(value)
                value = to_address(value) if isinstance(value, np.ndarray) else value.address
            (self._words.view(np.float64) if kind is float else self._words)[place] = value


@cache
def fields_of(record: Any) -> dict[str, tuple[int, Any]]:
    """The position and the type of each field."""
    return {name: (k, kind) for k, (name, kind) in enumerate(get_type_hints(record).items())}


def to_address(array: NDArray[Any]) -> int:
    if IS_CHECKED:
        tag_array(array)
    return array.ctypes.data


def to_write(array: NDArray[Any]) -> Any:
    """Like `to_read`, it avoids `to_address`, which costs as much as a small solve."""
    if IS_CHECKED:
        tag_array(array)
    return ctypes.byref(ctypes.c_char.from_buffer(array))


def to_read(array: NDArray[Any]) -> Any:
    array = np.asarray(array, np.float64)
    return to_write(array.flatten()) if IS_CHECKED and array.size else array.tobytes()
