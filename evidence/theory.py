"""Formulas, bounds and certificates: on textbook models, the published ones and random ones."""

import sys
from collections import Counter
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import fracinfer as fi
from evidence import by_hand, textbook
from evidence.pages import publish
from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.parser import parse
from fracinfer.models.entry import example_of

SEED, RANDOM_MODELS, RANDOM_SETS = 2034, 1000, 30


def number(formula, params):
    return float(formula.subs(params))


def has_all_equilibria(found, params):
    """Whether each numerical equilibrium is one of the formulas', or a root of its polynomial."""

    def describes(one, point):
        at = {**params, **point.state}
        if one.face != point.face:
            return False
        if one.polynomial is not None:
            terms = [number(term, at) for term in one.polynomial.args]
            if abs(sum(terms)) > 1e-7 * sum(map(abs, terms)):
                return False
        values = [complex(formula.subs(at)) for formula in one.state.values()]
        return np.allclose(values, [*point.state.values()], rtol=1e-6, atol=0)

    points = fi.equilibria(found.model, params)
    return all(any(describes(one, point) for one in found.equilibria) for point in points)


def textbook_row(name):
    entry = textbook.MODELS[name]
    model, params = fi.Model(entry.equations, infected=entry.infected), entry.params
    found, r0 = fi.formulas(model), ""
    if entry.r0:
        exact = number(parse(entry.r0, "").expression, params)
        r0 = "yes" if found.r0 is not None and np.isclose(number(found.r0, params), exact) else "no"
    bound = fi.population_bound(model, params, dict.fromkeys(model.states, 0.5))
    has = ["no", "yes"][has_all_equilibria(found, params)], ["no", "yes"][bool(bound)]
    return name, r0, *has, fi.global_stability(model, params).verdict


def random_sets(name, count, random):
    model = getattr(fi.models, name)
    sets = [*model.parameter_sets.values()]
    for k in range(count):
        base = sets[k % len(sets)]
        yield {key: x * random.lognormal(0, 0.7 * (key != "theta")) for key, x in base.items()}


def bound_ratio(name, params):
    """Of the bound on each state to that derived by hand: the worst."""
    model = getattr(fi.models, name)
    start = example_of(model).initial
    found = fi.population_bound(fi.Model(dict(model.equations)), params, start)
    ours = found.limit / np.array([*found.weights.values()]) if found else np.inf
    return float((ours / by_hand.state_bounds(name, params, start)).max())


def random_model(random):
    """A food web with mixed responses, or an epidemic with births: its equations and parameters."""
    params = {}

    def rate(median=1.0):
        params[name := f"p{len(params)}"] = median * random.lognormal(0, 0.8)
        return name

    if random.random() < 0.3:
        saturation = random.choice(
            ["", f"/(1 + {(a := rate(0.3))}*I)", f"/(1 + {a}*S)", "*I", "/(S + E + I + R)"]
        )
        new, mu, leave, recover, wane = f"{rate()}*S*I{saturation}", *(rate(0.3) for _ in range(4))
        back = f"{wane}*R" if random.random() < 0.4 else "0"
        equations = {
            "S": f"{rate()} - {new} - {mu}*S + {back}",
            "E": f"{new} - ({leave} + {mu})*E",
            "I": f"{leave}*E - ({recover} + {mu})*I",
            "R": f"{recover}*I - {mu}*R - {back}",
        }
    else:
        names = "xyzw"[: random.integers(2, 5)]
        is_basal = [True, *(random.random(len(names) - 1) < 0.5)]
        equations = {
            x: f"{x}*({rate()} - {rate()}*{x})"
            if basal
            else f"-{x}*({rate(0.3)} + {random.integers(2)}*{x})"
            for x, basal in zip(names, is_basal, strict=True)
        }
        for x, y in ((x, y) for k, y in enumerate(names) for x in names[:k]):
            kind = random.choice(["none", "rivals", "eats", "Holling", "interference", "moves"])
            below = {
                "Holling": f"/(1 + {rate()}*{x})",
                "interference": f"/(1 + {x} + {rate()}*{y})",
            }
            if kind in ("eats", *below):
                eaten = f"{rate(1.5)}*{x}*{y}{below.get(kind, '')}"
                changes = f"-{eaten}", f"{rate(0.7)}*{eaten}"
            else:
                moved = f"{rate(0.3)}*{x} - {rate(0.3)}*{y}"
                changes = {
                    "none": ("0", "0"),
                    "rivals": (f"-{rate(0.7)}*{x}*{y}", f"-{rate(0.7)}*{x}*{y}"),
                    "moves": (f"-({moved})", moved),
                }[kind]
            for state, change in zip((x, y), changes, strict=True):
                equations[state] += f" + {change}"
    model = fi.Model(equations)
    return model, {name: params[name] for name in model.parameters}


