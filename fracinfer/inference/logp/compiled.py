"""The log-posterior of a statistical model and its gradient, as one function in machine code.

It is the density of ``study.pymc_model()`` up to a constant, on the same solver. PyTensor would
take many seconds to compile that for each study; this takes a fraction of one. A few small
functions are compiled, whatever the size of the data, and one kernel calls them in turn:

    the shared priors; then for each group:
    its parameters and theta, the solve, each observation, the adjoint solve, the chain rule back.

Its argument may be the sampler's u. The point is then made first: by a `Transport`, and then by a
`Whitening`. With a `Region`, it is the density of one mode's part of the posterior.
"""

import ctypes
import math
import threading
from collections.abc import Iterator
from functools import lru_cache, partial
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
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.codegen.native import NativeCode, Output, compile_expressions
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.latent import Drift
from fracinfer.inference.logp.assembler import AFTER, BEFORE, Assembler, Call, EachRow
from fracinfer.inference.logp.region import Region
from fracinfer.inference.logp.terms import compile_term
from fracinfer.inference.logp.transport import Transport
from fracinfer.inference.logp.whitening import Whitening
from fracinfer.inference.model.likelihood import Likelihood
from fracinfer.inference.model.moving_doses import PLACE, SLOT, MovingDoses
from fracinfer.inference.model.noise import MEAN, argument
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace
from fracinfer.solver.discretisation.discretisation import Bundle
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.solver.kernel_cache import kernel_code, kernel_function
from fracinfer.solver.kernels.logp import records as r
from fracinfer.solver.team import team_for

_PARAMETER_CALLS = ("shared_priors", "parameters", "parameters_adjoint")  # as a listing has them
_SHARE = "[share]"  # of its subject's priors, which each occasion adds


class _ParameterCode(NamedTuple):
    prior: NativeCode  # (shared) adds to the value and to the gradient
    forward: NativeCode  # (shared, own, known) -> parameters, theta; adds the group's priors
    backward: NativeCode  # (shared, own, known, parameters_bar, theta_bar) adds to the gradient


@lru_cache(maxsize=16)
def _compile_parameters(space: ParameterSpace, theta: tuple[sp.Expr, ...]) -> _ParameterCode:
    shared, own = space.coordinates
    inputs = [shared, own, [*space.known, _SHARE]]
    shared_prior, own_prior = (
        sp.Add(*(space.transforms[name].log_density for name, _ in variables))
        for variables in (space.shared, space.own)
    )
    own_prior *= symbol(_SHARE) if space.grouping.occasions > 1 else 1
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


def _compile_amount(doses: MovingDoses) -> list[NativeCode]:
    """(data, thetas, parameters) sets an amount in thetas. With the adjoint of one theta as a
    fourth, the second adds to the adjoints of thetas and parameters.
    """
    parameters = [one.symbol.name for one in doses.parameters]
    inputs: list[Names] = [list(doses.data), doses.in_theta, parameters]
    found = adjoints([doses.amount], ["[bar]"], [*doses.in_theta, *parameters])
    bars = [Output(by_position(found, names), True) for names in inputs[1:]]
    return [
        compile_expressions(inputs, [Output({Indexed(PLACE, 0): doses.amount}, into=1)]),
        compile_expressions([*inputs, {"[bar]": Indexed(SLOT, 0)}], bars),
    ]


@lru_cache(maxsize=16)
def _compile_features(u: tuple[str, ...], features: tuple[sp.Expr, ...]) -> list[NativeCode]:
    """(u) -> features; and (u, features_bar), which adds to u_bar."""
    bars = numbered("bar", len(features))
    u_bar = Output(by_position(adjoints(features, bars, u), u), True)
    forward = compile_expressions([u], [Output(dict(enumerate(features)))])
    return [forward, compile_expressions([u, bars], [u_bar])]


