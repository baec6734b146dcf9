"""Thresholds and certificates over draws, against closed forms."""

import numpy as np
import pytest

import fracinfer as fi
from fracinfer.api.study import record_of
from fracinfer.cli import main
from fracinfer.report.sections.stability import STABILITY
from fracinfer.study.analysis.theory import certified
from tests.studies import with_draws
from tests.study.planning.test_identifiability import RELATIVE, around, planned


def harvested(count=60, loss="c*E", **design):
    parameters = {"r": around(1, 0.2), "K": around(9), "c": 2, "E": 0.1, "loss": loss}
    equations = {"x": "r*x*(1 - x/K) - loss*x"}
    return with_draws(
        planned(equations, "Uniform(0.6, 1)", parameters, {"x": 1}, {"x": RELATIVE}, design=design),
        count,
    )


def test_the_effort_at_which_a_stock_collapses():
    fit, efforts = harvested(), np.linspace(0, 1.5, 7)
    found, exact = fit.sweep(over={"E": efforts}), fit.posterior["r"].values.ravel() / 2
    assert found["p_stable"].dims == ("E", "face") and found["change"].values.tolist() == [
        "x to none"
    ]
    np.testing.assert_allclose(
        found["p_stable"].sel(face="x"), (efforts[:, None] < exact).mean(axis=1)
    )
    np.testing.assert_allclose(found["threshold"].values.ravel(), exact, atol=1e-4)
    expected = np.quantile(exact, [0.025, 0.5, 0.975])
    np.testing.assert_allclose(found["threshold_interval"].values.ravel(), expected, atol=1e-4)
    assert len(fi.plot_thresholds(found).axes) == 2
    assert len(fi.plot_thresholds(fit.sweep({"q": [0.5, 0.9]})).axes) == 1


def test_a_value_exactly_on_a_threshold_is_one_threshold():
    found = with_draws(harvested().study, r=1).sweep({"E": [0, 0.5, 1]})
    assert found["change"].values.tolist() == ["x to none"]


def test_a_group_keeps_its_own_deviation():
    fit = harvested(5, {"prior": "c*E", "spread": 0.3}, groups=2)
    found = fit.sweep({"E": [0.01, 9]}, group="2")["threshold"].values.ravel()
    own = fit.posterior["loss_group"].sel(group="2") / 0.1
    np.testing.assert_allclose(found, (fit.posterior["r"] / own).values.ravel(), atol=3e-3)


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"x_0": [1, 2]}, "do not depend on"),
        ({"q": [1, 3]}, "order"),
        ({"E": [1]}, "two different"),
        ({"E": range(9999)}, "limit"),
    ],
)
def test_wrong_sweeps(over, message):
    with pytest.raises(fi.InputError, match=message):
        harvested().sweep(over)


def test_the_report_gives_the_shares_that_are_bounded_and_certified():
    equations = {"x": "x*(1 - x + a*y)", "y": "y*(1 - y + a*x)"}
    study = planned(equations, 0.9, {"a": around(0.9)}, {"x": 1, "y": 1}, {"x": RELATIVE}, [0.1])
    fit = with_draws(study, 20)
    found, exact = certified(record_of(fit), 20), float((fit.posterior["a"] < 1).mean())
    assert 0 < exact < 1 and found.bounded == found.attracting == exact
    assert f"bounded in {exact:.0%}" in STABILITY.body(record_of(fit))[-1].text


def test_the_command(decay_fit, tmp_path, capsys):
    decay_fit.save(tmp_path)
    with pytest.raises(SystemExit, match="0"):
        main(["thresholds", str(tmp_path), "--over", "k=-1:2:3", "--plot", str(tmp_path / "t.png")])
    assert "nothing to none" in capsys.readouterr().out
