from fracinfer.models.entry import (
    CatalogueModel,
    Example,
    Quantity,
    Sourced,
    around,
    variant,
)

_TABLE_2 = {"r1": 1.8, "r2": 0.0015, "k1": 50, "k2": 20, "lam": 0.06, "gamma": 0.24}
_TABLE_2 |= {"p1": 0.05, "p2": 0.05, "alpha": 6, "m": 0.25, "delta1": 0.35, "delta2": 0.18}
_TABLE_4 = _TABLE_2 | {"r1": 1.5, "r2": 0.35, "lam": 0.15, "gamma": 0.3}
_TABLE_4 |= {"p2": 0.15, "alpha": 3.5, "delta2": 0.2}

salton_sea = CatalogueModel(
    "salton_sea",
    title="Healthy and infected tilapia, and pelicans, in the Salton Sea",
    citation=(
        "Domínguez-Alemán, Domínguez-Alemán, Hernández-Gómez and Ariza-Hernández (2024), "
        "A predator-prey fractional model with disease in the prey species, AIMS Press"
    ),
    equations={
        "S": "r1*S*(1 - (S + I)/k1) - lam*S*I - p1*S**2*Y/(1 + S + alpha*I)",
        "I": "lam*S*I - p2*I**2*Y/(1 + S + alpha*I) - gamma*I",
        "Y": "r2*Y*(1 - Y/(k2 + S + m*I)) + (delta1*p1*S**2 - delta2*p2*I**2)*Y/(1 + S + alpha*I)",
    },
    infected={"I": "lam*S*I"},
    quantities={
        "S": Quantity("healthy tilapia", around(10, 1), ">= 0"),
        "I": Quantity("infected tilapia", around(3, 1), ">= 0"),
        "Y": Quantity("pelicans", around(3, 1.2), ">= 0"),
        "r1": Quantity("growth rate of tilapia", around(1.5)),
        "r2": Quantity("growth rate of pelicans", around(0.01, 1.5)),
        "k1": Quantity("carrying capacity of tilapia", around(50)),
        "k2": Quantity("carrying capacity of pelicans without tilapia", around(20)),
        "lam": Quantity("transmission rate", around(0.08)),
        "gamma": Quantity("mortality of infected tilapia", around(0.3)),
        "p1": Quantity("top feeding rate on S", around(0.05)),
        "p2": Quantity("top feeding rate on I", around(0.08)),
        "alpha": Quantity("preference for infected tilapia", around(5), ">= 0"),
        "m": Quantity("weight of I in the pelicans' capacity", around(0.25), ">= 0"),
        "delta1": Quantity("pelicans' gain from eating S", around(0.3, 0.5), ">= 0"),
        "delta2": Quantity("pelicans' harm from eating I", around(0.2, 0.5), ">= 0"),
    },
    parameter_sets={
        "table2": Sourced("Table 2, Figs. 1 and 2", _TABLE_2),
        "table2_r2_0.15": Sourced("Table 2 with r2 = 0.15, Fig. 3", _TABLE_2 | {"r2": 0.15}),
        "table4": Sourced("Table 4, Fig. 4", _TABLE_4),
    },
    starts={
        "few_pelicans": Sourced("Figs. 1 to 4", {"S": 10, "I": 3.5, "Y": 1.5}),
        "many_pelicans": Sourced("Fig. 2", {"S": 12.5, "I": 1.35, "Y": 30.5}),
    },
    labels={"none": "E0", "S": "E1", "Y": "E2", "S+I": "E3", "S+Y": "E4", "S+I+Y": "E5"},
    example=Example(
        params=_TABLE_2,
        initial={"S": 10.0, "I": 3.5, "Y": 1.5},
        q=0.9,
        end=20.0,
        free=("r1", "lam", "gamma"),
    ),
)

salton_sea_raised = variant(
    salton_sea.raised_to_order(salton_sea.parameters),
    "salton_sea_raised",
    "The Salton Sea model with every parameter raised to the order (the paper's eq. 3.4)",
)
