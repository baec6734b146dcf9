"""A prior, from text such as ``"LogNormal(mu=log(10), sigma=1)"``. The text is never evaluated."""

import math
import re
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.functions import FUNCTIONS
from fracinfer.equations.expressions.parser import MAX_LENGTH, NAME, parse, symbol
from fracinfer.errors import InputError, listed, require_known, shown, suggestion
from fracinfer.inference.model.special import Log1p
from fracinfer.inference.model.unknowns.families import FAMILIES, Arguments, Family
from fracinfer.threads import cached_property

_CALL = re.compile(r"\s*(?:(?:pm|pymc)\.)?(\w+)\s*\((.*)\)\s*", re.DOTALL)
_OPENING = re.compile(r"\s*((?:pm|pymc)\.)?([^\W\d]\w*)\s*\(")
_HOW = (
    'A prior stands by itself, as in "LogNormal(mu=0, sigma=1)". To use one in a formula, give it '
    "a name of its own under [parameters]."
)


@dataclass(frozen=True)
class Prior:
    family: str
    arguments: tuple[tuple[str, float], ...]  # the family's ``needs``

    def __str__(self) -> str:
        given = ", ".join(f"{k}={v:.6g}" for k, v in self.arguments if math.isfinite(v))
        return f"{self.family}({given})"

    def __reduce__(self) -> tuple[object, ...]:
        return Prior, (self.family, self.arguments)

    @property
    def support(self) -> tuple[float, float]:
        values: dict[Any, float] = dict(self.arguments)
        low, high = (float(values.get(end, end)) for end in FAMILIES[self.family].support)
        return low, high

    @property
    def is_logarithmic(self) -> bool:
        return FAMILIES[self.family].is_logarithmic

    @cached_property
    def distribution(self) -> Any:
        """The prior as an object with SciPy's ``cdf`` and ``ppf``."""
        from scipy import stats

        return FAMILIES[self.family].scipy(stats, *(value for _, value in self.arguments))

    def draw(self, random: np.random.Generator, size: int | tuple[int, ...]) -> Floats:
        return np.asarray(self.distribution.ppf(random.uniform(1e-12, 1 - 1e-12, size)))

    def log_density(self, value: Floats) -> Floats:
        """The prior's log-density, up to a constant."""
        density = parse(FAMILIES[self.family].log_density, self.family).expression
        with np.errstate(all="ignore"):
            return np.zeros(value.shape) + Calculator({**dict(self.arguments), "x": value})(density)

    def unconstrain(self, value: Floats) -> Floats:
        """Map values to the whole real line, by PyMC's default transforms."""
        low, high = self.support
        if self.is_logarithmic:
            value, low, high = np.log(value), math.log(low), math.log(high)
        if math.isinf(low) and math.isinf(high):
            return value
        above, below = (np.log(np.maximum(gap, 1e-300)) for gap in (value - low, high - value))
        return below if math.isinf(low) else above if math.isinf(high) else above - below

    def constrained(self, free: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The inverse of `unconstrain`, and the log-density of ``free`` up to a constant."""
        low, high = self.support
        if self.is_logarithmic:  # the logarithm is uniform
            of_log = Prior("Uniform", (("lower", math.log(low)), ("upper", math.log(high))))
            value, log_density = of_log.constrained(free)
            return sp.exp(value), log_density
        if math.isinf(low) and math.isinf(high):
            value, log_jacobian = free, sp.S.Zero
        elif math.isinf(low) or math.isinf(high):
            value = high - sp.exp(free) if math.isinf(low) else low + sp.exp(free)
            log_jacobian = free
        else:
            value = low + (high - low) / (1 + sp.exp(-free))
            log_jacobian = free - 2 * Log1p(sp.exp(free))
        density = parse(FAMILIES[self.family].log_density, self.family).expression
        known = {symbol(name): sp.Float(number) for name, number in self.arguments}
        return value, density.xreplace(known | {symbol("x"): value}) + log_jacobian


STANDARD_NORMAL = Prior("Normal", (("mu", 0.0), ("sigma", 1.0)))


def is_meant_as_prior(text: str) -> bool:
    """Whether it opens with a call that no formula could have."""
    if not (opening := _OPENING.match(text)):
        return False
    call = _CALL.fullmatch(text)
    is_gamma_prior = call and call[1] == "gamma" and len(_split(call[2])) > 1
    return bool(opening[1] or opening[2] not in FUNCTIONS or "=" in text or is_gamma_prior)


def prior_hint(text: str) -> str:
    """For text that failed as a formula: a further sentence, if it names a distribution."""
    return f" {_HOW}" if FAMILIES.keys() & NAME.findall(text) else ""


def parse_prior(text: str) -> Prior:
    call = _CALL.fullmatch(text) if len(text) <= MAX_LENGTH else None
    if call is None or not _is_balanced(call[2]):
        raise InputError(f"{shown(text)} is not a prior. {_HOW}")
    name = "LogNormal" if call[1] == "Lognormal" else call[1]
    if name not in FAMILIES:
        hint = suggestion(name, FAMILIES)
        hint += f" To multiply, write {name}*(...)." * (
            len(_split(call[2])) == 1 and "=" not in text
        )
        raise InputError(f"{name} is not a distribution that a study can use. {hint}")
    family = FAMILIES[name]
    given = _arguments(name, family, call[2])
    _check_positive(name, family, given)
    values = _canonical(name, family, given)
    _check_positive(name, family, values)
    prior = Prior(name, tuple((key, values[key]) for key in family.needs.split()))
    low, high = prior.support
    if not low < high:
        raise InputError(f"{name} needs lower below upper; got {low:g} and {high:g}.")
    if name == "Triangular" and not low <= values["c"] <= high:
        raise InputError(f"Triangular needs c between lower and upper; got {values['c']:g}.")
    if name == "LogNormal" and abs(values["mu"]) > 300:
        raise InputError(
            f"LogNormal's mu is a logarithm, so {values['mu']:g} is too large. Write mu=log(...)."
        )
    return prior


def _arguments(name: str, family: Family, text: str) -> Arguments:
    positional = family.positional.split()
    known = dict.fromkeys(" ".join([family.positional, family.needs, *family.alternatives]).split())
    given: Arguments = {}
    has_keyword = False
    for index, part in enumerate(_split(text)):
        key, equals, value = (piece.strip() for piece in part.rpartition("="))
        has_keyword |= bool(equals)
        if not equals:
            if has_keyword or index >= len(positional):
                raise InputError(
                    f"{name} cannot place the argument {shown(value)}. Name it: {listed(known)}."
                )
            key = positional[index]
        require_known([key], known, name + " has no argument {}.")
        if key in given:
            raise InputError(f"{name} is given {key} twice. Give it once.")
        if (
            key in family.support
            and value.lstrip("+-") in ("inf", "None")
            and name == "TruncatedNormal"
        ):
            continue
        expression, names = parse(value, f"{name}'s {key}")
        if names:
            raise InputError(
                f"{name}'s {key} uses the name {names[0]}. The arguments of a prior must be "
                "numbers. Give a prior to a ratio or a difference, and write this as a formula."
            )
        given[key] = float(expression)
    return given


def _is_balanced(text: str) -> bool:
    return min(accumulate((c == "(") - (c == ")") for c in " " + text)) == 0


def _split(text: str) -> list[str]:
    """Cut at the commas that are outside all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts if parts[-1].strip() else parts[:-1]


def _canonical(name: str, family: Family, given: Arguments) -> Arguments:
    values, needs = dict(given), family.needs.split()
    for keys, convert in family.alternatives.items():
        if all(key in values for key in keys.split()):
            try:
                converted = convert(*(values.pop(key) for key in keys.split()))
            except ArithmeticError:
                raise InputError(
                    f"{name}'s {keys} is too large or too small. Rescale it."
                ) from None
            if both := [key for key in converted if key in values]:
                raise InputError(f"{name} is given both {keys} and {both[0]}. Give one of them.")
            values |= converted
    values = dict(family.defaults) | values
    if set(values) != set(needs):
        ways = "; or ".join(listed(way.split()) for way in (family.needs, *family.alternatives))
        raise InputError(f"{name} needs the arguments {ways}; got {listed(given)}.")
    return values


def _check_positive(name: str, family: Family, values: Arguments) -> None:
    for key in family.positive.split():
        if not values.get(key, 1) > 0:
            raise InputError(f"{name}'s {key} must be positive; it comes to {values[key]:g}.")
