"""Build the `Whitening` of a posterior, from its linear model at the marginal mode."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats, Integers
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.parser import symbol
from fracinfer.inference.latent.marginal import LinearisedAt, Marginal
from fracinfer.inference.logp.whitening import Whitening
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.distribution import Distribution
from fracinfer.inference.model.noise import CORRELATION_TIME, MEAN, argument
from fracinfer.inference.model.special import Log1p
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace
from fracinfer.solver.kernels.runtime.records import LANES, aligned

# A component is dense if the data may tell this much more of it than its prior does. The dense
# ones cost the cube of their number.
_INFORMED, _MOST_DENSE = 1.0, 120
_KNEE = 0.2  # of the softplus that keeps a scale positive, relative to its value at the mode

WeightedRows = tuple[sp.Expr, Floats]  # a weight, and the rows whose squares it multiplies


def whiten(marginal: Marginal, linear: LinearisedAt, widths: Floats) -> Whitening:
    """Coordinates in which the posterior is nearly normal. ``widths`` are the scales' sds."""
    space, point, p = marginal.space, linear.point, len(marginal.shared)
    weights, parts = _precision(marginal, linear)
    calculate = Calculator(space.shared_at(point[None]))
    at_mode = np.array([np.squeeze(calculate(weight)) for weight in weights])
    total = np.tensordot(at_mode, parts, 1)

    parts[0] += _priors_of_locations(marginal, point, total)

    generous = point.copy()
    generous[marginal.scales] += np.minimum(2 * widths, 1)
    blocks, rotation, informed = _components(marginal, total, generous)
    order = np.argsort(-informed, kind="stable")
    dense = max(min(int((informed > _INFORMED).sum()), _MOST_DENSE), len(space.own))
    parts, (rows, columns) = rotation @ parts @ rotation.mT, np.triu_indices(dense + p + 1)
    kept, rest = np.array([*(p + order[:dense]), *range(p)[::-1], -1]), p + order[dense:]

    starts = np.searchsorted(blocks, range(len(space.own), len(space.own_blocks) + 1))
    squares = (_padded(rotation[:, a:b, a:b]) for a, b in pairwise(p + starts))
    axes = np.hstack([np.empty((space.subjects, 0)), *(x.reshape(len(x), -1) for x in squares)])
    features, in_u, log_jacobian = _features(marginal, point, weights)
    centre = point.copy()
    centre[space.own_index] *= ~marginal.is_latent
    diagonals = np.stack([parts[..., rest, rest], parts[..., rest, -1]])
    return Whitening(
        [*features, *in_u, log_jacobian],
        size=space.size,
        first_own=len(space.shared),
        groups=space.subjects,
        own=len(order),
        dense=dense,
        shared=p,
        parts=len(weights),
        paths=len(starts) - 1,
        centre=centre,
        first_given=len(features),
        given=len(in_u),
        given_at=np.array(marginal.scales, int),
        locations=np.array(marginal.shared[::-1], int),
        is_order=np.isin(marginal.shared[::-1], marginal.orders).astype(int),
        scales=len(weights) + blocks[order],
        is_latent=marginal.is_latent[order],
        places=order,
        path_starts=starts,
        axes=aligned(axes),
        axes_size=axes.shape[1],
        matrices=parts[..., kept[rows], kept[columns]].swapaxes(0, 1),
        diagonals=aligned(_padded(diagonals.transpose(2, 0, 1, 3))),
    )


def _padded(array: Floats) -> Floats:
    """With zeros, so that each row is whole vectors long."""
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, -array.shape[-1] % LANES)])


def _features(
    marginal: Marginal, point: Floats, weights: list[sp.Expr]
) -> tuple[list[sp.Expr], list[sp.Expr], sp.Expr]:
    """In the u of the scales: the weights and each s; the scales' coordinates; the log-Jacobian."""
    space, held = marginal.space, _held(marginal.space, point)
    scales = [sp.S.One if scale is None else scale.xreplace(held) for _, scale in space.own_blocks]
    in_coordinates = {symbol(name): space.transforms[name].value for name, _ in space.shared}
    in_u, log_jacobian = _scale_coordinates(marginal, point)
    features = [e.xreplace(in_coordinates).xreplace(in_u) for e in weights + scales]
    return features, list(in_u.values()), log_jacobian


