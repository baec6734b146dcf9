"""Choose the coordinates in which a posterior is easiest to sample."""

from dataclasses import replace

import numpy as np

from fracinfer.inference.joint import Joint
from fracinfer.inference.modes import Mode
from fracinfer.inference.priors import Prior
from fracinfer.inference.unknowns import Quantity, Shear, Unknowns

_DISTINCT = 5.0  # the variance between groups, over that of one group's estimate
_CURVED = 0.2  # the standard deviation of a logit, from which its curvature shows


def straightened(joint: Joint, mode: Mode) -> Unknowns:
    """``mode`` is in the plain coordinates of ``joint``."""
    return Unknowns(_centred(joint.unknowns, mode), joint.unknowns.groups, _shears(joint, mode))


def _centred(unknowns: Unknowns, mode: Mode) -> list[Quantity]:
    """Centre each pooled quantity whose groups differ by much more than their own errors."""
    names = [variable.name for variable in unknowns.shared + unknowns.own]
    parts = zip(
        names, unknowns.split(mode.point[None]), unknowns.split(mode.precisions[None]), strict=True
    )
    ratios = {name: z.var() * np.median(precision) for name, z, precision in parts}
    enough = _DISTINCT * (1 + 5 / unknowns.groups)
    return [
        replace(
            one, is_centred=isinstance(one.spread, Prior) and bool(ratios[f"{one.name}_z"] > enough)
        )
        for one in unknowns.quantities
    ]


def _shears(joint: Joint, mode: Mode) -> list[Shear]:
    """Rates trade off against q along a straight line, which the logit of q bends into a hook
    near a bound of its prior. Measuring them from that line takes the bend away.
    """
    unknowns, covariance = joint.unknowns, mode.axes @ mode.axes.T
    orders = {one.name for one in unknowns.quantities[joint.system.order_slice]}
    sources = [k for k, (name, _) in enumerate(unknowns.shared) if name in orders]
    if not any(covariance[k, k] > _CURVED**2 for k in sources):
        return []
    slopes = np.linalg.solve(
        covariance[np.ix_(sources, sources)], covariance[sources, : len(unknowns.shared)]
    )
    slopes[:, sources] = 0
    values, shears = unknowns.variables_at(mode.point[None]), []
    for k, by_logit in zip(sources, slopes, strict=True):
        name, prior = unknowns.shared[k]
        (low, high), value = prior.support, values[name].item()
        stretch = (value - low) * (high - value) / (high - low)
        shears.append(Shear(name, value, tuple((by_logit / stretch).tolist())))
    return shears