def rates_of(model, params):
    field = VectorField.single(model, params, 1)

    def rates(points):
        calculate = Calculator(field.values(points, 0))
        return np.array([calculate(one) + 0 * points[..., 0] for one in field.folded.rhs]).T

    return rates


@np.errstate(all="ignore")
def arrives(rates, logs, point):
    """In logarithms, and in many legs, so that a state can come back from any depth."""
    leg = 20 / -point.eigenvalues.real.max()

    def change(_, logs):
        return rates(state := np.exp(logs.clip(-300, 50))) / state

    for _ in range(500):
        # A rare state grows evenly in logarithms, so long steps would pass over its return.
        run = solve_ivp(change, (0, leg), logs, "LSODA", rtol=1e-7, atol=1e-9, max_step=10)
        if np.allclose(np.exp(logs := run.y[:, -1]), [*point.state.values()], 1e-2, 1e-3):
            return True
    return False


def contradictions(model, params, random):
    """The verdicts, and which of them SciPy's LSODA or random states contradict."""
    rates, size = rates_of(model, params), len(model.states)
    bound = fi.population_bound(model, params, dict.fromkeys(model.states, 1))
    found, wrong = fi.global_stability(model, params), []
    points = random.lognormal(0, 2.5, (2000, size))
    if bound and "always" not in bound.certificate:
        change = (rates(points) + bound.rate * points) @ [*bound.weights.values()]
        slack = 1e-9 * (np.abs(rates(points)) @ [*bound.weights.values()] + 1)
        wrong += ["bound"] * bool((change > bound.rate * bound.limit + slack).any())
    if found:
        starts = random.normal(0, 2, (3, size))
        wrong += ["holds" for start in starts if not arrives(rates, start, found.equilibrium)]
    return bound.verdict, found.verdict, wrong


def main():
    write = partial(publish, "evidence.md", command="make evidence-theory")
    rows = [textbook_row(name) for name in textbook.MODELS]
    write(
        "textbook", header=["Model", "R0", "Equilibria", "A bound", "Global stability"], rows=rows
    )
    random, summary = np.random.default_rng(SEED), []
    complete = sum("no" not in row for row in rows)
    summary.append(
        ("Textbook models with R0, equilibria and a bound", complete, "at least 16", complete >= 16)
    )
    for name in by_hand.BOUNDS:
        sets = [
            *getattr(fi.models, name).parameter_sets.values(),
            *random_sets(name, RANDOM_SETS, random),
        ]
        worst = max(bound_ratio(name, params) for params in sets)
        words = f"`{name}`: a state's bound over that by hand, at worst in {len(sets)} sets"
        summary.append((words, f"{worst:.2f}", "at most 3", worst <= 3))
    counts = Counter()
    for _ in range(RANDOM_MODELS):
        bounded, verdict, wrong = contradictions(*(drawn := random_model(random)), random)
        counts.update([f"bound {bounded}", verdict, *{f"wrong {one}" for one in wrong}])
        if wrong:
            print(dict(drawn[0].equations), drawn[1], wrong, flush=True)
    verdicts = ", ".join(f"{counts[one]} {one}" for one in ("holds", "fails", "not decided"))
    summary.append(
        (f"Of {RANDOM_MODELS:,} random models, those with a bound", counts["bound holds"], "", True)
    )
    summary.append(("Their global stability", verdicts, "", True))
    for key, words in (
        ("wrong bound", "Bounds that a random state breaks"),
        ("wrong holds", '"Holds" that a simulation contradicts'),
    ):
        summary.append((words, counts[key], "none", not counts[key]))
    cells = [
        (words, f"{found}{', **missed**' * (not is_met)}", target)
        for words, found, target, is_met in summary
    ]
    write("theory summary", header=["Measure", "Found", "Target"], rows=cells)
    return int(not all(row[-1] for row in summary))


if __name__ == "__main__":
    sys.exit(main())
