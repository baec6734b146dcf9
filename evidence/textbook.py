"""Twenty textbook models of ecology and epidemics, listed before the search was tried on any."""

from typing import NamedTuple


class Textbook(NamedTuple):
    equations: dict
    params: dict
    infected: dict | None = None
    r0: str | None = None  # as the textbooks give it


BIRTHS = {"L": 2.0, "beta": 0.01, "mu": 0.02, "gamma": 0.2}
PREY = {"r": 1.0, "K": 10.0, "a": 0.5, "e": 0.4, "m": 0.3}
MODELS = {
    "Logistic growth": Textbook({"x": "r*x*(1 - x/K)"}, {"r": 0.5, "K": 200}),
    "Theta-logistic growth": Textbook({"x": "r*x*(1 - (x/K)^p)"}, {"r": 0.5, "K": 200, "p": 0.4}),
    "Gompertz growth": Textbook({"x": "r*x*log(K/x)"}, {"r": 0.5, "K": 200}),
    "An Allee effect": Textbook({"x": "r*x*(x/A - 1)*(1 - x/K)"}, {"r": 0.5, "A": 20, "K": 200}),
    "The spruce budworm": Textbook(
        {"x": "r*x*(1 - x/K) - B*x^2/(A^2 + x^2)"}, {"r": 0.5, "K": 10, "B": 1, "A": 1}
    ),
    "Levins's metapopulation": Textbook({"p": "c*p*(1 - p) - e*p"}, {"c": 0.5, "e": 0.2}),
    "Competition": Textbook(
        {"x": "r*x*(1 - (x + a*y)/K)", "y": "s*y*(1 - (y + b*x)/L)"},
        {"r": 1, "s": 0.7, "K": 100, "L": 80, "a": 0.6, "b": 0.5},
    ),
    "Mutualism": Textbook(
        {"x": "r*x*(1 - x + a*y)", "y": "s*y*(1 - y + b*x)"}, {"r": 1, "s": 0.7, "a": 0.6, "b": 0.5}
    ),
    "Predators and logistic prey": Textbook(
        {"x": "r*x*(1 - x/K) - a*x*y", "y": "e*a*x*y - m*y"}, PREY
    ),
    "Rosenzweig and MacArthur": Textbook(
        {"x": "r*x*(1 - x/K) - a*x*y/(1 + h*x)", "y": "e*a*x*y/(1 + h*x) - m*y"}, PREY | {"h": 0.3}
    ),
    "Beddington and DeAngelis": Textbook(
        {"x": "r*x*(1 - x/K) - a*x*y/(1 + h*x + c*y)", "y": "e*a*x*y/(1 + h*x + c*y) - m*y"},
        PREY | {"h": 0.3, "c": 0.2},
    ),
    "Holling and Tanner": Textbook(
        {"x": "r*x*(1 - x/K) - a*x*y/(d + x)", "y": "s*y*(1 - h*y/x)"},
        {"r": 1, "K": 10, "a": 0.5, "d": 2, "s": 0.2, "h": 1},
    ),
    "Hastings and Powell": Textbook(
        {
            "x": "x*(1 - x) - a1*x*y/(1 + b1*x)",
            "y": "a1*x*y/(1 + b1*x) - a2*y*z/(1 + b2*y) - d1*y",
            "z": "a2*y*z/(1 + b2*y) - d2*z",
        },
        {"a1": 5, "b1": 3, "a2": 0.1, "b2": 2, "d1": 0.4, "d2": 0.01},
    ),
    "Monod's chemostat": Textbook(
        {"S": "D*(S0 - S) - m*S*x/(Y*(K + S))", "x": "m*S*x/(K + S) - D*x"},
        {"D": 0.3, "S0": 10, "m": 1, "K": 2, "Y": 0.5},
    ),
    "SIS with births": Textbook(
        {"S": "L - beta*S*I + gamma*I - mu*S", "I": "beta*S*I - (gamma + mu)*I"},
        BIRTHS,
        {"I": "beta*S*I"},
        "beta*L/(mu*(gamma + mu))",
    ),
    "SIR with births": Textbook(
        {"S": "L - beta*S*I - mu*S", "I": "beta*S*I - (gamma + mu)*I", "R": "gamma*I - mu*R"},
        BIRTHS,
        {"I": "beta*S*I"},
        "beta*L/(mu*(gamma + mu))",
    ),
    "SEIR with births": Textbook(
        {
            "S": "L - beta*S*I - mu*S",
            "E": "beta*S*I - (sigma + mu)*E",
            "I": "sigma*E - (gamma + mu)*I",
            "R": "gamma*I - mu*R",
        },
        BIRTHS | {"sigma": 0.3},
        {"E": "beta*S*I", "I": "0"},
        "beta*L*sigma/(mu*(sigma + mu)*(gamma + mu))",
    ),
    "SIRS with standard incidence": Textbook(
        {
            "S": "L - beta*S*I/(S + I + R) - mu*S + w*R",
            "I": "beta*S*I/(S + I + R) - (gamma + mu + d)*I",
            "R": "gamma*I - (mu + w)*R",
        },
        BIRTHS | {"beta": 0.6, "w": 0.05, "d": 0.01},
        {"I": "beta*S*I/(S + I + R)"},
        "beta/(gamma + mu + d)",
    ),
    "Ross and Macdonald": Textbook(
        {"x": "m*a*b*y*(1 - x) - r*x", "y": "a*c*x*(1 - y) - g*y"},
        {"m": 5, "a": 0.3, "b": 0.5, "c": 0.5, "r": 0.05, "g": 0.1},
        {"x": "m*a*b*y*(1 - x)", "y": "a*c*x*(1 - y)"},
        "sqrt(m*a^2*b*c/(r*g))",
    ),
    "A virus within a host": Textbook(
        {"T": "L - d*T - beta*T*V", "I": "beta*T*V - delta*I", "V": "p*I - c*V"},
        {"L": 1e4, "d": 0.01, "beta": 2.4e-8, "delta": 1, "p": 3000, "c": 23},
        {"I": "beta*T*V", "V": "0"},
        "beta*L*p/(d*delta*c)",
    ),
}