def _priors_of_locations(marginal: Marginal, point: Floats, precision: Floats) -> Floats:
    """The precision from the priors that are not latent, centred to keep the mode."""
    space, p, fixed = marginal.space, len(marginal.shared), np.zeros_like(precision)
    latent = point[space.own_index] * marginal.own_scales(point[None])[0] * marginal.is_latent
    x = np.pad(latent, ((0, 0), (p, 0)))
    share = np.append(np.full(p, 1 / space.subjects), ~marginal.is_latent)
    fixed[:, :-1, :-1] = np.diag(share / marginal.sizes**2)
    pull = (precision[:, :-1, :-1] @ x[..., None])[..., 0] - precision[:, :-1, -1]
    fixed[:, :-1, -1] = fixed[:, -1, :-1] = pull * (share > 0)
    return fixed


def _held(space: ParameterSpace, point: Floats) -> dict[sp.Symbol, sp.Expr]:
    """Typical values of all but the scales. Only these may move the weights and each s, or the
    change of variables would have another Jacobian.
    """
    values, scales = space.known | space.variables_at(point[None]), space.scale_names
    return {symbol(k): sp.Float(np.median(v)) for k, v in values.items() if k not in scales}


def _scale_coordinates(
    marginal: Marginal, point: Floats
) -> tuple[dict[sp.Symbol, sp.Expr], sp.Expr]:
    """Each scale's coordinate in terms of its u, and the logarithm of their Jacobian.

    Where a latent scale may well be near zero, its logarithm has a long tail. So its u is its
    value over that at the mode, less 1, with a softplus to keep it positive.
    """
    space, found, log_jacobian = marginal.space, {}, sp.S.Zero
    latent = {scale for _, scale in space.own_blocks}
    for k in marginal.scales:
        (name, prior), u = space.shared[k], symbol(space.coordinates[0][k])
        found[u], (low, middle) = point[k] + u, prior.distribution.ppf(np.array([1e-3, 0.5]))
        if symbol(name) in latent and prior.support == (0, np.inf) and low < middle / 100:
            ratio = _KNEE * Log1p(sp.exp((1 + u) / _KNEE))
            found[u] = point[k] + sp.log(ratio)
            log_jacobian -= Log1p(sp.exp(-(1 + u) / _KNEE)) + sp.log(ratio)
    return found, log_jacobian


def _components(
    marginal: Marginal, precision: Floats, point: Floats
) -> tuple[Integers, Floats, Floats]:
    """Each component's block; the rotation to the components; and the most that the data tell of
    each in any group, relative to its prior at ``point``. That is infinite for all but paths.
    """
    space, p, s = marginal.space, len(marginal.shared), marginal.own_scales(point[None])[0]
    blocks = np.repeat(np.arange(len(space.own_blocks)), [size for size, _ in space.own_blocks])
    rotation = np.tile(np.eye(precision.shape[1]), (space.subjects, 1, 1))
    informed = np.full(len(blocks), np.inf)
    for block in range(len(space.own), len(space.own_blocks)):
        own = np.flatnonzero(blocks == block)
        square = slice(None), *np.ix_(p + own, p + own)
        values, vectors = np.linalg.eigh(precision[square])
        rotation[square], informed[own] = vectors.mT, values.max(axis=0) * s[own] ** 2
    return blocks, rotation, informed


