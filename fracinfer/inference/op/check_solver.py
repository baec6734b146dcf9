"""The solver check for users' own PyMC models."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace, graph_replace
from pytensor.graph.traversal import ancestors, explicit_graph_inputs

from fracinfer.arrays import Floats
from fracinfer.errors import FracinferWarning, InputError, listed, shown
from fracinfer.inference.compat import posterior_of
from fracinfer.inference.diagnostics import Check, check_solver_shift, solver_shift
from fracinfer.inference.op.pilots import UNCOMPILED
from fracinfer.inference.op.solve_op import Locate, Solve, Tensor
from fracinfer.inference.op.trajectory import Origin
from fracinfer.solver.members import members_in_words

_CHECKED = 200
_REMEDY = "Build the trajectory with a smaller step or rtol, and sample again."


class _Pair(NamedTuple):
    """One draw on both meshes."""

    coarse: list[Floats]
    fine: list[Floats]
    failed: set[int]  # the members that the coarse one cannot solve


def check_solver(y: Tensor, draws: Any, *, model: Any = None) -> Check:
    """Solve some draws again on a mesh twice as fine, and see whether the likelihood moves.

    The result is true if the mesh was fine enough; if not, a warning is given as well. Where no
    likelihood depends on ``y``, its own values are held to ten times ``rtol``. A batch also fails
    if any member cannot be solved. Call this for each trajectory of a model.

    Args:
        y: What `trajectory` returned, or any tensor made from it.
        draws: The result of ``pm.sample``, or a Dataset with the dimensions chain and draw.
        model: The PyMC model; by default the one in which ``y`` was built.
    """
    addresses = _addresses([y]) if isinstance(y, Variable) else []
    if not addresses:
        raise InputError(f"y must be a tensor that fi.trajectory returned; got {shown(y)}.")
    origin = getattr(addresses[0].tag, "fracinfer_origin", Origin())
    model = model or origin.model or pm.Model.get_context(error_if_none=False)
    posterior, bundles = posterior_of(draws), {a.owner.op.bundle for a in addresses}
    variables = model.free_RVs if model else list(explicit_graph_inputs([y]))
    density = _log_density(model) if model and (model.observed_RVs or model.potentials) else None
    batches = [v for v in ancestors([y]) if _is_batch(v)]
    failures = [pt.isinf(batch[..., 0, 0]) for batch in batches]
    if density is not None and bundles & {a.owner.op.bundle for a in _addresses([density])}:
        pairs = list(_on_both_meshes([density], failures, variables, bundles, posterior))
        coarse, fine = np.array([(pair.coarse[0], pair.fine[0]) for pair in pairs]).T
        check = check_solver_shift(solver_shift(coarse, fine), _REMEDY)
        failed = [pair.failed for pair in pairs]
    else:
        needed = set(ancestors([y], blockers=variables))
        variables = [variable for variable in variables if variable in needed]
        errors, failed = list[float](), []
        # Each member of a batch is held to its own size, whatever y makes of them.
        outputs = [(batch, -2) for batch in batches] or [(pt.atleast_1d(y), 0)]
        tensors, time_axes = zip(*outputs, strict=True)
        for pair in _on_both_meshes(list(tensors), failures, variables, bundles, posterior):
            errors += map(_relative_error, pair.coarse, pair.fine, time_axes)
            failed.append(pair.failed)
        check = _check_outputs(max(errors), origin.rtol)
    if any(failed):
        check = _failed_members(failed)
    if not check:
        warnings.warn(check.message, FracinferWarning, stacklevel=2)
    return check


def _is_batch(tensor: Tensor) -> bool:
    is_solved = tensor.owner and isinstance(tensor.owner.op, Solve) and tensor.index == 0
    return bool(is_solved and tensor.ndim > 2)


def _addresses(outputs: list[Tensor]) -> list[Tensor]:
    return [v for v in ancestors(outputs) if v.owner and isinstance(v.owner.op, Locate)]


def _log_density(model: Any) -> Tensor:
    """The model's log-density in terms of its free variables themselves, untransformed."""
    values = {}
    for variable in model.free_RVs:
        transform = model.rvs_to_transforms.get(variable)
        value = transform.forward(variable, *variable.owner.inputs) if transform else variable
        values[model.rvs_to_values[variable]] = value
    return graph_replace(model.logp(jacobian=False), values, strict=False)


def _on_both_meshes(
    outputs: list[Tensor],
    failures: list[Tensor],
    variables: list[Tensor],
    bundles: set[Any],
    posterior: xr.Dataset,
) -> Iterator[_Pair]:
    if missing := [variable.name for variable in variables if variable.name not in posterior]:
        raise InputError(
            f"draws lack {listed(missing)}. Pass draws of every free variable, by its name."
        )
    inputs, n = [variable.type() for variable in variables], len(outputs)
    coarse = clone_replace(outputs + failures, dict(zip(variables, inputs, strict=True)))
    ours = [a for a in _addresses(coarse[:n]) if a.owner.op.bundle in bundles]
    fine = clone_replace(coarse[:n], {a: Locate(a.owner.op.bundle.refined())() for a in ours})
    function = pytensor.function(inputs, fine + coarse, mode=UNCOMPILED, on_unused_input="ignore")
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    arrays = [posterior[v.name].transpose("chain", "draw", ...).values for v in variables]
    arrays = [
        a.reshape(count, *a.shape[2:]).astype(v.dtype)
        for a, v in zip(arrays, variables, strict=True)
    ]
    for k in range(0, count, -(-count // _CHECKED)):
        with np.errstate(all="ignore"):
            found = function(*(a[k] for a in arrays))
        failed = {member for flags in found[2 * n :] for member in np.nonzero(flags)[-1].tolist()}
        yield _Pair(found[n : 2 * n], found[:n], failed)


def _relative_error(coarse: Floats, fine: Floats, time_axis: int) -> float:
    floor = np.abs(fine).max(axis=time_axis, keepdims=True) / 1000 + 1e-290
    with np.errstate(all="ignore"):
        errors = np.abs(coarse - fine) / (np.abs(fine) + floor)
    return float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max())


def _check_outputs(worst: float, rtol: float) -> Check:
    message = f"A mesh twice as fine changes the trajectories by a relative {worst:.2g}."
    if worst <= 10 * rtol:
        return Check("solver", True, worst, message)
    return Check("solver", False, worst, f"The mesh is too coarse. {message} {_REMEDY}")


def _failed_members(failed: list[set[int]]) -> Check:
    """The failed check for members that cannot be solved, which a likelihood might miss."""
    message = (
        f"The solve fails for {members_in_words(sorted(set().union(*failed)))} of the batch, in "
        f"{sum(map(bool, failed))} of the {len(failed)} draws that were checked, and gives +inf. "
        "Give those values to fi.solve to see why."
    )
    return Check("solver", False, np.inf, message)
