from fracinfer.models.entry import CatalogueModel, Example, Quantity

relaxation = CatalogueModel(
    "relaxation",
    title="Relaxation, or first-order elimination",
    citation="Solved by the function of Mittag-Leffler (1903): y(t) = y(0) E_q(-k t^q)",
    equations={"y": "-k*y"},
    quantities={
        "y": Quantity("amount or concentration", "LogNormal(mu=2.3, sigma=1)", ">= 0"),
        "k": Quantity("rate of decay", "LogNormal(mu=0, sigma=1)"),
    },
    example=Example(params={"k": 0.8}, initial={"y": 10.0}, q=0.7, end=10.0, free=("k",)),
)
