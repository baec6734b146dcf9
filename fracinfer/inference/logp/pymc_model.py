"""A statistical model as an ordinary PyMC model, on the Op behind `trajectory`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.distribution import support_point

from fracinfer.arrays import Floats
from fracinfer.equations.codegen.calculator import Arithmetic, Calculator
from fracinfer.inference.logp.region import Region
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.likelihood import Likelihood
from fracinfer.inference.model.parameter_space import ParameterSpace
from fracinfer.inference.model.priors import Prior
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.op.pilots import UNCOMPILED
from fracinfer.inference.op.solve_op import Tensor
from fracinfer.inference.op.trajectory import Origin, solved
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.solver.kernels.logp.records import STUDENT

_NEARLY_CERTAIN = 1e-12
_SAME_NAME = "abs cos cosh erf exp gamma log pow sin sinh sqrt tan tanh"
_ARITHMETIC: Arithmetic = {
    **{name: getattr(pt, name) for name in _SAME_NAME.split()},
    "atan": pt.arctan,
    "max": pt.maximum,
    "min": pt.minimum,
    "number": lambda value: pt.as_tensor_variable(np.float64(value)),
}


def build_pymc_model(
    model: StatisticalModel, mesh: Mesh, labels: Sequence[str] | None = None
) -> Any:
    space, times = model.space, np.concatenate([one.times for one in model.schedules])
    has_own = space.own_index.size or any(f.is_by_group for f in space.formulas.values())
    coords: dict[str, Any] = {"group": labels or range(space.groups)} if has_own else {}
    coords |= {f"{path.name}_k": range(path.size) for path in space.paths}
    coords |= {"trajectory_time": times, "trajectory_state": model.equations.states}
    with pm.Model(coords=coords) as result:
        variables = {name: _variable(name, prior) for name, prior in space.shared}
        for name, prior in space.own:
            variables[name] = _variable(name, prior, dims="group")
        known = {name: pt.as_tensor_variable(values) for name, values in space.known.items()}
        calculate = Calculator(known | variables, _ARITHMETIC)
        values = {one.name: calculate(one.expression) for one in space.parameters}
        for one in (one for one in space.parameters if one.is_pooled):
            pm.Deterministic(one.group_name, values[one.name], dims="group")
        for name, formula in space.formulas.items():
            value, dims = calculate(formula.value), ("group",) * formula.is_by_group
            pm.Deterministic(name, value + pt.zeros(space.groups) if dims else value, dims=dims)

        calculate = Calculator(
            {p.symbol.name: values[p.name] for p in space.parameters}, _ARITHMETIC
        )
        entries = [calculate(entry) for entry in model.theta]
        if any(entry.ndim for entry in entries) or space.groups > 1:
            entries = [pt.broadcast_to(entry, (space.groups,)) for entry in entries]
        parts = [pt.stack(entries, axis=-1).reshape((space.groups, len(entries)))]
        for path in space.paths:
            parts.append(path.coefficients(pm.Normal(path.name, dims=("group", f"{path.name}_k"))))
        theta = pt.concatenate(parts, axis=1).ravel()
        y = solved(model.bundle(mesh, gradients=True), theta, Origin(result))
        y = pm.Deterministic("trajectory", y, dims=("trajectory_time", "trajectory_state"))

        for likelihood in model.likelihoods:
            calculate = likelihood.calculator(values, y.ravel(), theta, _ARITHMETIC)
            _observe(likelihood.column, _arguments(likelihood, calculate))
    return result


def confine(model: Any, space: ParameterSpace, region: Region) -> None:
    """Make the model's density that of one mode's part of the posterior."""

    def coordinate(name: str) -> Tensor:
        variable, transform = model[name], model.rvs_to_transforms[model[name]]
        return transform.forward(variable, *variable.owner.inputs) if transform else variable

    every = [coordinate(name) for name, _ in space.variables]
    own = [one.reshape((space.groups, -1)) for one in every[len(space.shared) :]]
    parts = [one[None] for one in every[: len(space.shared)]]
    point = pt.concatenate(parts + ([pt.concatenate(own, axis=1).ravel()] if own else []))
    size = region.centres.shape[1]
    z = (region.whiteners * (point[:size] - region.centres)[:, None]).sum(axis=2)
    logs = region.log_weights - (STUDENT + size) / 2 * pt.log1p((z**2).sum(axis=1) / STUDENT)
    with model:
        pm.Potential("share of the mode", logs[region.own] - pt.logsumexp(logs))


def _arguments(likelihood: Likelihood, calculate: Calculator) -> dict[str, Tensor]:
    """The arguments of a column's noise; with correlated errors, given the last observation."""
    column = likelihood.column
    found = {key: calculate(e) for key, e in likelihood.arguments.items()}
    found["mean"] = calculate(likelihood.mean) + pt.zeros(len(column.time))
    return (
        column.conditional(found | column.observed, _ARITHMETIC) if column.is_correlated else found
    )


def initial_point(space: ParameterSpace) -> Floats:
    """Where PyMC starts its samplers and optimisers, as one row of points."""

    def start(prior: Prior) -> float:
        with pm.Model(model=None):
            return float(support_point(_variable("x", prior)).eval(mode=UNCOMPILED))

    return space.points_of({name: np.full(1, start(prior)) for name, prior in space.variables})


def _variable(name: str, prior: Prior, **options: Any) -> Tensor:
    if prior.is_logarithmic:
        low, high = np.log(prior.support)
        transform = transforms.Chain([transforms.log, transforms.Interval(low, high)])
        options |= {"dist": _log_uniform, "default_transform": transform}
        return pm.CustomDist(name, low, high, **options)
    given = {key: np.float64(value) for key, value in prior.arguments if math.isfinite(value)}
    return getattr(pm, prior.family)(name, **given, **options)


def _log_uniform(low: Tensor, high: Tensor, size: Any) -> Tensor:
    return pt.exp(pm.Uniform.dist(low, high, size=size))


def _observe(column: ObservedColumn, arguments: dict[str, Tensor]) -> None:
    is_count, is_below = column.noise.is_count, column.is_below
    if column.noise.is_positive and is_below.any():
        # A mean of 0 has no logarithm. One that is 9 sigma below the limit is as surely below it.
        mean, far_below = arguments["mean"], column.value * pt.exp(-9 * arguments["sigma"])
        arguments = arguments | {"mean": pt.switch(pt.eq(mean, 0) & is_below, far_below, mean)}
    if is_count:
        # Where a count is certain, as one of 0 at a mean of 0, PyMC's gradient would be NaN.
        mean, is_none = arguments["mean"], (column.value == 0) | is_below
        mean = pt.switch(pt.eq(mean, 0) & is_none, _NEARLY_CERTAIN, mean)
        if "total" in arguments:
            is_all = pt.eq(mean, 1) & pt.eq(arguments["total"], column.value)
            mean = pt.switch(is_all, 1 - _NEARLY_CERTAIN, mean)
        arguments = arguments | {"mean": mean}
    family, keywords = column.noise.pymc(pm, **arguments)
    if not is_below.any():
        family(column.variable, **keywords, observed=column.value)
        return
    # PyMC's censoring includes the bound itself, so a count below 3 is one of at most 2.
    observed = column.observed["value"] - is_count * is_below
    lower = np.where(is_below, observed, -1.0 if is_count else -np.inf)
    lower = lower.astype(np.int64) if is_count else lower
    pm.Censored(
        column.variable, family.dist(**keywords), lower=lower, upper=None, observed=observed
    )
