"""The solver as a tensor, for users' own PyMC models."""

import warnings
from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.basic import Constant, Variable

from fracinfer.equations.model import Model, symbolic
from fracinfer.errors import FracinferWarning, InputError
from fracinfer.inference.op import Locate, Solve, Tensor
from fracinfer.inference.pilots import check_prior_orders, given_pilots, prior_pilots
from fracinfer.inference.stacking import stacked
from fracinfer.solver.accuracy import TRAJECTORY_RTOL, Accuracy, read_accuracy
from fracinfer.solver.arguments import is_classical, read_theta
from fracinfer.solver.batch import FOR_SAMPLING, blind_mesh, choose_mesh, with_tails_covered
from fracinfer.solver.control import Case
from fracinfer.solver.mesh import Resolution
from fracinfer.solver.problem import Bundle, problem_for
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System
from fracinfer.values import finite

_PILOTS, _SHARE_OF_PRIOR, _SHARE_AT_A_STEP = 40, 0.9, 0.75


class Origin:
    """Lets `check_solver` find the PyMC model of a trajectory. It stays out of pickles."""

    def __init__(self, model: Any = None, rtol: float = TRAJECTORY_RTOL) -> None:
        self.model, self.rtol = model, rtol

    def __reduce__(self) -> tuple[object, ...]:
        return Origin, (None, self.rtol)


def trajectory(
    model: Model,
    times: ArrayLike,
    params: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    q: Any = 1.0,
    *,
    t0: float | None = None,
    initial_slope: Any = None,
    inputs: Mapping[str, Any] | None = None,
    rtol: float | None = None,
    atol: float | Mapping[str, float] | None = None,
    step: float | None = None,
    method: str = "auto",
    pilot: Any = None,
) -> Tensor:
    """The solution as a PyTensor tensor (time, state), with exact gradients.

    The arguments are those of `solve`, and any value of ``params``, ``initial``, ``initial_slope``
    or ``q`` may be a scalar tensor. The mesh is fixed now, so that the likelihood is smooth. It
    comes from ``step``, or is chosen to meet ``rtol`` (by default 1e-4) at ``pilot``, or else for
    nine in ten draws from the prior of the enclosing PyMC model. After sampling, call
    `check_solver`. A solve that fails gives +inf throughout, which a sampler rejects.

    Args:
        pilot: Typical values of the tensors, as ``{"alpha": 0.5, "prey": 30, "q": 0.9}`` or
            ``{"params": {...}, "initial": {...}, "q": 0.9}``; or a list of such mappings.
    """
    form = symbolic(model)
    accuracy = read_accuracy(form, method, rtol, atol, step, TRAJECTORY_RTOL)
    if any(isinstance(value, Variable) for value in (times, t0)):
        raise InputError("times and t0 fix the mesh, so they must be numbers, not tensors.")
    schedule = Schedule(times, t0, inputs, form.inputs)
    system, entries = read_theta(form, params, initial, q, initial_slope, _scalar)
    enclosing = pm.Model.get_context(error_if_none=False)
    if enclosing is not None:
        check_prior_orders(system, entries, enclosing)

    if pilot is not None:
        cases = [Case(schedule, theta) for theta in given_pilots(system, entries, pilot)]
        resolution = _mesh_for(cases, 1.0, system, entries, accuracy)
    elif enclosing is not None and (thetas := prior_pilots(entries)) is not None:
        cases = [Case(schedule, theta) for theta in thetas]
        share = _SHARE_OF_PRIOR if step is None else _SHARE_AT_A_STEP
        resolution = _mesh_for(cases[:_PILOTS], share, system, entries, accuracy)
        if step is None and resolution.method == "adams":
            classical = is_classical(system, entries)
            resolution = with_tails_covered(system, cases, accuracy, resolution, classical)
    elif accuracy.step is not None:
        resolution = blind_mesh(system, schedule, accuracy, entries)
    else:
        raise InputError(
            "A trajectory needs its mesh when it is built. Give step=, or pilot= with typical "
            "values of the tensors, or build it inside a PyMC model whose prior can be drawn from."
        )
    bundle = Bundle([problem_for(system, schedule, resolution)])
    return solved(bundle, stacked(entries), Origin(enclosing, accuracy.rtol))


def _mesh_for(
    cases: list[Case], share: float, system: System, entries: list[Any], accuracy: Accuracy
) -> Resolution:
    effort = FOR_SAMPLING._replace(share=share)
    attempt = choose_mesh(system, cases, accuracy, effort, is_classical(system, entries))
    if accuracy.step is None and not attempt.passed:
        warnings.warn(
            f"No affordable mesh meets rtol={accuracy.rtol:g} for more than "
            f"{attempt.share_met:.0%} of the pilot values. Narrow the priors or give pilot=, "
            "and call fi.check_solver after sampling.",
            FracinferWarning,
            stacklevel=3,
        )
    return attempt.resolution


def solved(bundle: Bundle, theta: Tensor, origin: Origin) -> Tensor:
    address = Locate(bundle)()
    address.tag.fracinfer_origin = origin
    return Solve(bundle.shape)(address, theta)[0]


def _scalar(value: Any, what: str) -> Any:
    """A float, or a scalar tensor."""
    if not isinstance(value, Variable):
        return finite(value, what)
    if isinstance(value, Constant):
        return finite(value.data, what)
    if value.type.ndim:
        raise InputError(
            f"{what} must be a scalar, but this tensor has {value.type.ndim} dimension(s). "
            "Index it, as in rates[0], and make one trajectory for each entry."
        )
    return pt.cast(pt.as_tensor_variable(value), "float64")
