"""The solver as PyTensor Ops.

`Solve` takes the address of a `BatchSolver` as an ordinary input. So the graph that PyTensor
compiles holds no equations, mesh or stepping kernels: it compiles quickly, its cache key need cover
only this file and the solver's layout, and no cached graph can hold a stale model. Nor does it
grow with a batch, whose members are the leading axes of theta.
"""

import hashlib
import math
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import llvmlite.binding as llvm
import numpy as np
import pytensor.tensor as pt
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from pytensor.graph.rewriting.basic import WalkingGraphRewriter, graph_rewriter, node_rewriter
from pytensor.link.c.op import COp
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from fracinfer.solver.discretisation.batch import BatchSolver
from fracinfer.solver.discretisation.discretisation import Bundle
from fracinfer.solver.kernel_cache import source_digest
from fracinfer.solver.kernels.runtime import records
from fracinfer.solver.kernels.runtime.intrinsics import integers

Tensor = Any
_KEY = hashlib.sha256(Path(__file__).read_bytes() + source_digest().encode()).hexdigest()
_at_address: WeakValueDictionary[int, BatchSolver] = WeakValueDictionary()
_linked: dict["Locate", str] = {}  # kept for good, as is the compiled code that points to them
_linking = threading.Lock()
_MISFIT = "The arrays of a trajectory's gradient do not have the shapes of its solve."

_C_HELPERS = """
static npy_int64 *fracinfer_solver(PyArrayObject *address) {
    return (npy_int64 *) *(npy_int64 *) PyArray_DATA(address);
}

static PyArrayObject *fracinfer_renew(PyArrayObject **output, int rank, npy_intp *shape) {
    Py_XDECREF(*output);
    return *output = (PyArrayObject *) PyArray_EMPTY(rank, shape, NPY_FLOAT64, 0);
}

/* Call the function in a slot of the solver with six words: its address, the number of members,
   and the arrays, which the number of tapes precedes if they are three. True if memory ran out. */
static bool fracinfer_call(
    npy_int64 *solver, int slot, npy_int64 members, PyArrayObject **arrays, int count
) {
    PyArrayObject *packed[4] = {};
    npy_int64 words[4] = {};
    int ready = 0;
    while (ready < count && arrays[ready] && (packed[ready] = PyArray_GETCONTIGUOUS(arrays[ready])))
        words[4 - count + ready] = (npy_int64) PyArray_DATA(packed[ready]), ready++;
    if (ready == count && count == 3) words[0] = PyArray_NDIM(arrays[2]) > 1 ? members : 1;
    typedef npy_int64 (*Function)(void *, npy_int64, npy_int64, npy_int64, npy_int64, npy_int64);
    Function function = (Function) solver[slot];
    bool has_failed =
        ready < count || function(solver, members, words[0], words[1], words[2], words[3]);
    for (int k = 0; k < ready; k++) Py_DECREF(packed[k]);
    if (has_failed) PyErr_NoMemory();
    return has_failed;
}
"""


class Locate(Op):
    """The address of a bundle's solver in whichever process runs the graph."""

    __props__ = ("bundle", "is_batch")

    def __init__(self, bundle: Bundle, is_batch: bool = False) -> None:
        self.bundle, self.is_batch = bundle, is_batch
        self.solver = BatchSolver(bundle, is_batch, math.inf if is_batch else 1)
        self._address = np.array(self.solver.address, np.int64)
        _at_address[self.solver.address] = self.solver

    def __reduce__(self) -> tuple[object, ...]:
        return Locate, (self.bundle, self.is_batch)

    def __str__(self) -> str:
        return "FractionalMesh"

    def make_node(self) -> Apply:
        return Apply(self, [], [pt.lscalar()])

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self._address


class _SolverOp(COp):
    """Calls the solver's functions from C, which is the default backend before PyTensor 3."""

    def c_support_code(self, **options: Any) -> str:
        return _C_HELPERS

    def c_code_cache_version(self) -> tuple[int, ...]:
        return (int(_KEY[:15], 16),)


