import numpy as np
import pytest
import xarray as xr

import fracinfer as fi
from fracinfer.dynamics.sweeps.sweep import stability_map
from fracinfer.report.plots.dynamics.equilibria import (
    plot_eigenvalues,
    plot_phase_portrait,
    plot_trajectories,
)
from fracinfer.report.plots.dynamics.stability import plot_stability
from fracinfer.report.plots.dynamics.sweeps import plot_bifurcation, plot_stability_map
from fracinfer.report.plots.style import as_png
from fracinfer.report.stability_words import percent, stability_sentences, stability_table

ALLEE = fi.Model({"x": "x*(2*x - x^2 - h)"})
SALTON = fi.models.salton_sea


def key(figure):
    assert as_png(figure, dpi=30).startswith(b"\x89PNG")
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


def draws(**columns):
    return xr.Dataset({name: (("chain", "draw"), [values]) for name, values in columns.items()})


def test_bifurcation_diagram_draws_the_stable_branch_solid():
    figure = plot_bifurcation(fi.sweep(ALLEE, {}, {"h": np.linspace(0.1, 2, 30)}))
    assert key(figure) == ["all at zero", "x", "stable", "unstable", "fold", "several stable"]
    solid = [line for line in figure.axes[0].lines if line.get_linestyle() == "-"]
    h, x = max(solid, key=lambda line: line.get_ydata().max()).get_data()
    np.testing.assert_allclose(x, 1 + np.sqrt(1 - h), atol=1e-6)


def test_map_names_each_region():
    result = stability_map(ALLEE, {}, {"h": np.linspace(-1, 2, 6), "q": [0.5, 1]})
    assert sorted(key(plot_stability_map(result))) == ["all at zero", "all at zero and x", "x"]


@pytest.mark.parametrize(
    ("derivative", "q", "sectors"),
    [("caputo", 0.9, 1), ("caputo", {"S": 0.7, "I": 0.9, "Y": 1}, 0), ("caputo_fabrizio", 0.9, 0)],
)
def test_sector_is_drawn_only_where_it_is_the_test(derivative, q, sectors):
    found = fi.equilibria(SALTON.with_derivative(derivative), SALTON.parameter_sets["table2"], q)
    assert [len(axes.patches) for axes in plot_eigenvalues(found).axes] == [sectors] * 6


def test_trajectories_and_phase_portrait():
    params, initial = SALTON.parameter_sets["table2"], SALTON.starts["few_pelicans"]
    runs = {f"q = {q}": fi.solve(SALTON, [2, 0, 1], params, initial, q) for q in (0.8, 1)}
    figure = plot_trajectories(runs)
    assert key(figure) == list(runs)
    assert list(figure.axes[0].lines[0].get_xdata()) == [0, 1, 2]
    assert "stable" in key(plot_phase_portrait(runs, fi.equilibria(SALTON, params)))
    with pytest.raises(fi.InputError, match="from 2 to 6"):
        plot_phase_portrait(runs, states=["S"])


def test_stability_in_words_table_and_picture():
    prior = draws(h=[0.75, 0.75, 0.75, 2], x_0=[2, 2, 0.1, 2])
    result = fi.stability(ALLEE, prior, q=1.0, horizon=50)
    text = " ".join(stability_sentences(result))
    assert "x exists in 75% of the 4 draws and is stable in 75%" in text
    assert "In 75% of draws more than one equilibrium is stable" in text
    assert "50% approach origin; 50% approach x" in text
    assert stability_table(result)["location"].tolist() == ["0", "x = 1.5"]
    assert set(key(plot_stability(result))) == {"exists", "stable", "approached"}


def test_undecided_is_not_worded_as_unstable():
    model = fi.models.sir
    result = fi.stability(
        model, draws(q=[0.9]), model.parameter_sets["example"], initial=model.starts["example"]
    )
    text = " ".join(stability_sentences(result))
    assert "not isolated" in text and "R0 at the initial state is 3.38" in text
    assert set(stability_table(result)["stable"]) == {"undecided"}
    assert "undecided" in key(plot_stability(result))


def test_no_equilibrium_at_all():
    model = fi.Model({"x": "a"})
    result = fi.stability(model, draws(a=[1.0]), q=1.0)
    assert "no non-negative equilibrium" in stability_sentences(result)[0]
    assert stability_table(result).empty
    assert "stable" in key(plot_stability(result))
    assert key(plot_bifurcation(fi.sweep(model, {}, {"a": [1, 2]}))) == []


def test_shares_are_not_rounded_to_certainty():
    assert [percent(p) for p in (0, 0.001, 0.999, 1)] == ["0%", "under 1%", "over 99%", "100%"]
