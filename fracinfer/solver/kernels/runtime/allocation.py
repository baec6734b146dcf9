"""The working arrays of a kernel."""

import mmap
import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fracinfer.solver.kernels.runtime.intrinsics import (
    DOUBLES,
    Typed,
    address_of,
    doubles,
    integers,
    kernel,
)
from fracinfer.solver.kernels.runtime.pointers import IS_CHECKED, Doubles
from fracinfer.solver.kernels.runtime.records import ALIGNMENT, LANES

_INT32 = ir.IntType(32)
_FEW = 256
_HUGE_PAGE, _MADV_HUGEPAGE = 2**21, 14  # bytes; the constant of <sys/mman.h>
_malloc = types.ExternalFunction("malloc", types.int64(types.intp))
_free = types.ExternalFunction("free", types.void(types.int64))
# Tells the checked mode of an array's address and length, or by -1 of its release.
tag: Any = (
    types.ExternalFunction("fracinfer_tag", types.void(types.int64, types.int64))
    if IS_CHECKED
    else kernel(lambda address, length: None)
)


@intrinsic
def expect_use(typing: Any, array: Any, count: Any) -> Typed:
    """Ask Linux for huge pages behind a long array, as NumPy does and Numba does not.

    Touching small pages for the first time would take a fifth as long as the steps that fill them.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if sys.platform == "linux":
            integer = args[1].type
            kind = ir.FunctionType(_INT32, [integer, integer, _INT32])
            advise = cgutils.get_or_insert_function(builder.module, kind, "madvise")
            with builder.if_then(builder.icmp_signed(">", args[1], integer(_HUGE_PAGE // 4))):
                start = builder.and_(builder.ptrtoint(args[0], integer), integer(-mmap.PAGESIZE))
                size = builder.mul(args[1], integer(8))
                builder.call(advise, [start, size, _INT32(_MADV_HUGEPAGE)])
        return context.get_dummy_value()

    return types.void(DOUBLES, types.int64), emit


@kernel
def allocate(count: int) -> Doubles:
    """Working memory, aligned for fast vectors, to be handed to `release`."""
    block = _malloc(8 * count + ALIGNMENT)  # whose address is kept just before the array
    if not block:
        raise MemoryError
    address = (block + ALIGNMENT) & -ALIGNMENT
    integers(address - 8)[0] = block
    tag(address, count)
    return doubles(address)


@kernel
def zeros(count: int) -> Doubles:
    array = allocate(count)  # for short arrays, C's calloc is several times slower
    expect_use(array, count)
    for k in range(count):
        array[k] = 0.0
    return array


@intrinsic
def stack(typing: Any) -> Typed:
    """Room for `few` in the frame of the kernel that asks for it, and so only until that ends."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(ir.ArrayType(ir.IntType(64), LANES + _FEW))
        room.align = ALIGNMENT  # the equations of a pack rely on it
        block, first = (cgutils.gep_inbounds(builder, room, 0, k) for k in (LANES - 1, LANES))
        builder.store(ir.IntType(64)(0), block)  # so `release` has nothing to free
        return builder.bitcast(first, context.get_value_type(DOUBLES))

    return DOUBLES(), emit


@kernel
def few(room: Doubles, count: int) -> Doubles:
    """`zeros`, on the `stack` if they fit. In a tailored kernel they are then in registers."""
    if count > _FEW or IS_CHECKED:
        return zeros(count)
    for k in range(count):
        room[k] = 0.0
    return room


@intrinsic
def _block_of(typing: Any, array: Any) -> Typed:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        return builder.load(builder.gep(builder.bitcast(args[0], word.as_pointer()), [word(-1)]))

    return types.int64(DOUBLES), emit


@kernel
def _release(array: Doubles) -> None:
    tag(address_of(array), -1)
    if _block_of(array):
        _free(_block_of(array))


@kernel
def release(*arrays: Doubles) -> None:
    for array in arrays:
        _release(array)