def _precision(marginal: Marginal, linear: LinearisedAt) -> tuple[list[sp.Expr], Floats]:
    """The weights, of which the first is 1; and the parts (weight, group, k, k) of the data's
    precision. k runs over the locations' x, and then the constant, which makes the pulls b.
    """
    space, p = marginal.space, len(marginal.shared)
    units = np.concatenate([np.ones(p), marginal.own_scales(linear.point[None])[0], [1]])
    z = np.pad(linear.point[space.own_index] * marginal.is_latent, ((0, 0), (p, 0)))
    calculate = Calculator(space.shared_at(linear.point[None]))
    held = _held(space, linear.point)
    found = {sp.S.One: np.zeros((space.subjects, len(units), len(units)))}

    def add(weight: sp.Expr, rows: Floats, group: Integers) -> None:
        weight = weight if weight.free_symbols else sp.S.One
        squares = found.setdefault(weight, np.zeros_like(found[sp.S.One]))
        for k, own in enumerate(np.split(rows / units, np.searchsorted(group, range(1, len(z))))):
            squares[k] += own.T @ own / calculate(weight)

    for fitted, rows, residuals in zip(linear.fitted, *linear.standardised(), strict=True):
        group = space.grouping.subject_of[fitted.column.group]
        rows = np.column_stack([rows, residuals + (rows * z[group]).sum(axis=1)])
        for weight, part in _column_parts(fitted, rows, _free(fitted.column, space, held)):
            add(weight, part, group)
    for column, rows in linear.scales:
        group = space.grouping.subject_of[column.group]
        add(sp.S.One, np.column_stack([rows, (rows * z[group]).sum(axis=1)]), group)
    return list(found), np.array(list(found.values()))


def _free(
    column: ObservedColumn, space: ParameterSpace, held: dict[sp.Symbol, sp.Expr]
) -> dict[str, sp.Expr]:
    """The arguments of a column's noise that depend on the scales, and else only on the mean."""
    values = {symbol(p.name): p.expression for p in space.parameters if not p.group_variable}
    written = {key: symbol(name) for key, name in column.parameters.items()}
    written |= {key: formula.expression for key, formula in column.formulas.items()}
    found = {
        key: e.xreplace(values).xreplace(held)
        for key, e in written.items()
        if e.free_symbols <= {*values, MEAN}
    }
    return {key: e for key, e in found.items() if e.free_symbols - {MEAN}}


def _column_parts(
    fitted: Distribution, rows: Floats, free: dict[str, sp.Expr]
) -> Iterator[WeightedRows]:
    """Split a column's precision into rows at the mode, and weights that follow the scales."""
    column, noise, mean = fitted.column, fitted.column.noise, fitted.mean[0]
    # A dispersion or a proportional error matters more to large means than to small ones.
    classes = 3 if free and (noise.is_count or column.formulas) else 1
    for some in filter(len, np.array_split(np.argsort(mean), classes)):
        arrays = {"mean": fitted.mean, **fitted.arguments}
        typical = {argument(k): sp.Float(np.median(a[0, some]) or 1) for k, a in arrays.items()}
        moving = typical | {argument(key): value.xreplace(typical) for key, value in free.items()}
        weight, is_kept = noise.information.xreplace(moving), np.isin(np.arange(len(mean)), some)
        if not column.is_correlated or not column.follows.any():
            yield weight, rows * is_kept[:, None]
            continue
        for shape, part in _correlated_parts(fitted, rows, typical, CORRELATION_TIME in free):
            yield weight * shape.xreplace(moving), part * is_kept[:, None]


def _correlated_parts(
    fitted: Distribution, rows: Floats, typical: dict[sp.Symbol, sp.Expr], is_time_free: bool
) -> Iterator[WeightedRows]:
    """Split the precision of correlated errors into their squares and their differences'."""
    column, time = fitted.column, argument(CORRELATION_TIME)
    gaps = column.time - column.time[column.last]
    gap = float(np.median(gaps[column.follows]))
    # The parts are built where the correlation counts: else the closest pairs would stand for all.
    built = np.maximum(fitted.arguments[CORRELATION_TIME], gap * is_time_free)
    changed = {"correlation": np.exp(-gaps / built) * column.follows}
    before = replace(fitted, arguments={**fitted.arguments, **changed}).correlation()[0]
    after = np.append(before[1:], 0)
    is_inside = column.follows & np.append(column.follows[1:], False)
    level = 1 - before / (1 + before) - after / (1 + after)
    r = column.noise.correlated_share * sp.exp(-gap / time) + 1e-13  # never to divide by zero
    for shape, squares, part in (
        ((1 - r) / (1 + r), level * is_inside, rows),
        (1 / (1 + r), level * ~is_inside, rows),
        (r / (1 - r**2), before / (1 - before**2), rows - rows[column.last]),
    ):
        to_mode = shape.xreplace(typical) / shape.xreplace(typical | {time: np.median(built)})
        yield shape, part * np.sqrt(squares * float(to_mode))[:, None]
