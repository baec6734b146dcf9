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
from fracinfer.solver.kernels.runtime.records import ALIGNMENT

_INT32 = ir.IntType(32)
_HUGE_PAGE, _MADV_HUGEPAGE = 2**21, 14  # bytes; the constant of <sys/mman.h>
_calloc = types.ExternalFunction("calloc", types.int64(types.intp, types.intp))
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
def _aligned(block: int, count: int) -> Doubles:
    """An array within a block, aligned for fast vectors. ``block`` is kept just before it."""
    if not block:
        raise MemoryError
    address = (block + ALIGNMENT) & -ALIGNMENT
    integers(address - 8)[0] = block
    tag(address, count)
    return doubles(address)


@kernel
def allocate(count: int) -> Doubles:
    """Working memory, to be handed to `release`."""
    return _aligned(_malloc(8 * count + ALIGNMENT), count)


@kernel
def zeros(count: int) -> Doubles:
    return _aligned(_calloc(8 * count + ALIGNMENT, 1), count)


@kernel
def release(*arrays: Doubles) -> None:
    for array in arrays:
        tag(address_of(array), -1)
        _free(integers(address_of(array) - 8)[0])
