"""The statistical model near one point, as a linear model with standard normal errors."""

from collections.abc import Iterator, Sequence

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.inference.model.distribution import Distribution
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import Values
from fracinfer.solver.discretisation.mesh import Mesh

STEP = 1e-6  # of a coordinate's typical size


class Linearised:
    """The derivatives of the means, as forward differences on a frozen mesh.

    The first draw of ``values`` is the point. Each further one is moved by its entry of ``steps``.
    Subjects are independent, so one draw can move the same coordinate in them all, and the design
    has a block for each. It has further rows for each scale of the noise that moves. With
    ``only_paths`` it has none of those, and a block for each group.
    """

    def __init__(
        self,
        model: StatisticalModel,
        mesh: Mesh,
        values: Values,
        steps: Floats,
        only_paths: bool = False,
    ) -> None:
        blocks = np.arange(model.groups) if only_paths else model.space.grouping.subject_of
        self._groups, moved = blocks[-1] + 1, model.distributions(values, mesh)
        self.fitted = [one.of_draws(slice(1)) for one in moved]

        def derivatives(array: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return _finite((array[1:] - array[0]).T / steps)

        self._means = [derivatives(one.mean) for one in moved]
        # Where a noise's scale varies by group or with the mean: a normal observation has the
        # information 2 about the logarithm of its standard deviation.
        scales = [
            (one.column, 2**0.5 * derivatives(np.log(one.arguments[key])))
            for one in moved
            for key in one.column.noise.parameters
            if not only_paths
        ]
        self.scales = [(column, rows) for column, rows in scales if rows.any()]
        columns = [*model.columns, *(column for column, _ in self.scales)]
        group = blocks[np.concatenate([column.group for column in columns])]
        order = np.lexsort((np.concatenate([column.time for column in columns]), group))
        # The group of each row, and its position there in order of time.
        self.places = group, np.argsort(order) - np.searchsorted(group[order], group)

    def designs(self, fitted: Sequence[Distribution]) -> Iterator[Floats]:
        """The matrix (group, row, coordinate) under the noise of each draw of ``fitted``.

        Groups with fewer observations end in rows of zeros.
        """
        with np.errstate(all="ignore"):
            weights = [_finite(np.sqrt(one.information())) for one in fitted]
        correlations = [_finite(one.correlation()).clip(max=1 - 1e-12) for one in fitted]
        for draw in range(len(weights[0])):
            parts = []
            for one, means, weight, correlation in zip(
                fitted, self._means, weights, correlations, strict=True
            ):
                rows = means * weight[draw, :, None]
                if one.column.is_correlated:
                    kept = correlation[draw, :, None]
                    rows = (rows - kept * rows[one.column.last]) / np.sqrt(1 - kept**2)
                parts.append(rows)
            yield self.by_group(np.concatenate([*parts, *(rows for _, rows in self.scales)]))

    def standardised(self) -> tuple[list[Floats], list[Floats]]:
        """For each column at the point: the derivatives of its means, and its errors. Both are in
        each error's standard deviations, as if the errors were independent.
        """
        with np.errstate(all="ignore"):
            roots = [_finite(np.sqrt(one.information()[0])) for one in self.fitted]
        rows = [root[:, None] * means for root, means in zip(roots, self._means, strict=True)]
        return rows, [_finite(one.errors()[0]) for one in self.fitted]

    def residuals(self) -> Floats:
        """The standardised residual of each observation at the point, given the one before it."""
        found = []
        for one in self.fitted:
            kept = one.correlation()
            with np.errstate(all="ignore"):
                found.append(one.score() * np.sqrt((1 - kept**2) / one.information()))
        return _finite(np.concatenate(found, axis=1)[0])

    def by_group(self, rows: Floats) -> Floats:
        table = np.zeros((self._groups, self.places[1].max(initial=0) + 1, *rows.shape[1:]))
        table[self.places] = rows
        return table


def _finite(array: Floats) -> Floats:
    return np.where(np.isfinite(array), array, 0.0)
