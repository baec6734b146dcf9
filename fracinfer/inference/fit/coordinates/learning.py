"""Learn a `Layer` from points of a posterior and their gradients.

It is learnt from its last coordinate to its first. Each is fitted given all that remain, and then
replaced by its u, which takes its ridge out of the gradients of the others.
"""

import numpy as np

from fracinfer.arrays import TINY, Floats
from fracinfer.inference.fit.coordinates.conditional import fit_conditional
from fracinfer.inference.fit.settings import TERMS
from fracinfer.inference.logp.transport import Conditional, Layer, node_of, nodes_at
from fracinfer.solver.kernels.logp.records import FEATURES


def _features(x: Floats) -> Floats:
    """Of each coordinate: itself, standardised; nearly the same, but bounded; a curve that
    flattens below, and one that flattens above; and the value, if the coordinate is a logit.
    """
    slopes, offsets = np.array([1, 1 / 4, 1 / 2, 1 / 2, 0]), np.array([0, 0, -1, 1, 0])
    a = slopes / x.std(axis=0)[:, None]
    features = np.stack([a, offsets - a * x.mean(axis=0)[:, None]], axis=2)
    features[:, -1, 0] = 1 / 2
    return features


def learn_layer(x: Floats, gradients: Floats, leading: int, terms: int = TERMS) -> Layer:
    """Fit a layer of the map. Only the first ``leading`` coordinates may shape the others."""
    features, gradients = _features(x), gradients.copy()
    (nodes, slopes), remaining, conditionals = nodes_at(x, features), [*range(x.shape[1])], []
    while remaining:
        is_leading = len(remaining) <= leading
        remaining.remove(k := _stiffest(x, gradients, remaining) if is_leading else remaining[-1])
        given = np.array(remaining[:leading], int)
        bounded = node_of(given[:, None], np.arange(1, FEATURES)).ravel()
        full = given if is_leading else given[:0]
        kinds = node_of(full), bounded, node_of(full, 1)
        one = fit_conditional(k, x[:, k], gradients[:, k], nodes, *kinds, terms)
        _peel(one, x[:, k], gradients, nodes, slopes)
        conditionals.append(one)
    return Layer(features, conditionals[::-1])


def _stiffest(x: Floats, gradients: Floats, among: list[int]) -> int:
    """The coordinate that the others determine best. The gradients' geometric mean passes over one
    that they determine in places only, as where it runs into a bound of its prior.
    """
    sizes = np.log(np.abs(gradients[:, among]) + TINY).mean(axis=0)
    return among[int(np.argmax(sizes + np.log(x[:, among].std(axis=0))))]


def _peel(one: Conditional, x: Floats, gradients: Floats, nodes: Floats, slopes: Floats) -> None:
    """Change the gradients of the other coordinates to those with this one's u held fixed."""
    values, gradient = nodes[:, one.factors], gradients[:, one.coordinate]
    centre = values.prod(axis=2) @ one.coefficients[:, 0]
    by_term = np.column_stack([gradient, gradient * (x - centre) + 1]) @ one.coefficients.T
    for term, place in zip(*np.nonzero(one.factors), strict=True):
        node, others = one.factors[term, place], np.delete(values[:, term], place, axis=1)
        by_node = by_term[:, term] * others.prod(axis=1)
        gradients[:, (node - 1) // FEATURES] += by_node * slopes[:, node]
