from fracinfer.models.entry import CatalogueModel, Example, Quantity

logistic = CatalogueModel(
    "logistic",
    title="Logistic growth",
    citation="Verhulst (1838)",
    equations={"y": "r*y*(1 - y/K)"},
    quantities={
        "y": Quantity("population size", "LogNormal(mu=1.5, sigma=1)", ">= 0"),
        "r": Quantity("growth rate when rare", "LogNormal(mu=-0.5, sigma=0.7)"),
        "K": Quantity("carrying capacity", "LogNormal(mu=4.6, sigma=0.7)"),
    },
    example=Example(
        params={"r": 0.8, "K": 100.0}, initial={"y": 2.0}, q=0.8, end=20.0, free=("r", "K")
    ),
)
