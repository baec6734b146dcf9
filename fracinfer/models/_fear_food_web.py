from fracinfer.models.entry import (
    CatalogueModel,
    Example,
    Quantity,
    Sourced,
    around,
)

_EQ143 = (
    {"a1": 0.7, "a2": 0.7, "a3": 0.8, "f1": 0.3, "f2": 0.5, "b1": 0.2, "b2": 0.2, "B1": 0.7}
    | {"C": 1, "alpha": 2, "eta": 0.5, "A": 0.03, "rho": 0.4, "h": 0.1, "K": 1.7, "C1": 0.6}
    | {"C2": 0.2, "d": 0.5, "B": 0.4, "gamma": 0.01, "sigma": 0.3, "delta": 0.15}
)
_FIG9 = {"a2": 0.3, "alpha": 1.1, "rho": 0.2, "delta": 0.25}
_FIG10 = {"a2": 0.2, "rho": 0.5}


def _changed(source: str, **changes: float) -> Sourced:
    return Sourced(source, _EQ143 | changes)


fear_food_web = CatalogueModel(
    "fear_food_web",
    title="Food web with fear, cooperative hunting, extra food and infected predators",
    citation=(
        "Shawka and Majeed (2025), Hunting cooperation among predators effects on the dynamics of "
        "food-web eco-epidemiological model with additional food to predators, "
        "Commun. Math. Biol. Neurosci. 2025:23, doi:10.28919/cmbn/9063"
    ),
    equations={
        "L1": "a1*L1/(1 + f1*L3) - b1*L1**2 - B1*L1*L3/(C + alpha*eta*A + L1)",
        "L2": "a2*L2/(1 + f2*L3) - b2*L2**2 - (rho + h*L3)*L2*L3",
        "L3": "a3*L3*(1 - (L3 + L4)/K) + C1*(L1 + eta*A)*L3/(C + alpha*eta*A + L1)"
        " + C2*(rho + h*L3)*L2*L3 - (d + B*L4)*L3 + gamma*L4/(sigma + L4)",
        "L4": "B*L3*L4 - delta*L4 - gamma*L4/(sigma + L4)",
    },
    infected={"L4": "B*L3*L4"},
    quantities={
        "L1": Quantity("first prey", around(0.5, 1), ">= 0"),
        "L2": Quantity("second prey", around(0.5, 1), ">= 0"),
        "L3": Quantity("healthy predators", around(0.5, 1), ">= 0"),
        "L4": Quantity("infected predators", around(0.5, 1), ">= 0"),
        "a1": Quantity("growth rate of L1", around(0.6)),
        "a2": Quantity("growth rate of L2", around(0.6)),
        "a3": Quantity("growth rate of L3", around(0.7)),
        "f1": Quantity("fear in L1", around(0.4), ">= 0"),
        "f2": Quantity("fear in L2", around(0.4), ">= 0"),
        "b1": Quantity("crowding of L1", around(0.25)),
        "b2": Quantity("crowding of L2", around(0.25)),
        "K": Quantity("carrying capacity of the predators", around(1.5)),
        "B1": Quantity("top feeding rate on L1", around(0.7)),
        "C": Quantity("half-saturation level of feeding on L1", around(1.2, 0.5)),
        "A": Quantity("amount of extra food", around(0.05, 1), ">= 0"),
        "eta": Quantity("relative search rate for extra food", around(0.5)),
        "alpha": Quantity("quality ratio of the extra food", around(1.5)),
        "rho": Quantity("attack rate on L2", around(0.4)),
        "h": Quantity("hunting cooperation", around(0.15, 1), ">= 0"),
        "C1": Quantity("predators' top gain from L1; plausibly below B1", around(0.5, 0.5)),
        "C2": Quantity("conversion of L2 into predators; plausibly below 1", around(0.2, 0.5)),
        "d": Quantity("mortality of L3", around(0.5)),
        "delta": Quantity("mortality of L4", around(0.2)),
        "B": Quantity("transmission rate", around(0.3)),
        "gamma": Quantity("treatment capacity", around(0.02, 1), ">= 0"),
        "sigma": Quantity("half-saturation level of treatment", around(0.3)),
    },
    combinations=("C + alpha*eta*A", "a3/K", "a3 - d + C1", "C1*(eta*A - C - alpha*eta*A)"),
    parameter_sets={
        "eq143": _changed("eq. 143, Figs. 1 and 2"),
        "fig3a": _changed("Fig. 3a", a1=0.1),
        "fig3b": _changed("Fig. 3b", a1=0.5),
        "fig4a": _changed("Fig. 4a", B=0.1),
        "fig4b": _changed("Fig. 4b", B=0.172),
        "fig4c": _changed("Fig. 4c", B=1),
        "fig5a": _changed("Fig. 5a", delta=0.3),
        "fig5b": _changed("Fig. 5b", delta=0.37),
        "fig5c": _changed("Fig. 5c", delta=0.38),
        "fig6": _changed("Fig. 6", a1=0.3, a2=0.2, delta=0.374),
        "fig7": _changed("Fig. 7", a3=0.3, b1=0.5, d=0.95),
        "fig8": _changed("Fig. 8", a2=0.2, b1=0.5, rho=0.5, delta=0.3),
        "fig9_as_printed": _changed("Fig. 9", a1=2.9, **_FIG9),
        "fig9_corrected": _changed("Fig. 9, with our guess at the intended a1", a1=0.29, **_FIG9),
        "fig10_as_printed": _changed("Fig. 10", a1=2.25, **_FIG10),
        "fig10_corrected": _changed(
            "Fig. 10, with our guess at the intended a1", a1=0.25, **_FIG10
        ),
    },
    starts={
        "first": Sourced("Fig. 1", {"L1": 0.3, "L2": 0.7, "L3": 0.38, "L4": 0.6}),
        "second": Sourced("Fig. 1", {"L1": 0.6, "L2": 0.4, "L3": 0.45, "L4": 0.3}),
        "third": Sourced("Fig. 1", {"L1": 0.8, "L2": 0.5, "L3": 0.4, "L4": 0.7}),
    },
    # The paper's P10, P12 and P14 are second points on the faces of P9, P11 and P13.
    labels={
        "none": "P0",
        "L1": "P1",
        "L2": "P2",
        "L3": "P3",
        "L1+L2": "P4",
        "L1+L3": "P5",
        "L2+L3": "P6",
        "L3+L4": "P7",
        "L1+L2+L3": "P8",
        "L1+L3+L4": "P9",
        "L2+L3+L4": "P11",
        "L1+L2+L3+L4": "P13",
    },
    example=Example(
        params=_EQ143,
        initial={"L1": 0.3, "L2": 0.7, "L3": 0.38, "L4": 0.6},
        q=0.85,
        end=30.0,
        free=("a1", "a2", "B", "delta"),
    ),
)
