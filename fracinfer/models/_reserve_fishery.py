from fracinfer.models.entry import (
    CatalogueModel,
    Condition,
    Example,
    Quantity,
    Sourced,
    Theory,
    around,
)

_FIGURES = ("fig2", "fig3", "fig4", "fig5")
_TABLE_5 = {
    "r1": (4, 6, 10, 2.34),
    "r2": (1, 8, 8, 3),
    "K": (3, 5, 6, 0.7),
    "sigma1": (1, 1, 2, 2),
    "sigma2": (0.9, 2, 7.5, 7.5),
    "u": (0.0001, 0.4, 0.1, 0.01),
    "v": (0.333, 0.9, 0.4, 0.4),
    "beta": (0.94, 1, 11, 10),
    "alpha_p": (0.7, 0.45, 4.8, 0.70001),
    "n1": (0.5, 0.5, 0.5, 0.5),
    "n2": (0.3, 0.1, 0.3, 0.3),
    "gamma": (5.5, 5.5, 5.33, 8),
    "q1": (0.1, 0.1, 0.1, 0.1),
    "q2": (0.2, 0.7, 0.2, 0.2),
    "q3": (0.4, 0.9, 0.48, 0.3),
    "E1": (6, 3, 3, 3),
    "E2": (5, 2, 3.2, 2.6),
    "E3": (4.8, 1.5, 4, 2.2),
    "c": (0.89, 0.6, 5, 0.94),
    "d": (0.6, 0.2, 5.2, 0.6999),
    "alpha1": (0.8, 3.5, 1.43, 0.99),
    "alpha2": (0.998, 4, 1.5, 1),
    "delta": (10, 14, 9.5, 5),
    "mu": (1.5, 1.8, 1.8, 2.41),
    "eta": (60, 60, 60, 2.68),
}
_SETS = {
    figure: Sourced(
        f"Table 5, Fig. {figure[-1]}", {name: row[column] for name, row in _TABLE_5.items()}
    )
    for column, figure in enumerate(_FIGURES)
}
_FIG5 = _SETS["fig5"].values

# A Volterra Lyapunov function with weights (a, b, 1, w) has a derivative definite in the prey.
_DEFINITE = (
    "Ax > 0",
    "Ay > 0",
    "abs(a*(n1 - sigma2/x) + b*(n2 - sigma1/y))"
    " < 2*sqrt(a*b)*(sqrt(Ax*Ay) + sqrt(sigma1*sigma2/(x*y)))",
)

reserve_fishery = CatalogueModel(
    "reserve_fishery",
    title="Fishery with a reserve, toxicity and infected predators",
    citation=(
        "Taftaf, Lemnaouar, Benazza and Louartassi (2024), Fractional model of prey-predator "
        "interactions in a reserved area with a competitive and toxic environment, "
        "Commun. Math. Biol. Neurosci. 2024:16, doi:10.28919/cmbn/8400"
    ),
    equations={
        "x": "r1*x*(1 - x/K) - sigma1*x + sigma2*y - u*x**2 - beta*x*S/(alpha_p + x) - n1*x*y"
        " - gamma*x*I - q1*E1*x",
        "y": "(r2 - sigma2)*y + sigma1*x - c*y*S/(d + y) - v*y**2 - n2*x*y",
        "S": "alpha1*c*y*S/(d + y) + alpha2*beta*x*S/(alpha_p + x) - delta*S*I - mu*S - q2*E2*S",
        "I": "alpha2*gamma*x*I + delta*S*I - eta*I - q3*E3*I",
    },
    infected={"I": "alpha2*gamma*x*I + delta*S*I"},
    quantities={
        "x": Quantity("prey in the fished zone", around(1), ">= 0"),
        "y": Quantity("prey in the reserve", around(1), ">= 0"),
        "S": Quantity("healthy predators", around(0.3, 1), ">= 0"),
        "I": Quantity("infected predators", around(0.3, 1), ">= 0"),
        "r1": Quantity("growth rate of x", around(3)),
        "r2": Quantity("growth rate of y", around(3)),
        "K": Quantity("carrying capacity of x", around(1, 1)),
        "sigma1": Quantity("migration rate into the reserve", around(1.5)),
        "sigma2": Quantity("migration rate out of the reserve", around(5)),
        "u": Quantity("loss of x to toxicity", around(0.02, 1.5)),
        "v": Quantity("loss of y to toxicity", around(0.4)),
        "n1": Quantity("loss of x to competition with y", around(0.5)),
        "n2": Quantity("loss of y to competition with x", around(0.3)),
        "beta": Quantity("top feeding rate of S on x", around(7)),
        "alpha_p": Quantity("half-saturation level of feeding on x", around(1)),
        "c": Quantity("top feeding rate of S on y", around(1)),
        "d": Quantity("half-saturation level of feeding on y", around(1)),
        "gamma": Quantity("attack rate of I on x", around(6)),
        "alpha1": Quantity("conversion of y into predators", around(1, 0.5)),
        "alpha2": Quantity("conversion of x into predators", around(1, 0.5)),
        "delta": Quantity("transmission rate", around(7)),
        "mu": Quantity("mortality of S", around(2)),
        "eta": Quantity("mortality of I", around(4, 1)),
        "q1": Quantity("catchability of x", around(0.1)),
        "q2": Quantity("catchability of S", around(0.2)),
        "q3": Quantity("catchability of I", around(0.4)),
        "E1": Quantity("fishing effort on x", around(3), ">= 0"),
        "E2": Quantity("fishing effort on S", around(3), ">= 0"),
        "E3": Quantity("fishing effort on I", around(3), ">= 0"),
    },
    combinations=("r1 - q1*E1", "r1/K + u", "mu + q2*E2", "eta + q3*E3"),
    parameter_sets=_SETS,
    starts={"ones": Sourced("invented; the paper prints no start", dict.fromkeys("xySI", 1))},
    labels={"none": "P0", "x+y": "P1", "x+y+I": "P2", "x+y+S": "P3", "x+y+S+I": "P4"},
    theory=Theory(
        shorthand={
            "A": "r1/K + u",
            "m2": "mu + q2*E2",
            "m3": "eta + q3*E3",
            "G": "alpha1*c*y/(d + y) + alpha2*beta*x/(alpha_p + x)",
            "w": "alpha_p/(alpha_p + x)",
            "a": "alpha2*w",
            "b": "alpha1*d/(d + y)",
            "Ax": "A - beta*S/(alpha_p*(alpha_p + x))",
            "Ay": "v - c*S/(d*(d + y))",
        },
        conditions=(
            Condition("P1", (*_DEFINITE, "G < m2", "alpha2*gamma*x < m3")),
            Condition("P2", (*_DEFINITE, "G < m2 + w*delta*I")),
            Condition("P3", (*_DEFINITE, "delta*S < w*(m3 - alpha2*gamma*x)")),
        ),
    ),
    example=Example(
        params=_FIG5,
        initial={"x": 0.8, "y": 0.5, "S": 0.2, "I": 0.1},
        q=0.9,
        end=5.0,
        free=("r1", "beta", "gamma", "delta"),
    ),
)
