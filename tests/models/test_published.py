import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import fracinfer as fi
from fracinfer.dynamics.bounds.sufficient_conditions import Evaluator
from fracinfer.dynamics.vector_field import VectorField
from fracinfer.models.entry import example_of

CASES = json.loads((Path(__file__).parents[1] / "reference" / "equilibria.json").read_text())
ENTRIES = [getattr(fi.models, name) for name in fi.models.__all__]
each_entry = pytest.mark.parametrize("model", ENTRIES, ids=fi.models.__all__)


@each_entry
def test_entry_describes_everything_and_pickles(model):
    assert getattr(fi.models, model.name) is model
    assert set(model.quantities) == {*model.states, *model.parameters}
    assert all(set(values) == set(model.parameters) for values in model.parameter_sets.values())
    assert all(set(values) == set(model.states) for values in model.starts.values())
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model
    assert (copy.parameter_sets, copy.labels) == (model.parameter_sets, model.labels)


@each_entry
def test_named_values_are_in_range_and_read_only(model):
    for values in model.parameter_sets.values():
        assert Evaluator(VectorField.single(model, values, 1.0)).out_of_range() is None
        with pytest.raises(TypeError):
            values[model.parameters[0]] = 1.0
    for table in (model.quantities, model.parameter_sets, model.starts, model.labels):
        with pytest.raises(TypeError):
            table["new"] = None


@each_entry
def test_example_stays_positive_and_its_truth_is_inside_the_priors(model):
    example = example_of(model)
    path = fi.solve(
        model, np.linspace(0, example.end, 30), example.params, example.initial, example.q
    )
    assert (path > 0).all()
    truth = {name: example.params[name] for name in example.free} | dict(example.initial)
    for name, value in truth.items():
        family, arguments = model.quantities[name].prior.rstrip(")").split("(")
        given = {k: float(v) for k, v in (pair.split("=") for pair in arguments.split(", "))}
        if family == "Uniform":
            assert given["lower"] < value < given["upper"], name
            continue
        centre = np.log(value) if family == "LogNormal" else value
        assert abs(centre - given["mu"]) < 1.5 * given["sigma"], name


def test_parameter_sets_are_those_of_the_reference():
    compared = 0
    for case in CASES:
        sets = getattr(fi.models, case["model"]).parameter_sets
        if case["case"] in sets:
            assert dict(sets[case["case"]]) == case["params"]
            compared += 1
    assert compared == 34


@pytest.mark.parametrize(
    ("name", "factors"),
    [
        ("reserve_fishery", {"q1": 2, "E1": 0.5, "q2": 3, "E2": 1 / 3, "q3": 4, "E3": 0.25}),
        ("fear_food_web", {"eta": 2, "A": 0.5}),
        ("prey_refuge", {"a1": 2, "gamma": 2, "theta": 3}),
    ],
)
def test_combinations_cannot_be_separated(name, factors):
    model = getattr(fi.models, name)
    example = example_of(model)
    traded = example.params | {key: example.params[key] * f for key, f in factors.items()}
    values = [Evaluator(VectorField.single(model, p, 1.0)) for p in (example.params, traded)]
    for text in model.combinations:
        assert values[0](text) == pytest.approx(values[1](text))
    paths = [fi.solve(model, [0, 1, 2], p, example.initial, 0.9) for p in (example.params, traded)]
    np.testing.assert_allclose(*paths, rtol=1e-5)


def test_unknown_set_is_named_with_a_suggestion():
    with pytest.raises(fi.InputError, match=r"no parameter set 'table3'.*Did you mean"):
        fi.models.salton_sea.parameter_sets["table3"]
    assert fi.models.salton_sea.parameter_sets.get("table3") is None