class Solve(_SolverOp):
    """(address, theta) -> (outputs, tape). The tape spares `Adjoint` a second solve.

    Args:
        shape: Of one member's outputs.
        keeps_tape: Of every member. If not, the tape is left unused.
    """

    __props__ = ("shape", "keeps_tape")

    def __init__(self, shape: tuple[int | None, int | None], keeps_tape: bool = True) -> None:
        self.shape, self.keeps_tape = shape, keeps_tape

    def __str__(self) -> str:
        return "FractionalSolve"

    def make_node(self, address: Tensor, theta: Tensor) -> Apply:
        leading = theta.type.shape[:-1]
        shapes = (*leading, *self.shape), (*leading * self.keeps_tape, None)
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in shapes]
        return Apply(self, [address, pt.cast(theta, "float64")], outputs)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        solver = _at_address[int(inputs[0])]
        outputs[0][0], outputs[1][0] = solver.forward(inputs[1], self.keeps_tape)

    def c_code(self, node: Apply, name: str, inputs: Any, outputs: Any, sub: Any) -> str:
        (address, theta), (result, tape) = inputs, outputs
        leading = "".join(f"PyArray_DIM({theta}, {k}), " for k in range(node.inputs[1].ndim - 1))
        return f"""{{
            npy_int64 *solver = fracinfer_solver({address});
            npy_int64 members = PyArray_SIZE({theta}) / solver[{records.BATCH_THETA}];
            npy_intp shape[] = {{
                {leading} solver[{records.BATCH_ROWS}], solver[{records.BATCH_STATES}]
            }};
            npy_intp tape_shape[] = {{{leading * self.keeps_tape} solver[{records.BATCH_TAPE}]}};
            PyArrayObject *arrays[] = {{
                {theta},
                fracinfer_renew(&{result}, {node.outputs[0].ndim}, shape),
                fracinfer_renew(&{tape}, {node.outputs[1].ndim}, tape_shape)
            }};
            if (fracinfer_call(solver, {records.BATCH_FORWARD}, members, arrays, 3)) {sub["fail"]};
        }}"""

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False, False], [True, False]]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], bars: Sequence[Tensor]
    ) -> list[Tensor]:
        tape = (outputs if self.keeps_tape else Solve(self.shape)(*inputs))[1]
        return [DisconnectedType()(), Adjoint()(*inputs, tape, bars[0])]

    L_op = pullback  # its name before PyTensor 3


class Adjoint(_SolverOp):
    """(address, theta, tape, outputs_bar) -> theta_bar"""

    __props__ = ()

    def __str__(self) -> str:
        return "FractionalAdjoint"

    def make_node(self, address: Tensor, theta: Tensor, tape: Tensor, outputs_bar: Tensor) -> Apply:
        return Apply(self, [address, theta, tape, pt.cast(outputs_bar, "float64")], [theta.type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = _at_address[int(inputs[0])].backward(*inputs[1:])

    def c_code(self, node: Apply, name: str, inputs: Any, outputs: Any, sub: Any) -> str:
        address, theta, tape, outputs_bar = inputs
        return f"""{{
            npy_int64 *solver = fracinfer_solver({address});
            npy_int64 members = PyArray_SIZE({theta}) / solver[{records.BATCH_THETA}];
            npy_int64 size = solver[{records.BATCH_ROWS}] * solver[{records.BATCH_STATES}];
            if (PyArray_SIZE({tape}) != members * solver[{records.BATCH_TAPE}]
                || PyArray_SIZE({outputs_bar}) != members * size) {{
                PyErr_SetString(PyExc_ValueError, "{_MISFIT}");
                {sub["fail"]};
            }}
            PyArrayObject *arrays[] = {{
                {theta}, {tape}, {outputs_bar},
                fracinfer_renew(&{outputs[0]}, PyArray_NDIM({theta}), PyArray_DIMS({theta}))
            }};
            if (fracinfer_call(solver, {records.BATCH_BACKWARD}, members, arrays, 4)) {sub["fail"]};
        }}"""

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], bars: Sequence[Tensor]
    ) -> list[Tensor]:
        reason = (
            "fi.trajectory has first derivatives only. Take finite differences of its gradient."
        )
        return [grad_not_implemented(self, k, value, reason) for k, value in enumerate(inputs)]

    L_op = pullback


@_vectorize_node.register(Solve)
def _vectorize_solve(op: Solve, node: Apply, address: Tensor, theta: Tensor) -> Apply:
    return op.make_node(address, theta)


@_vectorize_node.register(Adjoint)
def _vectorize_adjoint(op: Adjoint, node: Apply, address: Tensor, *arrays: Tensor) -> Apply:
    """Give all the arrays the same leading axes. In a Jacobian only one has gained them."""
    theta, tape, outputs_bar = arrays
    leading = pt.broadcast_shape(theta[..., 0], tape[..., 0], outputs_bar[..., 0, 0])
    broadcast = [
        pt.broadcast_to(array, (*leading, *tuple(array.shape)[-own:]))
        for array, own in zip(arrays, (1, 1, 2), strict=True)
    ]
    return op.make_node(address, *broadcast)


