"""The log-posterior of a statistical model and its gradient, as one function in machine code.

It is the density of ``study.pymc_model()`` up to a constant, on the same solver. PyTensor would
take many seconds to compile that for each study; this takes a fraction of one. A few small
functions are compiled, whatever the size of the data, and `kernels.program` calls them in turn:

    the shared priors; then for each group:
    its parameters and theta, the solve, each observation, the adjoint solve, the chain rule back.

Its argument may be the sampler's u. The point is then made first: by a `Transport`, and then by a
`Whitening`. With a `Region`, it is the density of one mode's part of the posterior.
"""

import math
import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats, Integers
from fracinfer.equations.codegen.adjoints import (
    Indexed,
    Names,
    adjoints,
    by_position,
    numbered,
    positions,
)
from fracinfer.equations.codegen.native import NativeCode, Output, compile_expressions
from fracinfer.equations.parser import symbol
from fracinfer.inference.logp.region import Region
from fracinfer.inference.logp.transport import Transport
from fracinfer.inference.logp.whitening import Whitening
from fracinfer.inference.model.likelihood import Likelihood
from fracinfer.inference.model.noise import MEAN, argument
from fracinfer.inference.model.parameter_space import ParameterSpace
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.discretisation import Bundle
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.solver.kernel_cache import kernel_code
from fracinfer.solver.kernels.records import OPERANDS

Call = tuple[Any, ...]
_BEFORE, _AFTER = np.array([-1]), np.array([2**62])  # in place of a group
_WAYS = ("forward", "backward")


class _ParameterCode(NamedTuple):
    prior: NativeCode  # (shared) adds to the value and to the gradient
    forward: NativeCode  # (shared, own, known) -> parameters, theta; adds the group's priors
    backward: NativeCode  # (shared, own, known, parameters_bar, theta_bar) adds to the gradient


@lru_cache(maxsize=16)
def _compile_parameters(space: ParameterSpace, theta: tuple[sp.Expr, ...]) -> _ParameterCode:
    shared, own = space.coordinates
    inputs = [shared, own, list(space.known)]
    shared_prior, own_prior = (
        sp.Add(*(space.transforms[name].log_density for name, _ in variables))
        for variables in (space.shared, space.own)
    )
    variables = {symbol(name): one.value for name, one in space.transforms.items()}
    values = {one.symbol: one.expression.xreplace(variables) for one in space.parameters}
    results = [list(values.values()), [entry.xreplace(values) for entry in theta]]
    bars = [numbered("bar", len(values)), numbered("theta_bar", len(theta))]
    found = adjoints(
        [*results[0], *results[1], own_prior], [*bars[0], *bars[1], sp.S.One], shared + own
    )
    gradient = by_position(adjoints([shared_prior], [sp.S.One], shared), shared)
    forward = [*(Output(dict(enumerate(part))) for part in results), Output({0: own_prior}, True)]
    backward = [Output(by_position(found, names), True) for names in (shared, own)]
    return _ParameterCode(
        compile_expressions([shared], [Output({0: shared_prior}, True), Output(gradient, True)]),
        compile_expressions(inputs, forward),
        compile_expressions([*inputs, *bars], backward),
    )


@lru_cache(maxsize=256)
def _compile_term(
    formula: sp.Expr,
    arguments: tuple[tuple[sp.Symbol, sp.Expr], ...],
    places: tuple[tuple[tuple[str, int | Indexed], ...], ...],
) -> NativeCode:
    """(data, y, theta, parameters): adds to the value and to the last three's adjoints."""
    inputs = [dict(group) for group in places]
    names = {name for group in inputs[1:] for name in group}
    formula = formula.xreplace({s: e for s, e in arguments if e.is_Number})
    moving = {s: e for s, e in arguments if any(one.name in names for one in e.free_symbols)}
    partials = [formula.diff(by).xreplace(dict(arguments)) for by in moving]
    found = adjoints(list(moving.values()), partials, names)
    bars = [Output(by_position(found, group), True) for group in inputs[1:]]
    return compile_expressions(
        inputs, [Output({0: formula.xreplace(dict(arguments))}, True), *bars]
    )


