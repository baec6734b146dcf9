"""Named expressions that use each other, in any order: definitions, and the formulas of a study."""

from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from fracinfer.equations.expressions.parser import Parsed, parse, symbol
from fracinfer.equations.expressions.shared import shared
from fracinfer.errors import InputError

MAX_DEFINITIONS = 2000


def in_order(uses: Mapping[str, Iterable[str]], what: str) -> list[str]:
    """The keys, each after those that it uses. ``what`` they are is for the error of a circle."""
    among = {name: [one for one in used if one in uses] for name, used in uses.items()}
    try:
        return list(TopologicalSorter(among).static_order())
    except CycleError as error:
        first, *rest = reversed(error.args[1])
        raise InputError(
            f"The {what} go round in a circle: {first} uses {', which uses '.join(rest)}. Write "
            "one of them in other terms."
        ) from None


def expand_definitions(
    texts: Mapping[str, str], states: Collection[str], functions: Mapping[str, Parsed]
) -> dict[str, Parsed]:
    """The unknown functions, and each definition in terms of names that are not defined."""
    if len(texts) > MAX_DEFINITIONS:
        raise InputError(f"There are {len(texts):,} definitions; the limit is {MAX_DEFINITIONS:,}.")
    where = "The definition of {}".format
    by_name = {**functions, **{name: Parsed(symbol(name), (name,)) for name in texts}}
    uses = {name: parse(text, where(name), states, by_name).names for name, text in texts.items()}
    found = dict(functions)
    for name in in_order(uses, "definitions"):
        expression, names = parse(texts[name], where(name), states, found)
        found[name] = Parsed(shared(expression, name), names)
    return found
