"""Checks of the numbers, paths and mappings that users give."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import InputError, listed, shown, suggestion
from fracinfer.spelling import SUPERSCRIPTS, spelt_as


def finite(value: Any, what: str) -> float:
    """One finite real number."""
    if type(value) is float and math.isfinite(value):
        return value
    try:
        if (
            isinstance(value, str | bytes | bool | np.bool_)
            or np.ndim(value)
            or np.iscomplexobj(value)
        ):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be one real number; got {shown(value)}.") from None
    if not math.isfinite(number):
        raise InputError(f"{what} must be finite; got {number}.")
    return number


def whole(value: Any, what: str, lowest: int, highest: int = 2**63 - 1) -> int:
    """One whole number within a range."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | np.integer)
        or not lowest <= value <= highest
    ):
        span = f"from {lowest:,} up" if highest == 2**63 - 1 else f"from {lowest:,} to {highest:,}"
        raise InputError(f"{what} must be a whole number {span}; got {shown(value)}.")
    return int(value)


def as_path(value: Any, what: str) -> Path:
    try:
        path = Path(value)
        path.exists()
    except (TypeError, ValueError, OSError) as error:
        reason = f" ({error.strerror})" if isinstance(error, OSError) else ""
        raise InputError(f"{what} must be a usable path; got {shown(value)}{reason}.") from None
    return path


def by_name(given: Any, names: Sequence[str], argument: str) -> list[Any]:
    """The values of a mapping in the order of ``names``, with none missing and none extra."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError(
            f"{argument} must map names to values, one for each of: {listed(names)}; "
            f"got {shown(given)}."
        )
    known = set(names)
    if not known.issuperset(given):
        given = _respelt(given, names)
    problems = [
        f"{argument} has {shown(name)}, which the model does not. {name_hint(name, names)}"
        for name in given
        if name not in known
    ]
    if missing := [name for name in names if name not in given]:
        problems.append(f"{argument} lacks {listed(missing)}. Give a value for each.")
    if problems:
        raise InputError(" ".join(problems))
    return [given[name] for name in names]


def _respelt(given: Mapping[Any, Any], names: Sequence[str]) -> dict[Any, Any]:
    """The values under the model's spellings. A power's, such as a variance, gives its base."""
    found = dict(given)
    for name in (name for name in given if isinstance(name, str) and name not in names):
        value, own = given[name], spelt_as(name, names)
        base, power = name[:-1], SUPERSCRIPTS.get(name[-1:], "")
        if power in ("2", "3") and base in names and not (isinstance(value, Real) and value < 0):
            with suppress(TypeError):
                value, own = value ** (1 / int(power)), base
        if own != name and (own not in given or (np.isscalar(value) and given[own] == value)):
            found[own] = value
            del found[name]
    return found


def name_hint(name: Any, known: Sequence[str]) -> str:
    """A hint for a name that was given a value, but is no parameter."""
    if name == "q":
        return (
            "In equations, q is always the order, which is given by itself. If yours is a rate, "
            "rename it, as in q_rate."
        )
    if name == "gamma":
        return (
            f"gamma(...) is the Gamma function; a product is gamma*(...). {suggestion(name, known)}"
        )
    return suggestion(name, known)


def real_vector(values: Any, what: str) -> Floats:
    """A non-empty, one-dimensional array of finite numbers; always a copy."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "mM":
            raise InputError(
                f"{what} are dates or durations. Convert them to numbers in the unit of your "
                "rates, such as days since the start."
            )
        if array.dtype.kind not in "iufO" or array.ndim != 1 or not array.size:
            raise TypeError
        array = array.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must be a non-empty list of real numbers; got {shown(values)}."
        ) from None
    if not np.isfinite(array).all():
        index = int(np.argmin(np.isfinite(array)))
        raise InputError(f"{what} must be finite; entry {index} is {array[index]}.")
    return array
