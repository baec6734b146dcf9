from fracinfer.models.entry import CatalogueModel, Example, Quantity

sir = CatalogueModel(
    "sir",
    title="SIR epidemic in a closed population",
    citation="Kermack and McKendrick (1927)",
    equations={"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I", "R": "gamma*I"},
    infected={"I": "beta*S*I/N"},
    quantities={
        "S": Quantity("susceptible", "LogNormal(mu=6.9, sigma=0.5)", ">= 0"),
        "I": Quantity("infectious", "LogNormal(mu=1, sigma=1)", ">= 0"),
        "R": Quantity("recovered", "LogNormal(mu=0, sigma=1)", ">= 0"),
        "beta": Quantity("transmission rate", "TruncatedNormal(mu=2, sigma=1, lower=0)"),
        "N": Quantity("population size, S + I + R; usually known", "LogNormal(mu=6.9, sigma=0.5)"),
        "gamma": Quantity("recovery rate", "TruncatedNormal(mu=0.4, sigma=0.5, lower=0)"),
    },
    example=Example(
        params={"beta": 1.7, "N": 1000.0, "gamma": 0.5},
        initial={"S": 995.0, "I": 4.0, "R": 1.0},
        q=0.85,
        end=20.0,
        free=("beta", "gamma"),
    ),
)