@node_rewriter([Solve])
def _drop_unused_tape(fgraph: Any, node: Apply) -> dict[Tensor, Tensor] | None:
    """Keep no tapes where no gradient follows: those of all draws would not fit in memory."""
    if not isinstance(node.op, Solve) or not node.op.keeps_tape or fgraph.clients[node.outputs[1]]:
        return None
    return {node.outputs[0]: Solve(node.op.shape, keeps_tape=False)(*node.inputs)[0]}


@graph_rewriter
def _prepare_for_jax(fgraph: Any) -> None:
    """Register the Ops with JAX when a graph first goes there, to spare others its import."""
    from fracinfer.inference.op import in_jax, jax_special

    in_jax.register(Locate, Solve, Adjoint)
    if any(isinstance(node.op, Solve) for node in fgraph.apply_nodes):
        jax_special.register()
        jax_special.guard_normal_tails(fgraph)


optdb.register(
    "fracinfer_drop_unused_tape",
    WalkingGraphRewriter(_drop_unused_tape),
    *("fast_run", "fast_compile", "jax"),
    position=49.1,  # after the merging of equal nodes, one of which may have a gradient
)
optdb.register("fracinfer_prepare_for_jax", _prepare_for_jax, "jax", position=-1)


@register_funcify_and_cache_key(Locate)
def _locate_in_numba(op: Locate, node: Any = None, **kwargs: Any) -> tuple[Any, str]:
    """Give the address as a linker symbol, which cached code looks up afresh when loaded."""
    with _linking:
        if op not in _linked:
            _linked[op] = f"fracinfer_bundle_{len(_linked)}"
            llvm.add_symbol(_linked[op], op.solver.address)
    name = _linked[op]

    @intrinsic
    def linked_address(typing: Any) -> tuple[Any, Any]:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            module = builder.module
            symbol = module.globals.get(name) or ir.GlobalVariable(module, ir.IntType(8), name)
            return builder.ptrtoint(symbol, ir.IntType(64))

        return types.int64(), emit

    @numba_njit
    def locate() -> Any:
        return np.array(linked_address())

    return locate, f"{_KEY}_{name}"


@register_funcify_and_cache_key(Solve)
def _solve_in_numba(op: Solve, node: Any = None, **kwargs: Any) -> tuple[Any, str]:
    axes, tape_axes = node.inputs[1].ndim - 1, node.outputs[1].ndim - 1

    @numba_njit
    def solve(address: Any, theta: Any) -> Any:
        solver, theta = address.item(), np.ascontiguousarray(theta)
        header = integers(solver)
        own = header[records.BATCH_ROWS], header[records.BATCH_STATES]
        outputs = np.empty(theta.shape[:axes] + own)
        tape = np.empty(theta.shape[:tape_axes] + (header[records.BATCH_TAPE],))
        members = theta.size // header[records.BATCH_THETA]
        arguments = solver, members, members if tape_axes else 1, theta, outputs, tape
        if _call_with_arrays(header[records.BATCH_FORWARD], arguments):
            raise MemoryError
        return outputs, tape

    return solve, f"{_KEY}_solve_{axes}_{tape_axes}"


@register_funcify_and_cache_key(Adjoint)
def _adjoint_in_numba(op: Adjoint, node: Any = None, **kwargs: Any) -> tuple[Any, str]:
    @numba_njit
    def adjoint(address: Any, theta: Any, tape: Any, outputs_bar: Any) -> Any:
        solver, theta_bar = address.item(), np.empty(theta.shape)
        header = integers(solver)
        members = theta.size // header[records.BATCH_THETA]
        size = header[records.BATCH_ROWS] * header[records.BATCH_STATES]
        if tape.size != members * header[records.BATCH_TAPE] or outputs_bar.size != members * size:
            raise ValueError(_MISFIT)
        theta, tape = np.ascontiguousarray(theta), np.ascontiguousarray(tape)
        arguments = solver, members, theta, tape, np.ascontiguousarray(outputs_bar), theta_bar
        if _call_with_arrays(header[records.BATCH_BACKWARD], arguments):
            raise MemoryError
        return theta_bar

    return adjoint, f"{_KEY}_adjoint_{node.inputs[1].ndim}"


@intrinsic
def _call_with_arrays(typing: Any, function: Any, arguments: Any) -> tuple[Any, Any]:
    """Call a C function. Passing arrays, and not addresses, keeps them alive meanwhile."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        for k, kind in enumerate(arguments):
            if isinstance(kind, types.Array):
                values[k] = context.make_array(kind)(context, builder, values[k]).data
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.int64(types.int64, arguments), emit
