"""Which fractional derivative stands on the left of a model's equations."""

from dataclasses import dataclass, field

import sympy as sp

from fracinfer.equations.expressions.parser import parse, symbol
from fracinfer.errors import InputError, require_known

TITLES = {
    "caputo": "Caputo",
    "conformable": "conformable",
    "caputo_fabrizio": "Caputo-Fabrizio",
    "atangana_baleanu": "Atangana-Baleanu",
}
# The name that a kernel's text uses for its argument.
KERNEL_ARGUMENT = {"caputo": "lag", "conformable": "elapsed"}
NONSINGULAR = ("caputo_fabrizio", "atangana_baleanu")


@dataclass(frozen=True)
class Derivative:
    """A derivative by name, with the user's kernel or normalisation if one was given."""

    name: str = "caputo"
    kernel: sp.Expr | None = None  # F(lag, q) for "caputo", T(elapsed, q) for "conformable"
    normalisation: sp.Expr = sp.S.One  # B(q) of the two nonsingular derivatives
    parameters: tuple[str, ...] = field(default=(), compare=False)
    kernel_text: str | None = field(default=None, compare=False)
    normalisation_text: str | None = field(default=None, compare=False)

    @property
    def title(self) -> str:
        return ("generalised " if self.kernel is not None else "") + TITLES[self.name]

    @property
    def is_caputo(self) -> bool:
        """Whether this is the plain Caputo derivative, with its power-law kernel."""
        return self.name == "caputo" and self.kernel is None

    @property
    def has_own_memory(self) -> bool:
        """Whether this is the Caputo derivative with a memory kernel that the user wrote."""
        return self.name == "caputo" and self.kernel is not None

    @property
    def time_scale(self) -> sp.Expr:
        """T in the conformable ``T(elapsed, q) y' = f``: Khalil's, unless the user gave one."""
        return symbol("elapsed") ** (1 - symbol("q")) if self.kernel is None else self.kernel


def parse_derivative(
    name: str, kernel: str | None, normalisation: str | None, variables: tuple[str, ...]
) -> Derivative:
    """Check a choice of derivative. ``variables`` are the model's states and inputs."""
    require_known([name], TITLES, "There is no derivative {}.")
    if kernel is not None and name not in KERNEL_ARGUMENT:
        raise InputError(
            f"The {TITLES[name]} derivative has a fixed kernel. Leave kernel out, or give it "
            "with 'caputo' or 'conformable'."
        )
    if normalisation is not None and name not in NONSINGULAR:
        raise InputError(
            f"The {TITLES[name]} derivative has no normalisation. Leave it out, or give it with "
            "'caputo_fabrizio' or 'atangana_baleanu'."
        )
    if kernel is None and normalisation is None:
        return Derivative(name)

    what, argument = (
        ("kernel", KERNEL_ARGUMENT[name]) if kernel is not None else ("normalisation", "")
    )
    expression, names = parse(kernel if kernel is not None else normalisation, f"The {what}")
    for used in names:
        if used != argument and used in (*variables, "t", *KERNEL_ARGUMENT.values()):
            allowed = f"{argument}, q" if argument else "q"
            raise InputError(
                f"The {what} of the {TITLES[name]} derivative uses {used}. It may use only "
                f"{allowed} and parameters."
            )
    parameters = tuple(used for used in names if used not in (argument, "q"))
    if kernel is not None:
        return Derivative(name, expression, parameters=parameters, kernel_text=kernel)
    return Derivative(name, None, expression, parameters, normalisation_text=normalisation)
