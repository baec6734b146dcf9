"""A study as an ordinary PyMC model, on the Op behind `trajectory`."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fracinfer.equations.arithmetic import Arithmetic, Calculator
from fracinfer.inference.joint import Joint, Series
from fracinfer.inference.op import Tensor
from fracinfer.inference.priors import Prior
from fracinfer.inference.trajectory import Origin, solved
from fracinfer.inference.unknowns import variable_name
from fracinfer.solver.mesh import Resolution


def build_pymc_model(
    joint: Joint, resolution: Resolution, labels: Sequence[str] | None = None
) -> Any:
    unknowns = joint.unknowns
    coords: dict[str, Any] = {"group": labels or range(unknowns.groups)} if unknowns.own else {}
    coords |= {"trajectory_time": joint.drivers[:, 0], "trajectory_state": joint.system.form.states}
    with pm.Model(coords=coords) as model:
        known = {name: _random_variable(name, prior) for name, prior in unknowns.shared}
        known |= {name: _random_variable(name, prior, dims="group") for name, prior in unknowns.own}
        known |= {one.name: pt.as_tensor_variable(np.array(one.given)) for one in unknowns.listed}
        calculate = Calculator(known, _arithmetic())
        values = [calculate(one.expression) for one in unknowns.quantities]
        for one, value in zip(unknowns.quantities, values, strict=True):
            if one.spread is not None:
                pm.Deterministic(one.group_name, value, dims="group")

        entries = values[: len(joint.system.theta)]
        if any(entry.ndim for entry in entries) or unknowns.groups > 1:
            entries = [pt.broadcast_to(entry, (unknowns.groups,)) for entry in entries]
        theta = pt.stack(entries, axis=-1)
        y = solved(joint.bundle(resolution, gradients=True), theta.ravel(), Origin(model))
        y = pm.Deterministic("trajectory", y, dims=("trajectory_time", "trajectory_state"))
        for series, outputs in zip(joint.series, joint.outputs, strict=True):
            own = [value[series.group] if value.ndim else value for value in values]
            now, before = (_mean(joint, series, own, y, rows) for rows in outputs)
            _observe(series, now - before if series.observable.is_increase else now, own)
    return model


def _random_variable(name: str, prior: Prior, **options: Any) -> Tensor:
    arguments = {key: np.float64(value) for key, value in prior.arguments if math.isfinite(value)}
    return getattr(pm, prior.family)(name, **arguments, **options)


def _mean(joint: Joint, series: Series, values: list[Tensor], y: Tensor, rows: Any) -> Tensor:
    known = {name: values[index] for name, index in joint.names.items()}
    known |= {name: y[:, index][rows] for index, name in enumerate(joint.system.form.states)}
    known |= dict(
        zip(joint.system.drivers, map(pt.as_tensor_variable, joint.drivers[rows].T), strict=True)
    )
    return Calculator(known, _arithmetic())(series.observable.mean) + np.zeros(len(rows))


def _observe(series: Series, mean: Tensor, values: list[Tensor]) -> None:
    observable, name = series.observable, variable_name(series.observable.column)
    scale = None if observable.scale is None else values[observable.scale]
    family, arguments = observable.noise.pymc(pm, mean, scale, observable.nu)
    if not series.is_below.any():
        family(name, **arguments, observed=series.value)
        return
    # PyMC's censoring includes the bound itself, so a count below 3 is one of at most 2.
    observed = series.threshold - observable.noise.is_count * series.is_below
    lower = np.where(series.is_below, observed, -1.0 if observable.noise.is_count else -np.inf)
    if observable.noise.is_count:
        lower = lower.astype(np.int64)
    pm.Censored(name, family.dist(**arguments), lower=lower, upper=None, observed=observed)


@cache
def _arithmetic() -> Arithmetic:
    same_name = (
        "abs",
        "cos",
        "cosh",
        "erf",
        "exp",
        "gamma",
        "log",
        "pow",
        "sin",
        "sinh",
        "sqrt",
        "tan",
        "tanh",
    )
    return {
        **{name: getattr(pt, name) for name in same_name},
        "atan": pt.arctan,
        "max": pt.maximum,
        "min": pt.minimum,
        "number": lambda value: pt.as_tensor_variable(np.float64(value)),
    }
