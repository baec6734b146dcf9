"""The reference thresholds were solved to 40 digits and confirmed by exact elimination."""

import json
from pathlib import Path

import numpy as np
import pytest

import fracinfer as fi
from fracinfer.dynamics.sweeps.sweep import stability_map

CASES = json.loads((Path(__file__).parents[2] / "reference" / "thresholds.json").read_text())
# These three have each kind of threshold between them.
MARKS = {"a1": (), "B": pytest.mark.long, "sigma": pytest.mark.long}


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=MARKS.get(case["parameter"], pytest.mark.slow)) for case in CASES],
    ids=lambda case: case["parameter"],
)
def test_reference_thresholds_from_a_coarse_grid(case):
    model, over = fi.models.fear_food_web, {case["parameter"]: np.linspace(*case["range"], 12)}
    result = fi.sweep(model, model.parameter_sets["eq143"], over)
    assert result.complete
    rows = result.thresholds.to_dict("records")
    for row, expected in zip(rows, case["thresholds"], strict=True):
        assert row["value"] == pytest.approx(expected["value"], rel=1e-7)
        assert (row["kind"], row["label"]) == (expected["kind"], expected["at"])
        assert list(row["stable_below"]) == expected["stable_below"]
        assert list(row["stable_above"]) == expected["stable_above"]
        assert {s: row[s] for s in model.states} == pytest.approx(expected["state"], abs=1e-5)
    ranges = zip(result.ranges["stable"], result.ranges["multistable"], strict=True)
    assert [{"stable": list(s), "bistable": b} for s, b in ranges] == case["computed"]


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("x*(1 - x) - (a + 0.15)", [(0.1, "fold")]),
        ("x*(a - x)", [(0, "transcritical")]),
        ("x*(a - x^2)", [(0, "pitchfork")]),
        ("a*(x - 2) - (x - 2)^3", [(0, "pitchfork")]),
        ("a - 0.3 - x", [(0.3, "escape")]),
        ("1 - a*x", [(0, "escape")]),
        ("a*x", [(0, "other")]),
        ("2 + a - x", []),
    ],
)
@pytest.mark.parametrize("count", [10, 21], ids=["between values", "on a value"])
def test_normal_forms(rate, expected, count):
    found = fi.sweep(fi.Model({"x": rate}), {}, {"a": np.linspace(-1, 1, count)}).thresholds
    assert list(found["kind"]) == [kind for _, kind in expected]
    assert list(found["value"]) == pytest.approx([value for value, _ in expected], abs=1e-7)


def test_hopf_in_a_parameter_in_the_order_and_in_one_of_two_orders():
    model = fi.Model({"x": "1 - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"})  # trace b - 2, det 1
    for params, over, q, value in (
        ({}, {"b": [1, 3.5]}, 1.0, 2),
        ({}, {"b": [1, 3.5]}, 0.8, 2 + 2 * np.cos(0.4 * np.pi)),
        ({"b": 3}, {"q": [0.3, 1]}, 1.0, 2 / 3),
    ):
        (row,) = fi.sweep(model, params, over, q).thresholds.itertuples()
        assert (row.kind, row.value) == ("hopf", pytest.approx(value))
    rotor = fi.Model({"x": "y - 1", "y": "1 - x"})  # s**(q_x + q_y) = -1
    (row,) = fi.sweep(rotor, {}, {"q_y": [0.5, 1.9]}, {"x": 0.7}).thresholds.itertuples()
    assert (row.kind, row.value) == ("hopf", pytest.approx(1.3))


def test_two_invasions_at_once_are_not_a_hopf_point():
    model = fi.Model({"x": "x*(a - 1 - x)", "y": "y*(a - 1 - y)"})
    found = fi.sweep(model, {}, {"a": [0.5, 1.7]}).all_thresholds
    assert len(found) and "hopf" not in set(found["kind"])


def test_a_continuum_leaves_the_range_undecided():
    result = fi.sweep(fi.models.sir, {"gamma": 1, "N": 1}, {"beta": [1, 2]})
    assert not result.complete and result.ranges["undecided"].all()


def test_a_continuum_at_one_value_does_not_spoil_the_rest():
    result = fi.sweep(fi.models.logistic, {"K": 1}, {"r": [0, 0.5, 1]})
    assert result.ranges.to_numpy().tolist() == [[0, 1, ("y",), False, False]]


def test_map_is_matignons_region():
    model = fi.Model({"x": "a*(x - 1) - y + 1", "y": "x - 1 + a*(y - 1)"})
    result = stability_map(model, {}, {"a": np.linspace(-1, 1, 14), "q": np.linspace(0.2, 1.8, 12)})
    expected = np.arctan2(1, result["a"]) > result["q"] * np.pi / 2
    np.testing.assert_array_equal(result["n_stable"].sel(face="x+y"), expected)


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"k": [1, 2]}, "Did you mean 'K'"),
        ({"r": [1, 1]}, "two different"),
        ({"r": [1, np.nan]}, "finite numbers"),
        ({"r": "12"}, "finite numbers"),
        ({"q": [0.5, 2]}, r"\(0, 2\)"),
        ({"K": [0, 1]}, "K = 0"),
        ({"r": [1, 2], "K": [1, 2]}, "stability_map"),
        ({"r": np.arange(200_000)}, "limit"),
    ],
)
def test_refusals(over, message):
    with pytest.raises(fi.InputError, match=message):
        fi.sweep(fi.models.logistic, {"r": 1, "K": 1}, over)
