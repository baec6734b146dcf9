"""What the order of a file's rows says about how to read its times.

Most files run forwards in time, or backwards. If a reading makes such a file jump about, and
another lets it run on, the other is right.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from datetime import date
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from fracinfer.arrays import Integers

Code = tuple[int, int]  # a year, and the number of a week, a month or a day in it


def jumps(times: Sequence[Any]) -> int:
    """How many steps go against the way in which the times mostly run."""
    steps = list(pairwise(times))
    return min(sum(a > b for a, b in steps), sum(a < b for a, b in steps))


def forwards(times: Sequence[Any], series: Sequence[Hashable]) -> Iterator[Integers]:
    """The rows of each series in the file's order; reversed, if it has the latest first."""
    members = defaultdict(list)
    for index, key in enumerate(series):
        members[key].append(index)
    for rows in members.values():
        steps = [(times[a], times[b]) for a, b in pairwise(rows)]
        is_reversed = sum(a > b for a, b in steps) > sum(a < b for a, b in steps)
        yield np.array(rows[::-1] if is_reversed else rows)


def centuries_too_late(years: Sequence[int]) -> set[int]:
    """Of years that had two digits and were read as 1969 to 2068, those that belong 100 earlier.

    They lie beyond the widest gap, and either break the file's order or are yet to come.
    """
    known = sorted(set(years))
    gap, first = max(((b - a, b) for a, b in pairwise(known)), default=(0, 0))
    if gap <= known[0] + 100 - known[-1]:
        return set()
    moved = [year - 100 * (year >= first) for year in years]
    is_better = jumps(moved) < jumps(years) or first > date.today().year
    return {year for year in known if year >= first and is_better}


def with_lost_zeros(codes: Sequence[Code]) -> list[Code]:
    """As a number, October's 2019.10 becomes 2019.1. It is known by following September."""
    found: list[Code] = []
    for year, number in codes:
        follows = found and (year, 10 * number - 3) <= found[-1] <= (year, 10 * number)
        found.append((year, 10 * number if follows else number))
    return found


def years_to_add(codes: Sequence[Code], series: Sequence[Hashable], last: int) -> list[int]:
    """For each row: 1 or -1 if its period lies across the turn of the year that it names, else 0.

    That is so in week 1 or week ``last`` where a table gives the calendar year of a day in it. And
    it is so for the second part of a season that goes by one year, as in weeks 51, 52, 1, 2.
    """
    added, latest, earliest = [0] * len(codes), 0, last
    for rows in (every := list(forwards(codes, series))):
        runs = list(_runs(rows.tolist(), codes))
        for before, run in pairwise(runs):
            (year, high), (same, low) = codes[before[-1]], codes[run[0]]
            if year != same or high - low < last * 3 / 4 - 1:
                continue
            if last == 52 and codes[before[0]][1] >= last and before is not runs[0]:
                moved, step = before, -1
            elif codes[run[-1]][1] == 1:
                moved, step = run, 1
            else:
                latest = max(latest, codes[run[-1]][1])
                earliest = min(earliest, codes[before[0]][1])
                continue
            for index in moved:
                added[index] = step
    if 0 < latest < earliest:  # else the same periods come again: they are another series
        added = [int(number < earliest) for _, number in codes]
    moved_codes = [(year + more, number) for (year, number), more in zip(codes, added, strict=True)]
    # A few jumps may remain, where a long table goes on to its next quantity.
    left = sum(jumps([moved_codes[index] for index in rows]) for rows in every)
    return added if left <= len(codes) // 10 else [0] * len(codes)


def _runs(rows: list[int], codes: Sequence[Code]) -> Iterator[list[int]]:
    """The rows, cut wherever the year changes or the number falls."""
    cuts = [codes[a][0] != codes[b][0] or codes[a] > codes[b] for a, b in pairwise(rows)]
    for _, run in groupby(zip(np.cumsum([0, *cuts]), rows, strict=True), lambda pair: pair[0]):
        yield [row for _, row in run]
