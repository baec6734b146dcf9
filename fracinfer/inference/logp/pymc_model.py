"""A statistical model as an ordinary PyMC model, on the Op behind `trajectory`."""

import math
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
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace
from fracinfer.inference.model.unknowns.priors import Prior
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


def build_pymc_model(model: StatisticalModel, mesh: Mesh) -> Any:
    space, times = model.space, np.concatenate([one.times for one in model.schedules])
    grouping, coords = space.grouping, dict[str, Any]()
    if space.own_index.size or any(one.is_by_group for one in space.formulas.values()):
        coords["group"] = grouping.subject_labels or range(space.subjects)
    if any(map(space.is_by_occasion, space.computed.values())):
        coords["occasion"] = grouping.labels
    coords |= {f"{path.name}_k": range(grouping.occasions * path.size) for path in space.paths}
    coords |= {"trajectory_time": times, "trajectory_state": model.lowered.plain.states}
    with pm.Model(coords=coords) as result:
        variables = {name: _variable(name, prior) for name, prior in space.shared}
        for name, prior in space.own:
            variables[name] = grouping.by_group(_variable(name, prior, dims="group"))
        known = {name: pt.as_tensor_variable(values) for name, values in space.known.items()}
        calculate = Calculator(known | variables, _ARITHMETIC)
        values = {one.name: calculate(one.expression) for one in space.parameters}
        for name, expression in space.computed.items():
            value, zeros = calculate(expression), pt.zeros(space.groups)
            if name in space.formulas and not space.formulas[name].is_by_group:
                pm.Deterministic(name, value)
            elif space.is_by_occasion(expression):
                pm.Deterministic(name, value + zeros, dims="occasion")
            else:
                pm.Deterministic(name, grouping.by_subject(value + zeros), dims="group")

        calculate = Calculator(
            {p.symbol.name: values[p.name] for p in space.parameters}, _ARITHMETIC
        )
        entries = [calculate(entry) for entry in model.theta]
        if any(entry.ndim for entry in entries) or space.groups > 1:
            entries = [pt.broadcast_to(entry, (space.groups,)) for entry in entries]
        parts = [pt.stack(entries, axis=-1).reshape((space.groups, len(entries)))]
        for path in space.paths:
            z = pm.Normal(path.name, dims=("group", f"{path.name}_k"))
            parts.append(path.coefficients(grouping.paths_by_group(z, path.size)[0]))
        theta = pt.concatenate(parts, axis=1).ravel()
        for doses in model.moving_doses:
            theta = pt.set_subtensor(theta[doses.places], doses.amounts(values, theta, _ARITHMETIC))
        y = solved(model.bundle(mesh, gradients=True, is_tailored=True), theta, Origin(result))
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
    own = [one.reshape((space.subjects, -1)) for one in every[len(space.shared) :]]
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
    if not column.is_censored.any():
        family(column.variable, **keywords, observed=column.value)
        return
    # PyMC's censoring includes the bound itself, so a count below 3 is one of at most 2.
    observed = column.observed["value"] - is_count * is_below
    is_between, is_above = np.isfinite(column.far), column.far == np.inf
    top = np.where(is_between, np.maximum(observed, column.far), observed)
    lower = np.where(is_below | is_between, top, -1.0 if is_count else -np.inf)
    lower = lower.astype(np.int64) if is_count else lower
    upper = np.where(is_above, observed, np.inf) if is_above.any() else None
    pm.Censored(column.variable, family.dist(**keywords), lower=lower, upper=upper, observed=top)
    if is_between.any():  # take away what lies below both limits
        own = {key: (value + pt.zeros(len(top)))[is_between] for key, value in keywords.items()}
        ends = np.minimum(observed, column.far)[is_between], top[is_between]
        low, high = (pm.logcdf(family.dist(**own), end) for end in ends)
        pm.Potential(f"{column.variable} above its lower limit", pt.log1mexp(low - high).sum())
