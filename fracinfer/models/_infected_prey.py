from fracinfer.models.entry import (
    CatalogueModel,
    Example,
    Quantity,
    Sourced,
    around,
)

_BASE = {"s1": 1, "s2": 0.3, "k": 10, "phi": 0.2, "eta": 0.3, "omega1": 0.08, "omega2": 0.1}
_CHANGES: dict[str, dict[str, float]] = {
    "prey_only": {"lam": 0.01, "rho": 0.6, "mu": 2.5},
    "infected_only": {"s2": 0.8, "lam": 0.3, "rho": 0.2, "mu": 1},
    "infected_and_predator": {"s1": 0.5, "s2": 1.5, "lam": 0.1, "rho": 0.1, "mu": 0.4},
    "disease_free": {"lam": 0.04, "rho": 0.5, "mu": 0.4},
    "predator_free": {"lam": 0.2, "rho": 0.5, "mu": 0.9},
    "coexistence": {"lam": 0.25, "rho": 0.5, "mu": 0.4},
    "hopf": {"s2": 0.2, "k": 30, "lam": 0.1, "phi": 0.3, "eta": 0.09, "rho": 0.1}
    | {"omega1": 0.01, "omega2": 0.06, "mu": 0.1},
}

# A Volterra Lyapunov function with weights (c1, c2, 1) has a derivative definite in the prey.

infected_prey = CatalogueModel(
    "infected_prey",
    title="Predator and prey, with infected prey that breed",
    citation=(
        "Sharmila and Gunasundari (2022), Stability analysis of fractional order prey-predator "
        "model with disease in prey"
    ),
    equations={
        "a1": "s1*a1*(1 - a1/k) - lam*a1*a2 - phi*a1*b",
        "a2": "s2*a2*(1 - (a1 + a2)/k) + lam*a1*a2 - eta*a2*b - rho*a2",
        "b": "omega1*a1*b + omega2*a2*b - mu*b",
    },
    infected={"a2": "s2*a2*(1 - (a1 + a2)/k) + lam*a1*a2"},
    quantities={
        "a1": Quantity("healthy prey", around(4, 1), ">= 0"),
        "a2": Quantity("infected prey", around(1, 1), ">= 0"),
        "b": Quantity("predators", around(1.5, 1), ">= 0"),
        "s1": Quantity("growth rate of a1", around(0.8)),
        "s2": Quantity("growth rate of a2", around(0.4)),
        "k": Quantity("carrying capacity of the prey", around(12)),
        "lam": Quantity("transmission rate", around(0.2)),
        "phi": Quantity("attack rate on a1", around(0.2)),
        "eta": Quantity("attack rate on a2", around(0.25)),
        "omega1": Quantity("predators' gain from a1; plausibly below phi", around(0.06)),
        "omega2": Quantity("predators' gain from a2; plausibly below eta", around(0.08)),
        "rho": Quantity("mortality of a2", around(0.4)),
        "mu": Quantity("mortality of predators", around(0.5)),
    },
    parameter_sets={name: Sourced("invented", _BASE | one) for name, one in _CHANGES.items()},
    starts={"mixed": Sourced("invented", {"a1": 2, "a2": 1, "b": 2})},
    labels={
        "none": "E1",
        "a1": "E2",
        "a2": "E3",
        "a2+b": "E4",
        "a1+b": "E5",
        "a1+a2": "E6",
        "a1+a2+b": "E7",
    },
    example=Example(
        params=_BASE | _CHANGES["coexistence"],
        initial={"a1": 7.0, "a2": 0.5, "b": 1.0},
        q=0.9,
        end=20.0,
        free=("s1", "lam", "rho", "mu"),
    ),
)
