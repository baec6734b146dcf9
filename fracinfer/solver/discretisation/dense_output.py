"""Polynomials through the nearest nodes within a segment: the dense output, and its roughness."""

from typing import Any, NamedTuple

import numpy as np

from fracinfer.arrays import Floats, Integers
from fracinfer.solver.discretisation.mesh import FixedMesh
from fracinfer.solver.discretisation.quadrature import QuadratureTables
from fracinfer.solver.kernels.runtime.records import CHECKED
from fracinfer.solver.kernels.shared.polynomials import lagrange_weights
from fracinfer.solver.methods import METHODS
from fracinfer.solver.schedule import Schedule

_WIDTH = 6


class DenseOutput(NamedTuple):
    first: Integers  # (output,): the first node of each
    weights: Floats  # (output, node)


def dense_output(schedule: Schedule, mesh: FixedMesh, tables: QuadratureTables) -> DenseOutput:
    segment, offset, width = schedule.segment, schedule.offset, _WIDTH
    if METHODS[mesh.method].is_uniform:
        # Straight lines between nodes keep the accuracy of these schemes, and never overshoot.
        position = (schedule.times - schedule.t0) / mesh.step
        is_on_grid = np.abs(position - np.round(position)) < 1e-9
        offset = np.where(is_on_grid, np.round(position), position) * mesh.step
        segment, width = np.minimum(segment, 0), 2

    nodes, bounds = tables.offsets, tables.bounds
    width = min(width, int(np.diff(bounds).min()))
    first, weights = np.zeros(len(segment), np.int64), np.zeros((len(segment), width))
    weights[:, 0] = 1  # right for the outputs at t0
    ranked = np.argsort(segment, kind="stable")
    edges = np.searchsorted(segment[ranked], np.arange(len(bounds)))
    for index in np.flatnonzero(np.diff(edges)) if schedule.span else ():
        rows, low, high = ranked[edges[index] : edges[index + 1]], bounds[index], bounds[index + 1]
        after = low + np.searchsorted(nodes[low:high], offset[rows])
        first[rows] = np.clip(after - width // 2, low, high - width)
        weights[rows] = lagrange_weights(
            nodes[first[rows, None] + np.arange(width)] - offset[rows, None]
        )
    return DenseOutput(first, weights)


def roughness_checks(schedule: Schedule, tables: QuadratureTables) -> dict[str, Any]:
    """Fifth differences over overlapping stretches of the nodes, scaled so that a sawtooth gives
    its height. Those long before a segment's first output count for less.
    """
    first = np.arange(1, len(tables.offsets) - CHECKED + 1)[:: -(CHECKED // 2)]
    segment, last = (
        np.searchsorted(tables.bounds, first + k, "right") - 1 for k in (0, CHECKED - 1)
    )
    first, segment = first[segment == last], segment[segment == last]
    nodes = tables.offsets[first[:, None] + np.arange(CHECKED)]
    gaps = (nodes[:, :, None] - nodes[:, None]) / np.ptp(nodes, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(CHECKED)).prod(axis=2)
    shares = np.minimum(nodes[:, 0] / schedule.first_outputs[segment], 1)
    weights *= (shares / np.abs(weights).sum(axis=1))[:, None]
    return {"checks": len(first), "check_first": first, "check_weights": weights}
