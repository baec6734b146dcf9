from fracinfer.models.entry import (
    CatalogueModel,
    Condition,
    Example,
    Quantity,
    Sourced,
    Theory,
    around,
)

_PRINTED = {"r": 20, "k": 50, "b": 0.0623, "a1": 0.6, "a2": 0.02, "gamma": 0.8}
_PRINTED |= {"c1": 0.00847, "c2": 0.02, "e": 0.0123}
_HOPF = {"r": 1, "k": 40, "b": 0.1, "a1": 0.9, "a2": 0.1, "theta": 0.2, "gamma": 0.3}
_HOPF |= {"c1": 0.4, "c2": 0.2, "e": 0.1}

prey_refuge = CatalogueModel(
    "prey_refuge",
    title="Predator and infected prey, with a refuge and a type II response",
    citation=(
        "Ranjith Kumar, Ramesh, Alshammari, Nisar, Abdel-Aty and Elrashidi (2024), "
        "Eco-epidemiological model with infected prey: dynamic behaviour of a fractional order "
        "model including prey refuge and type II functional response, "
        "Progress in Fractional Differentiation and Applications, doi:10.18576/pfda/100212"
    ),
    equations={
        "u": "r*u*(1 - u/k) - b*u*v - a1*(1 - theta)*u*w/(1 + gamma*(1 - theta)*u)",
        "v": "b*u*v - a2*v*w - c1*v",
        "w": "e*a1*(1 - theta)*u*w/(1 + gamma*(1 - theta)*u) + e*a2*v*w - c2*w",
    },
    infected={"v": "b*u*v"},
    quantities={
        "u": Quantity("healthy prey", around(5, 1), ">= 0"),
        "v": Quantity("infected prey", around(5, 1), ">= 0"),
        "w": Quantity("predators", around(3, 1), ">= 0"),
        "r": Quantity("growth rate of healthy prey", around(1.5, 1)),
        "k": Quantity("carrying capacity of the prey", around(45)),
        "b": Quantity("transmission rate", around(0.08)),
        "a1": Quantity("attack rate on healthy prey", around(0.7)),
        "a2": Quantity("attack rate on infected prey", around(0.06, 1)),
        "theta": Quantity("sheltered share of healthy prey", "Beta(alpha=2, beta=5)", ">= 0, < 1"),
        "gamma": Quantity("saturation of feeding", around(0.4), ">= 0"),
        "c1": Quantity("mortality of infected prey", around(0.3, 1)),
        "c2": Quantity("mortality of predators", around(0.15, 1)),
        "e": Quantity("conversion of prey into predators; plausibly below 1", around(0.08)),
    },
    combinations=("a1*(1 - theta)", "gamma*(1 - theta)"),
    parameter_sets={
        "theta_0.08": Sourced("Figs. 2 and 3", _PRINTED | {"theta": 0.08}),
        "theta_0.2": Sourced("Fig. 4", _PRINTED | {"theta": 0.2}),
        "theta_0.6": Sourced("Fig. 5", _PRINTED | {"theta": 0.6}),
        "hopf": Sourced("invented", _HOPF),
    },
    starts={
        "first": Sourced("Fig. 2", {"u": 0.363, "v": 0.139, "w": 0.329}),
        "second": Sourced("Fig. 2", {"u": 5.95, "v": 8.6, "w": 6.9}),
        "third": Sourced("Fig. 2", {"u": 5, "v": 10, "w": 15}),
    },
    labels={"none": "E0", "u": "E1", "u+v": "E2", "u+w": "E3", "u+v+w": "E4"},
    theory=Theory(
        shorthand={"s": "1 - theta", "H": "1 + gamma*s*u"},
        conditions=(
            Condition(
                "E3",
                ("r/k > a1*s**2*gamma*w/H", "b*(u + (H - 1)*k) < H*(c1 + a2*w)"),
                starts=("u_0 <= k",),
            ),
        ),
    ),
    example=Example(
        params=_HOPF,
        initial={"u": 12.0, "v": 2.0, "w": 2.0},
        q=0.75,
        end=20.0,
        free=("r", "b", "c1"),
    ),
)
