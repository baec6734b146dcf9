import numpy as np
import pytest
from scipy import special

import fracinfer as fi
from fracinfer.dynamics.bounds.attraction import attraction_of, global_stability
from fracinfer.dynamics.bounds.lipschitz import lipschitz_bound
from fracinfer.dynamics.bounds.orthant import orthant_invariance
from fracinfer.dynamics.bounds.population import population_bound, relaxation
from fracinfer.dynamics.equilibria.equilibrium_table import tabulate_equilibria
from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.models.entry import example_of

NAMES = ["reserve_fishery", "infected_prey", "fear_food_web", "salton_sea", "prey_refuge"]


def rates(model, params, q, points):
    field = VectorField.single(model, params, q)
    calculate = Calculator(field.values(points, np.zeros(len(points), int)))
    return np.column_stack([calculate(rate) for rate in field.folded.rhs])


def proved(model, params, start=None):
    """Without the simulations that look for a counter-example."""
    return attraction_of(tabulate_equilibria(VectorField.single(model, params, 1)), 0, start)


def test_mittag_leffler_function_at_its_closed_forms():
    x = np.concatenate([[0], np.geomspace(1e-6, 1e6, 50)])
    np.testing.assert_allclose(relaxation(x, 1.0), np.exp(-x), atol=1e-12)
    np.testing.assert_allclose(relaxation(x, 0.5), special.erfcx(x), atol=1e-12)


@pytest.mark.parametrize("name", [*NAMES, "salton_sea_raised"])
def test_the_bound_holds_along_solutions(name):
    model, times = getattr(fi.models, name), np.linspace(0, 20, 200)
    example = example_of(model)
    for factor, q in ((1, 0.7), (30, 0.9)):
        initial = {state: factor * value for state, value in example.initial.items()}
        bound = population_bound(model, example.params, initial, q)
        path = fi.solve(model, times, example.params, initial, q, rtol=1e-3)
        assert bound.verdict == "holds"
        assert (path.values @ list(bound.weights.values()) <= bound.at(times) * (1 + 1e-9)).all()
        assert orthant_invariance(model, example.params, q).verdict == "holds"


@pytest.mark.parametrize("name", NAMES)
def test_the_inequality_behind_the_bound_holds_at_random_states(name):
    model, random = getattr(fi.models, name), np.random.default_rng(0)
    example = example_of(model)
    for raised in [[], list(model.parameters)] * 5:
        params = {k: v * random.uniform(0.2, 4) for k, v in example.params.items()}
        derived = model.raised_to_order(raised)
        bound = population_bound(derived, params, example.initial, 0.6)
        points = random.lognormal(0, 3, (5000, len(model.states)))
        change = rates(derived, params, 0.6, points) + bound.rate * points
        assert (change @ list(bound.weights.values())).max() <= bound.rate * bound.limit * (
            1 + 1e-9
        )


def test_salton_sea_is_bounded_when_pelicans_gain_nothing():
    model = fi.models.salton_sea
    params, initial = model.parameter_sets["table4"] | {"delta1": 0}, model.starts["many_pelicans"]
    bound = population_bound(model, params, initial, 0.9)
    path = fi.solve(model, np.linspace(0, 100, 50), params, initial, 0.9)
    assert (path.values @ [*bound.weights.values()]).max() < bound.limit < np.inf


def test_which_printed_sets_meet_a_global_condition():
    printed = {"reserve_fishery": {"fig2": "P1"}, "fear_food_web": {"fig6": "P3", "fig7": "P4"}}
    for name, expected in printed.items():
        model = getattr(fi.models, name)
        claims = {key: proved(model, p) for key, p in model.parameter_sets.items()}
        assert {key: c.equilibrium.label for key, c in claims.items() if c} == expected


@pytest.mark.parametrize("name", [name for name in NAMES if name != "salton_sea"])
def test_a_global_condition_is_met_only_where_solutions_converge(name):
    model, random, met = getattr(fi.models, name), np.random.default_rng(1), 0
    base = model.parameter_sets[
        {"reserve_fishery": "fig2", "fear_food_web": "fig7"}.get(name, "hopf")
    ]
    for _ in range(200):
        params = {k: v * random.lognormal(0, 0.8 * (k != "theta")) for k, v in base.items()}
        initial = {state: random.uniform(0.05, 1) for state in model.states}
        if claim := proved(model, params, np.array([*initial.values()])):
            end = 60 / -claim.equilibrium.eigenvalues.real.max()
            path = fi.solve(model, [0, end], params, initial, rtol=1e-4, atol=1e-30)
            target = list(claim.equilibrium.state.values())
            np.testing.assert_allclose(path[-1], target, rtol=1e-2, atol=1e-3)
            if (met := met + 1) == 3:
                break
    assert met == 3