class CompiledLogp:
    """Callable from Python, and from C as ``function(size, point, gradient, value, program)``.

    ``is_tailored`` makes it faster to run and slower to make: see `tailoring`.
    """

    def __init__(
        self,
        model: StatisticalModel,
        mesh: Mesh,
        whitening: Whitening | None = None,
        transport: Transport | None = None,
        region: Region | None = None,
        is_tailored: bool = False,
    ) -> None:
        self.model, self.mesh, self.size = model, mesh, model.space.size
        self.whitening, self.transport, self.region = whitening, transport or Transport(), region
        self.function: int = kernel_code("logp.program", "run").address
        self._assembler = Assembler()
        self.program = self._assemble(is_tailored)
        self._buffers = threading.local()

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log-density and its gradient; -inf if either is not finite."""
        try:
            given, gradient, value, run = self._buffers.own
        except AttributeError:
            given, gradient, value = arrays = np.empty(self.size), np.empty(self.size), np.empty(1)
            words = self.size, *(one.ctypes.data for one in (*arrays, self.program))
            run = partial(kernel_function("logp.program", "run", 5), *map(ctypes.c_void_p, words))
            self._buffers.own = *arrays, run
        given[:] = point
        return -math.inf if run() else value.item(), gradient.copy()

    def share_subjects(self) -> None:
        """From now on, solve the subjects on the cores that are granted. No result changes."""
        subjects, each = self.model.space.subjects, self.model.bundle(self.mesh).discretisations
        tape_size = sum(one.tape_size for one in each) / subjects
        if team := team_for(("logp.program", "run_subjects"), tape_size, subjects):
            self._assembler.kept.append(team)
            self.program[r.PROGRAM_TEAM] = team.address

    def points_at(self, arguments: Floats) -> Floats:
        """The points of the model's space, for rows of this function's argument."""
        moved = self.transport.forward(arguments)
        return self.whitening.unwhiten(moved) if self.whitening else moved

    def listing(self) -> str:
        """The program, with a line for each call. ``x_bar`` is the adjoint of x."""
        return self._assembler.listing(self.program)

    def _assemble(self, is_tailored: bool) -> Integers:
        model, space, make = self.model, self.model.space, self._assembler
        n, count, groups = model.system.states, len(space.parameters), np.arange(space.groups)
        code = _compile_parameters(space, tuple(model.theta))
        discretisations = model.bundle(self.mesh).discretisations
        make.kept.append(bundles := [Bundle([one], True, is_tailored) for one in discretisations])

        # The argument, what each change of variables makes of it, and their adjoints.
        names = [*(f"u{k}" for k in range(len(self.transport) + bool(self.whitening))), "point"]
        value, stages = make.reserve("value", 1), [make.reserve(names[0], self.size)]
        stage_bars = [make.reserve(f"{name}_bar", self.size) for name in names]
        features_bar = make.reserve("features_bar", len(getattr(self.whitening, "features", ())))
        y_bar = make.reserve("y_bar", model.first_rows[-1] * n)
        parameters_bar = make.reserve("parameters_bar", len(groups) * count) - groups * count
        thetas_bar = make.reserve("thetas_bar", len(groups) * model.theta_size * bool(space.paths))
        subject_of, occasion_of = space.grouping.subject_of, space.grouping.occasion_of
        width = 1 + len(space.shared)  # the value, and the adjoints of the shared coordinates
        sums = make.reserve("sums", space.subjects * width) - subject_of * width
        header = {
            r.PROGRAM_ZEROED: make.used,
            r.PROGRAM_SHARED: len(space.shared),
            r.PROGRAM_SUMS: -1 - sums[0],
            r.PROGRAM_POINT_BAR: -1 - stage_bars[-1],
        }
        stages += [make.reserve(name, self.size) for name in names[1:]]
        point, point_bar = stages[-1], stage_bars[-1]
        y = make.reserve("y", model.first_rows[-1] * n)
        parameters = make.scratch("parameters", count)
        thetas = make.reserve("thetas", len(groups) * model.theta_size)
        theta_bar = make.scratch("theta_bar", model.theta_size)
        tape = make.scratch("tape", max(one.tape_size for one in discretisations))
        shares = 1 / np.bincount(subject_of)[subject_of]
        known_rows = make.rows(np.column_stack([*space.known.values(), shares]))
        addresses, first = np.array([b.address for b in bundles]), model.first_rows[:-1] * n
        solve, adjoint = make.kernels("bundle")
        prior, to_parameters, from_parameters = map(make.function, _PARAMETER_CALLS, code)
        to_own = len(space.shared) + subject_of * space.own_index.shape[1]
        own, own_bar, to_theta = point - to_own, point_bar - to_own, groups * model.theta_size

        forward, backward = self._change_variables(stages, stage_bars, value, features_bar)
        if region := self.region:
            (share,) = make.kernels("logp.region", ["add_log_share"])
            table = make.rows(region.table)
            sizes = *region.centres.shape[::-1], region.own
            forward.append((BEFORE, share, *sizes, table[0], point, value, point_bar))
        forward += [
            (BEFORE, prior, point, value, point_bar),
            (groups, to_parameters, point, own, known_rows, parameters, thetas - to_theta, sums),
        ]
        bars = parameters_bar, theta_bar, sums - 1, own_bar
        backward.append((groups, from_parameters, point, own, known_rows, *bars))
        to_z, to_c, occasions = len(space.own), len(model.theta), space.grouping.occasions
        every = np.arange(space.subjects * occasions)
        absent, missed = np.divmod(
            np.setdiff1d(every, subject_of * occasions + occasion_of), occasions
        )
        for path in space.paths:
            shape = make.rows(np.array([[path.size, isinstance(path, Drift)]]))
            there, back = make.kernels("logp.paths")
            at = to_z + occasion_of * path.size
            forward.append((groups, there, shape, own - at, thetas - to_theta - to_c, sums))
            of_path = theta_bar - to_c, thetas_bar - to_theta - to_c, own_bar - at
            backward.append((groups, back, shape, own - at, *of_path))
            if absent.size:  # the z of an occasion that a subject lacks have only their prior
                at = space.own_index[absent, to_z + missed * path.size]
                unused, zeros = (
                    make.reserve("unused", path.size),
                    make.rows(np.zeros((1, path.size))),
                )
                forward.append((BEFORE, there, shape, point - at, unused, value))
                backward.append((AFTER, back, shape, point - at, zeros, zeros, point_bar - at))
            to_z, to_c = to_z + occasions * path.size, to_c + path.size
        for doses in model.moving_doses:
            there, back = map(make.function, ("amount", "amount_adjoint"), _compile_amount(doses))
            given = make.rows(np.column_stack(list(doses.data.values()))), thetas, parameters
            forward.append((doses.group, there, *given))
            of_amount = theta_bar, thetas_bar, parameters_bar[doses.group]
            backward.append((doses.group, back, *given, *of_amount))
        seen, observed = (y, thetas, parameters), (sums, y_bar, thetas_bar, parameters_bar)
        calls = [
            *forward,
            (groups, solve, addresses, thetas - to_theta, y - first, tape),
            *(call for one in model.likelihoods for call in self._observe(one, seen, observed)),
            (groups, adjoint, addresses, thetas - to_theta, tape, y_bar - first, theta_bar),
            *reversed(backward),
        ]
        return make.program(calls, space.grouping.first_groups, header)

    def _change_variables(
        self, stages: list[int], bars: list[int], value: int, features_bar: int
    ) -> tuple[list[Call], list[Call]]:
        """The calls from the argument to the point, and their adjoints in the same order."""
        forward, backward, make = list[Call](), list[Call](), self._assembler
        for k, layer in enumerate(self.transport):
            there, back = make.kernels("logp.transport")
            given = self.size, layer.steps.ctypes.data, layer.numbers.ctypes.data
            tape = make.reserve(f"u{k}_tape", layer.tape_size)
            forward.append((BEFORE, there, *given, stages[k], stages[k + 1], tape, value))
            backward.append((AFTER, back, *given, tape, bars[k + 1], bars[k]))
        if whitening := self.whitening:
            code = _compile_features(tuple(whitening.coordinates), whitening.features)
            to_features, from_features = map(make.function, ("features", "features_adjoint"), code)
            (u, point), (u_bar, point_bar), address = stages[-2:], bars[-2:], whitening.address
            features = make.reserve("features", len(whitening.features))
            tape = make.reserve("whitening_tape", whitening.tape_size)
            there, back = make.kernels("logp.whitening")
            forward += [
                (BEFORE, to_features, u, features),
                (BEFORE, there, address, features, u, point, tape, value),
            ]
            backward += [
                (AFTER, from_features, u, features_bar, u_bar),
                (AFTER, back, address, features, u, tape, point_bar, features_bar, u_bar),
            ]
        return forward, backward

    def _observe(
        self, likelihood: Likelihood, given: tuple[int, int, int], results: tuple[Any, ...]
    ) -> Iterator[Call]:
        """The calls for each kind of observation, measured or censored. They are ``given`` y,
        thetas and the parameters, and add to each group's sum and to the adjoints of those.
        """
        column, make = likelihood.column, self._assembler
        data = {argument(key).name: array for key, array in column.observed.items()}
        data.update(likelihood.data)
        arguments = [(argument(key), e) for key, e in likelihood.arguments.items()]
        parameters = [one.symbol.name for one in likelihood.parameters]
        inputs: list[Names] = [list(data), likelihood.in_y, likelihood.in_theta, parameters]
        places = tuple(tuple(positions(names).items()) for names in inputs)
        for kept, formula in column.terms:
            term = compile_term(formula, ((MEAN, likelihood.mean), *arguments), places)
            with np.errstate(all="ignore"):
                table = np.broadcast_arrays(*data.values(), *map(Calculator(data), term.of_data))
            rows = make.rows(np.column_stack(table)[kept])  # a column is in order of its groups
            group, first, counts = np.unique(
                column.group[kept], return_index=True, return_counts=True
            )
            once = make.scratch(f"of_parameters[{column.name}]", max(term.size, 1))
            if term.size:
                code = make.function(f"before_observing[{column.name}]", term.of_parameters)
                yield group, code, given[-1], once
            code = make.function(f"observe[{column.name}]", term.code)
            sums, *bars, parameters_bar = results
            added = sums[group], *bars, parameters_bar[group]
            yield group, EachRow(code, counts, len(table)), rows[first], *given, once, *added