@lru_cache(maxsize=16)
def _compile_features(u: tuple[str, ...], features: tuple[sp.Expr, ...]) -> list[NativeCode]:
    """(u) -> features; and (u, features_bar), which adds to u_bar."""
    bars = numbered("bar", len(features))
    u_bar = Output(by_position(adjoints(features, bars, u), u), True)
    forward = compile_expressions([u], [Output(dict(enumerate(features)))])
    return [forward, compile_expressions([u, bars], [u_bar])]


class CompiledLogp:
    """Callable from Python, and from C as ``function(size, point, gradient, value, program)``."""

    def __init__(
        self,
        model: StatisticalModel,
        mesh: Mesh,
        whitening: Whitening | None = None,
        transport: Transport | None = None,
        region: Region | None = None,
    ) -> None:
        self.model, self.mesh, self.size = model, mesh, model.space.size
        self.whitening, self.transport, self.region = whitening, transport or Transport(), region
        self.function: int = kernel_code("program", "run").address
        self._kept: list[Any] = []  # whatever the program points to
        self._used = 1 + 2 * self.size
        self.program = self._assemble()
        self._run = kernel_code("program", "run").callable(5)
        self._address = self.program.ctypes.data
        self._buffers = threading.local()

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log-density and its gradient; -inf if either is not finite."""
        try:
            buffer, pointers = self._buffers.own
        except AttributeError:
            start = (buffer := np.empty(1 + 2 * self.size)).ctypes.data
            pointers = (start + 8, start + 8 * (1 + self.size), start)
            self._buffers.own = buffer, pointers
        buffer[1 : 1 + self.size] = point
        is_rejected = self._run(self.size, *pointers, self._address)
        return -math.inf if is_rejected else buffer.item(0), buffer[1 + self.size :].copy()

    def points_at(self, arguments: Floats) -> Floats:
        """The points of the model's space, for rows of this function's argument."""
        moved = self.transport.forward(arguments)
        return self.whitening.unwhiten(moved) if self.whitening else moved

    def _reserve(self, count: int) -> int:
        """Room in the working array, as an operand. Operands count downwards."""
        self._used += count
        return -1 - (self._used - count)

    def _keep(self, array: Floats) -> Integers:
        """The address of each row."""
        self._kept.append(np.ascontiguousarray(array, np.float64))
        return self._kept[-1].ctypes.data + 8 * array.shape[1] * np.arange(len(array))

    def _assemble(self) -> Integers:
        model, space = self.model, self.model.space
        n, count, groups = model.system.states, len(space.parameters), np.arange(space.groups)
        code = _compile_parameters(space, tuple(model.theta))
        discretisations = model.bundle(self.mesh).discretisations
        bundles = [Bundle([one]) for one in discretisations]
        self._kept += [code, bundles]

        # The argument, what each change of variables makes of it, and their adjoints.
        value, changes = -1, range(len(self.transport) + bool(self.whitening))
        stage_bars = [-2 - self.size, *(self._reserve(self.size) for _ in changes)]
        features_bar = self._reserve(len(getattr(self.whitening, "features", ())))
        y_bar = self._reserve(model.first_rows[-1] * n)
        parameters_bar = self._reserve(len(groups) * count) - groups * count
        thetas_bar = self._reserve(len(groups) * model.theta_size * bool(space.paths))
        zeroed = self._used
        stages = [-2, *(self._reserve(self.size) for _ in changes)]
        point, point_bar = stages[-1], stage_bars[-1]
        y, parameters = self._reserve(model.first_rows[-1] * n), self._reserve(count)
        thetas, theta_bar = (self._reserve(k * model.theta_size) for k in (len(groups), 1))
        tape = self._reserve(max(one.tape_size for one in discretisations))
        known_rows = self._keep(np.array([*space.known.values()]).reshape(-1, len(groups)).T)
        addresses, first = np.array([b.address for b in bundles]), model.first_rows[:-1] * n
        solve, adjoint = (kernel_code("bundle", way).address for way in _WAYS)
        to_own = len(space.shared) + groups * space.own_index.shape[1]
        own, own_bar, to_theta = point - to_own, point_bar - to_own, groups * model.theta_size

        # Each entry: the groups, then the function and its operands for each of them.
        forward, backward = self._change_variables(stages, stage_bars, value, features_bar)
        if region := self.region:
            share, table = kernel_code("region", "add_log_share").address, self._keep(region.table)
            sizes = *region.centres.shape[::-1], region.own
            forward.append((_BEFORE, share, *sizes, table[0], point, value, point_bar))
        forward += [
            (_BEFORE, code.prior.address, point, value, point_bar),
            (groups, code.forward.address, point, own, known_rows)
            + (parameters, thetas - to_theta, value),
        ]
        backward += [
            (groups, code.backward.address, point, own, known_rows)
            + (parameters_bar, theta_bar, point_bar, own_bar)
        ]
        to_z, to_c = len(space.own), len(model.theta)
        for path in space.paths:
            shape = self._keep(np.array([[path.size, path.is_drift]]))
            there, back = (kernel_code("paths", way).address for way in _WAYS)
            forward.append((groups, there, shape, own - to_z, thetas - to_theta - to_c, value))
            bars = theta_bar - to_c, thetas_bar - to_theta - to_c, own_bar - to_z
            backward.append((groups, back, shape, own - to_z, *bars))
            to_z, to_c = to_z + path.size, to_c + path.size
        calls = [
            *forward,
            (groups, solve, addresses, thetas - to_theta, y - first, tape),
            *(
                (group, term, data, y, thetas, parameters, value)
                + (y_bar, thetas_bar, parameters_bar[group])
                for likelihood in model.likelihoods
                for group, term, data in self._terms(likelihood)
            ),
            (groups, adjoint, addresses, thetas - to_theta, tape, y_bar - first, theta_bar),
            *reversed(backward),
        ]
        parts = [
            np.column_stack(np.broadcast_arrays(*c, *[0] * (OPERANDS + 2 - len(c)))) for c in calls
        ]
        rows = np.concatenate(parts).astype(np.int64)
        rows = rows[np.argsort(rows[:, 0], kind="stable"), 1:]
        return np.concatenate([[len(rows), zeroed, self._used, 0], rows.ravel()])

    def _change_variables(
        self, stages: list[int], bars: list[int], value: int, features_bar: int
    ) -> tuple[list[Call], list[Call]]:
        """The calls from the argument to the point, and their adjoints in the same order."""
        forward: list[Call] = []
        backward: list[Call] = []
        for k, layer in enumerate(self.transport):
            there, back = (kernel_code("transport", way).address for way in _WAYS)
            given = self.size, layer.steps.ctypes.data, layer.numbers.ctypes.data
            tape = self._reserve(layer.tape_size)
            forward.append((_BEFORE, there, *given, stages[k], stages[k + 1], tape, value))
            backward.append((_AFTER, back, *given, tape, bars[k + 1], bars[k]))
        if whitening := self.whitening:
            code = _compile_features(tuple(whitening.coordinates), whitening.features)
            self._kept.append(code)
            (u, point), (u_bar, point_bar), address = stages[-2:], bars[-2:], whitening.address
            features = self._reserve(len(whitening.features))
            tape = self._reserve(whitening.tape_size)
            there, back = (kernel_code("whitening", way).address for way in _WAYS)
            forward += [
                (_BEFORE, code[0].address, u, features),
                (_BEFORE, there, address, features, u, point, tape, value),
            ]
            backward += [
                (_AFTER, code[1].address, u, features_bar, u_bar),
                (_AFTER, back, address, features, u, tape, point_bar, features_bar, u_bar),
            ]
        return forward, backward

    def _terms(self, likelihood: Likelihood) -> list[tuple[Any, ...]]:
        """For the plain and for the censored observations: their groups, code and data."""
        column, found = likelihood.column, []
        data = {argument(key).name: array for key, array in column.observed.items()}
        data.update(likelihood.data)
        rows = self._keep(np.column_stack(list(data.values())))
        arguments = [(argument(key), e) for key, e in likelihood.arguments.items()]
        parameters = [one.symbol.name for one in likelihood.parameters]
        inputs: list[Names] = [list(data), likelihood.in_y, likelihood.in_theta, parameters]
        places = tuple(tuple(positions(names).items()) for names in inputs)
        for is_below in set(column.is_below.tolist()):
            formula = column.noise.log_below if is_below else column.log_density
            code = _compile_term(formula, ((MEAN, likelihood.mean), *arguments), places)
            self._kept.append(code)
            kept = column.is_below == is_below
            found.append((column.group[kept], code.address, rows[kept]))
        return found
