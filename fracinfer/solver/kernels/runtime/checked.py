"""The checked mode, ``FRACINFER_CHECKED=1``: an index out of bounds raises an error. Linux only.

A table holds a one-byte *tag* for every 8 bytes of the address space. All the elements of an array
have the same tag, and memory that is not known has 0. A pointer may reach only its own tag.
"""

import ctypes
import inspect
import mmap
import operator
import sys
import weakref
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.lowering import BaseLower
from numba.extending import lower_builtin, models, register_model

from fracinfer.equations.codegen.native import FAULTS

_WORDS, _NO_RESERVE = 2**45, 0x4000  # only the pages that are written take memory
_tags = mmap.mmap(-1, _WORDS, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _NO_RESERVE)
_lengths: dict[int, int] = {}
_BYTE, _WORD = ir.IntType(8), ir.IntType(64)


@ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)
def _tag(address: int, length: int) -> None:
    """Tag a new array; or, with a length of -1, forget one that is released."""
    start, is_new = address // 8, length >= 0
    length = _lengths[start] = length if is_new else _lengths[start]
    _tags[start : start + length] = bytes([1 + start % 251 if is_new else 0]) * length


@ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_int64)
def _fault(place: bytes, index: int) -> None:
    FAULTS.append(f"The index {index} is out of bounds at {place.decode()}")
    print(FAULTS[-1], file=sys.stderr)  # a sampler or PyTensor would report only a MemoryError


llvm.add_symbol("fracinfer_tags", ctypes.addressof(ctypes.c_char.from_buffer(_tags)))
llvm.add_symbol("fracinfer_tag", ctypes.cast(_tag, ctypes.c_void_p).value)
llvm.add_symbol("fracinfer_fault", ctypes.cast(_fault, ctypes.c_void_p).value)


def tag_array(array: Any) -> None:
    """Tag the NumPy array that owns this memory, for as long as it lives."""
    owner = array if array.base is None else array.base
    is_owner = isinstance(owner, np.ndarray) and owner.flags.owndata and owner.size
    if is_owner and not _tags[owner.ctypes.data // 8]:
        _tag(owner.ctypes.data, owner.nbytes // 8)
        weakref.finalize(owner, _tag, owner.ctypes.data, -1).atexit = False


def element(context: Any, builder: Any, array: Any, index: Any, width: int = 1) -> Any:
    """Emit the address of ``array[index]``, and a check of ``width`` elements from there."""
    module, address = builder.module, builder.gep(array, [index])
    tags = module.globals.get("fracinfer_tags") or ir.GlobalVariable(
        module, _BYTE, "fracinfer_tags"
    )

    def tag_of(pointer: Any) -> Any:
        word = builder.lshr(builder.ptrtoint(pointer, _WORD), _WORD(3))
        return builder.load(builder.gep(tags, [builder.and_(word, _WORD(_WORDS - 1))]))

    own, last = tag_of(array), builder.gep(address, [_WORD(width - 1)])
    differences = builder.or_(builder.xor(own, tag_of(address)), builder.xor(own, tag_of(last)))
    is_outside = builder.and_(*(cgutils.is_true(builder, one) for one in (own, differences)))
    with builder.if_then(is_outside, likely=False):
        callers = (frame.frame.f_locals.get("self") for frame in inspect.stack(0))
        line = next(one for one in callers if isinstance(one, BaseLower)).loc
        source = line.get_lines()[line.line - 1].strip()
        place = context.insert_const_string(module, f"{line.filename}:{line.line}: {source}")
        kind = ir.FunctionType(ir.VoidType(), [place.type, _WORD])
        builder.call(
            cgutils.get_or_insert_function(module, kind, "fracinfer_fault"), [place, index]
        )
        context.call_conv.return_user_exc(builder, IndexError)
    return address


class CheckedPointer(types.CPointer):
    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype)
        self.name = f"checked {dtype}*"


register_model(CheckedPointer)(models.PointerModel)


@lower_builtin(operator.getitem, CheckedPointer, types.Integer)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(element(context, builder, *args))


@lower_builtin(operator.setitem, CheckedPointer, types.Integer, types.Any)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> None:
    builder.store(args[2], element(context, builder, *args[:2]))
