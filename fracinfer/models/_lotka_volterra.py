from fracinfer.models.entry import CatalogueModel, Example, Quantity

_RATE = "TruncatedNormal(mu=1, sigma=0.5, lower=0)"
_CONTACT = "TruncatedNormal(mu=0.05, sigma=0.05, lower=0)"
_SIZE = "LogNormal(mu=2.302585, sigma=1)"

lotka_volterra = CatalogueModel(
    "lotka_volterra",
    title="Lotka-Volterra predator and prey",
    citation="Lotka (1925) and Volterra (1926); priors from posteriordb's hudson_lynx_hare",
    equations={
        "prey": "(alpha - beta*predator)*prey",
        "predator": "(-gamma + delta*prey)*predator",
    },
    quantities={
        "prey": Quantity("number of prey", _SIZE, ">= 0"),
        "predator": Quantity("number of predators", _SIZE, ">= 0"),
        "alpha": Quantity("growth rate of prey", _RATE),
        "beta": Quantity("death rate of prey, per predator", _CONTACT),
        "gamma": Quantity("death rate of predators", _RATE),
        "delta": Quantity("growth rate of predators, per prey", _CONTACT),
    },
    example=Example(
        params={"alpha": 0.55, "beta": 0.028, "gamma": 0.8, "delta": 0.024},
        initial={"prey": 34.0, "predator": 5.9},
        q=0.9,
        end=20.0,
        free=("alpha", "beta", "gamma", "delta"),
    ),
)