def test_a_condition_that_covers_some_starts_says_so_and_checks_them(monkeypatch):
    monkeypatch.setattr("fracinfer.dynamics.bounds.attraction.volterra_functions", lambda *_: [])
    model, initial = fi.models.prey_refuge, {"u": 1, "v": 1, "w": 1}
    params = model.parameter_sets["hopf"] | {"gamma": 0.005, "b": 0.01, "k": 20}
    assert "u_0 <= k" in global_stability(model, params).reason
    assert "r/k >" in global_stability(model, params, initial=initial).certificate
    assert not global_stability(model, params, initial=initial | {"u": 30})
    assert not global_stability(model, params, initial=initial | {"v": 0})


def test_conditions_follow_raised_parameters():
    model = fi.models.prey_refuge
    params = model.parameter_sets["hopf"] | {"c2": 0.3}  # E2 needs c2 > 0.378
    assert not global_stability(model, params, 0.5)
    assert global_stability(model.raised_to_order(["c2"]), params, 0.5).equilibrium.label == "E2"


@pytest.mark.parametrize(
    ("derivative", "q", "changes"),
    [
        ("caputo", 1.1, {}),
        ("caputo", {"x": 0.9, "y": 0.9, "S": 0.9, "I": 0.8}, {}),
        ("conformable", 0.9, {}),
        ("atangana_baleanu", 0.9, {}),
        ("caputo", 0.9, {"sigma1": -0.1}),
    ],
)
def test_not_decided_outside_the_assumptions(derivative, q, changes):
    model = fi.models.reserve_fishery.with_derivative(derivative)
    params = model.parameter_sets["fig2"] | changes
    bound = population_bound(model, params, model.starts["ones"], q)
    assert bound.verdict == global_stability(model, params, q).verdict == "not decided"
    assert np.isinf(bound.at([0, 1])).all()
    expected = "fails" if changes else "holds" if derivative == "conformable" else "not decided"
    assert orthant_invariance(model, params, q).verdict == expected


@pytest.mark.parametrize(
    ("rate", "verdict"),
    [
        ("y - x*y/(x + y)", "holds"),
        ("x*(1 - x) - 0.1", "fails"),
        ("1e6 - y - x", "fails"),
        ("y^2 - y + 1 - x", "not decided"),
    ],
)
def test_orthant(rate, verdict):
    assert orthant_invariance(fi.Model({"x": rate, "y": "-y"})).verdict == verdict


@pytest.mark.parametrize(
    ("rate", "box", "exact"),
    [
        ("x*(1 - x)", (0, 3), 5),
        ("x^2/(1 + x^2)", (0, 100), 3 * np.sqrt(3) / 8),
        ("sin(3*x)", (0.5, 2), 3),
        ("abs(x - 1) + max(x, 2)", (0, 3), 2),
        ("tanh(x) + exp(-x^2)", (0, 0), 1),
        ("gamma(x)", (2, 3), 3 - 2 * np.euler_gamma),
        ("sqrt(x)", (0, 1), np.inf),
        ("1/(x - 1)", (0, 3), np.inf),
        ("log(x)", (-2, -1), np.inf),
    ],
)
def test_lipschitz_bound_is_tight_in_one_state(rate, box, exact):
    assert exact <= lipschitz_bound(fi.Model({"x": rate}), {}, {"x": box}) <= 1.011 * exact


@pytest.mark.parametrize("name", NAMES)
def test_lipschitz_bound_exceeds_every_difference_quotient(name):
    model, random = getattr(fi.models, name), np.random.default_rng(2)
    params = example_of(model).params
    bound = lipschitz_bound(model, params, dict.fromkeys(model.states, (0, 5)))
    a = 5 * random.beta(0.2, 0.2, (20_000, len(model.states)))
    b = a + (2.5 - a) * 1e-4 * np.eye(a.shape[1])[random.integers(a.shape[1], size=len(a))]
    change = np.abs(rates(model, params, 1, a) - rates(model, params, 1, b)).sum(axis=1)
    assert 0.8 * bound < (change / np.abs(a - b).sum(axis=1)).max() <= bound
