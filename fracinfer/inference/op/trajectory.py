"""The solver as a tensor, for users' own PyMC models."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm
from numpy.typing import ArrayLike
from pytensor.graph.basic import Constant, Variable

from fracinfer.equations.doses import Dose, read_doses, with_own_slots
from fracinfer.equations.inputs import as_tensor
from fracinfer.equations.model import Model, plain_model
from fracinfer.errors import FracinferWarning, InputError
from fracinfer.inference.op.batch_mesh import mesh_for_members, one_from_each
from fracinfer.inference.op.free_doses import FreeDoses
from fracinfer.inference.op.free_inputs import FreeInputs
from fracinfer.inference.op.pilots import (
    check_prior_orders,
    given_pilots,
    known_pilot,
    prior_pilots,
)
from fracinfer.inference.op.solve_op import Locate, Solve, Tensor
from fracinfer.inference.op.stacking import theta_of
from fracinfer.solver import arguments
from fracinfer.solver.discretisation.discretisation import Bundle, discretise
from fracinfer.solver.error_control.accuracy import TRAJECTORY_RTOL, read_accuracy
from fracinfer.solver.error_control.budget import FOR_DRAWS, Pilot
from fracinfer.solver.error_control.chooser import choose_mesh
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import system_for

_SHARE_OF_PRIOR, _SHARE_AT_A_STEP = 0.9, 0.75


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
    doses: Sequence[Dose] | None = None,
    rtol: float | None = None,
    atol: float | Mapping[str, float] | None = None,
    step: float | None = None,
    method: str = "auto",
    pilot: Any = None,
) -> Tensor:
    """The solution as a PyTensor tensor (time, state), with exact gradients.

    The arguments are those of `solve`, and any value of ``params``, ``initial``, ``initial_slope``
    or ``q`` may be a tensor. An input's values and a dose's amounts may be tensors.

    A vector among the first four makes a batch, which is one Op, and the result is then
    (batch, time, state). Its members share their times, inputs, doses and mesh.

    The mesh is chosen now. It comes from ``step``, or meets ``rtol`` (by default 1e-4) at
    ``pilot``, or else for nine in ten draws from the prior of the enclosing PyMC model. It is
    frozen if that is cheap. Sharp events, and values that it cannot serve, get steps of their own
    in each solve. After sampling, call `check_solver`. A solve that fails gives +inf throughout,
    which a sampler rejects; in a batch, only the member that failed does.

    Args:
        pilot: Typical values of the tensors, as ``{"alpha": 0.5, "prey": 30, "q": 0.9}`` or
            ``{"params": {...}, "initial": {...}, "q": 0.9}``; or a list of such mappings.
            An input's typical values go under its name, and a dose's under ``dose_<state>``.
            A vector takes one value for all its members, or one for each.
    """
    plain = plain_model(model)
    accuracy = read_accuracy(plain, method, rtol, atol, step, TRAJECTORY_RTOL)
    if any(isinstance(value, Variable) for value in (times, t0)):
        raise InputError("times and t0 fix the mesh, so they must be numbers, not tensors.")
    free, doses = FreeInputs(plain, inputs, times, t0), read_doses(doses, plain, may_be_free=True)
    dosing, tails = with_own_slots(doses, plain.states), (FreeDoses(doses), free)
    schedule = Schedule(times, t0, free.with_bases, plain.inputs, dosing)
    system, entries = arguments.read_theta(
        free.plain, params, initial, q, initial_slope, _read_entry
    )
    system = system_for(system.plain, system.orders, arguments.orders_at_one(system, entries))
    theta = theta_of(entries, [tensor for tail in tails for tensor in tail.tensors])
    enclosing = pm.Model.get_context(error_if_none=False)
    if enclosing is not None:
        check_prior_orders(system, entries, enclosing)

    budget, members = FOR_DRAWS, (theta.ndim > 1 and theta.type.shape[0]) or 1
    if pilot is not None:
        pilots = given_pilots(system, entries, tails, pilot)
    elif enclosing is not None and (draws := prior_pilots(theta)) is not None:
        pilots, members = draws[:1], draws.shape[1]  # enough for a batch in which nothing is random
        if members == 1 or (draws != draws[0]).any():
            pilots = one_from_each(draws)[:, None]
            budget = budget._replace(share=_SHARE_OF_PRIOR if step is None else _SHARE_AT_A_STEP)
    elif step is not None:
        amounts = [a for d in doses if isinstance(d.amounts, tuple) for a in d.amounts]
        pilots = known_pilot(system, entries, amounts, len(entries) + schedule.coefficients)
    else:
        raise InputError(
            "A trajectory needs its mesh when it is built. Give step=, or pilot= with typical "
            "values of the tensors, or build it inside a PyMC model whose prior can be drawn from."
        )
    classical, members = arguments.is_classical(system, entries), max(members, pilots.shape[1])
    arguments.require_room(members, len(schedule.times) * system.states)
    if pilots.shape[1] > 1:
        choice = mesh_for_members(system, schedule, pilots, accuracy, classical)
    else:
        each = [Pilot(schedule, one) for one in pilots[:, 0]]
        choice = choose_mesh(system, each, accuracy, budget, is_classical=classical)
    if step is None and not choice.passed:
        remedy = "Narrow the priors or give pilot=, and call fi.check_solver after sampling."
        warnings.warn(f"{choice.reason} {remedy}", FracinferWarning, stacklevel=2)
    discretisation = discretise(system, schedule, choice.mesh)
    arguments.require_room(members, discretisation.tape_size)
    return solved(
        Bundle([discretisation], is_tailored=True), theta, Origin(enclosing, accuracy.rtol)
    )


def solved(bundle: Bundle, theta: Tensor, origin: Origin) -> Tensor:
    address = Locate(bundle, theta.ndim > 1)()
    address.tag.fracinfer_origin = origin
    return Solve(bundle.shape)(address, theta)[0]


def _read_entry(value: Any, what: str) -> Any:
    """An argument as numbers, or as a scalar or a vector tensor."""
    if isinstance(value, Constant):
        return arguments.read_numbers(value.data, what)
    if (tensor := as_tensor(value)) is None:
        return arguments.read_numbers(value, what)
    arguments.require_one_dimension(tensor.ndim, what)
    return tensor
