"""Choose sampling times among candidates, by exchanging one at a time (Fedorov, 1972)."""

from collections.abc import Iterator, Sequence

import numpy as np

from fracinfer.arrays import Flags, Floats
from fracinfer.inference.design.information import Information, Precision

_SWEEPS, _WORTH = 8, 1e-9


class Criterion:
    """The log-determinant of the wanted slots' precision, with the others integrated out, averaged
    over the draws. That is the whole determinant over that of the others.
    """

    def __init__(self, information: Information, is_wanted: Flags, prior: Floats) -> None:
        self.information, self.prior = information, prior
        self._parts = [(1, np.arange(len(prior)))]
        self._parts += [(-1, np.flatnonzero(~is_wanted))] * (not is_wanted.all())

    def _precisions(self, chosen: Sequence[int]) -> Iterator[Precision]:
        products = self.information.products(chosen)
        for _, slots in self._parts:
            shared = int((slots < self.information.shared).sum())
            yield Precision.of(products[..., slots[:, None], slots], self.prior[slots], shared)

    def __call__(self, chosen: Sequence[int]) -> float:
        pairs = zip(self._parts, self._precisions(chosen), strict=True)
        return float(sum(sign * one.log_determinant.mean() for (sign, _), one in pairs))

    def gains(self, chosen: Sequence[int]) -> Floats:
        """Its rise if each candidate were added."""
        rows = self.information.additions(chosen)
        pairs = zip(self._parts, self._precisions(chosen), strict=True)
        parts = [sign * one.gains(rows[..., slots]).mean(axis=0) for (sign, slots), one in pairs]
        return np.asarray(np.sum(parts, axis=0))


def _best_addition(
    criterion: Criterion, times: Floats, is_allowed: Flags, gap: float, chosen: list[int]
) -> tuple[int, Floats]:
    is_clear = (np.abs(times[:, None] - times[chosen]) >= gap * (1 - 1e-9)).all(axis=1)
    gains = np.where(is_allowed & is_clear, criterion.gains(chosen), -np.inf)
    return int(gains.argmax()), gains


def greedy(
    criterion: Criterion, times: Floats, is_allowed: Flags, gap: float, count: int
) -> list[int] | None:
    """Add the best time, again and again. None if the gap leaves no room for the last ones."""
    chosen: list[int] = []
    for _ in range(count):
        best, gains = _best_addition(criterion, times, is_allowed, gap, chosen)
        if gains[best] == -np.inf:
            return None
        chosen.append(best)
    return chosen


def exchanged(
    criterion: Criterion, times: Floats, is_allowed: Flags, gap: float, start: Sequence[int]
) -> list[int]:
    """Move each time in turn to where it is best, until none moves."""
    chosen, unmoved = list(start), 0
    for _ in range(_SWEEPS * len(start)):
        old = chosen.pop(0)
        best, gains = _best_addition(criterion, times, is_allowed, gap, chosen)
        is_better = gains[best] > gains[old] + _WORTH
        chosen.append(best if is_better else old)
        if (unmoved := 1 if is_better else unmoved + 1) == len(start):
            break
    return sorted(chosen)
