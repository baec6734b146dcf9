"""Small files that are easily misread. Their data are synthetic and exact."""

import json
import re
import tomllib
import warnings

import numpy as np
import pytest

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.study.predictions.forecast import times_after_the_data
from tests.studies import QUICK, ROOT

FOLDERS = {
    path.parent.name: path.parent for path in ROOT.glob("tests/reference/inputs/*/expected.json")
}
REFUSED = [
    "compartment_emptied_by_negative_cmt",
    "plate_blocks_with_unused_wells",
    "steady_state_infusion_without_amount",
    "two_endpoints_in_dv",
]
DOUBTED = [
    "bioavailability_with_rate",
    "count_by_beside_a_count_column",
    "weekly_totals_on_daily_rows",
]
FORECASTS = ["forecast_one_period_late", "monthly_forecast_dates_drift"]


def load(name):
    return fi.Study.from_file(FOLDERS[name] / "study.toml")


def expected(name):
    return json.loads((FOLDERS[name] / "expected.json").read_text())


def assert_values(study, name):
    found = study.optimize().values
    assert {k: found[k] for k in expected(name)["values"]} == pytest.approx(
        expected(name)["values"], rel=0.01
    )


@pytest.mark.parametrize("name", sorted(FOLDERS.keys() - {*REFUSED, *DOUBTED, *FORECASTS}))
def test_it_is_read(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study = load(name)
    assert all("turn of the year" in str(one.message) for one in caught)
    assert_values(study, name)


@pytest.mark.parametrize("name", REFUSED)
def test_it_is_refused_with_its_cause(name):
    with pytest.raises(fi.InputError, match=expected(name)["cause"]):
        load(name)


@pytest.mark.parametrize("name", DOUBTED)
def test_it_draws_a_warning_with_its_cause(name):
    with pytest.warns(fi.FracinferWarning, match=expected(name)["cause"]):
        load(name)


@pytest.mark.filterwarnings("error::fracinfer.FracinferWarning")
@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        (
            "bioavailability_with_rate",
            'amounts = "F*AMT"',
            'amounts = "F*AMT"\nfactor_scales = "duration"',
        ),
        ("plate_blocks_with_unused_wells", "header_row = 3", "header_row = 3\nlast_row = 8"),
    ],
)
def test_the_advice_leads_to_the_right_values(name, old, new):
    tables = tomllib.loads((FOLDERS[name] / "study.toml").read_text().replace(old, new))
    tables["data"]["file"] = str(FOLDERS[name] / "data.csv")
    assert_values(fi.Study.from_dict(tables), name)


def test_the_refusal_of_a_second_block_names_its_rows():
    with pytest.raises(
        fi.InputError,
        match=re.escape("`last_row` to 8; to read the second, set `header_row` to 12"),
    ):
        load("plate_blocks_with_unused_wells")


def test_a_forecast_dates_its_periods_as_the_data_do():
    fit, wanted = (
        load("forecast_one_period_late").fit(seed=1, **QUICK),
        expected("forecast_one_period_late"),
    )
    counts = fit.forecast([*wanted["dates"], "2024-02-12"], draws=100)["observations"].mean("draw")
    np.testing.assert_allclose(counts[:, 0], [*wanted["counts"], 33571 * np.exp(0.7)], rtol=0.01)


def test_monthly_counts_go_on_by_calendar_months():
    fit = load("monthly_forecast_dates_drift").fit(seed=1, **QUICK)
    ahead = fit.forecast(times_after_the_data(checked(fit.study), 365 + 121, 20), draws=300)
    assert np.datetime_as_string(ahead["date"], "D").tolist() == [
        f"2024-0{m}-01" for m in range(1, 6)
    ]
    np.testing.assert_allclose(
        ahead["observations"].mean("draw")[:, 0], [3100, 2900, 3100, 3000, 3100], rtol=0.006
    )
