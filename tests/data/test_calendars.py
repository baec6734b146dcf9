"""Weeks, months and days of a year, in every spelling."""

import warnings
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracinfer as fi
from fracinfer import FracinferWarning, InputError
from fracinfer.api.study import checked
from fracinfer.data.observations import read_data
from fracinfer.data.options import DataOptions
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.study.analysis.description import data_notes
from fracinfer.study.predictions.forecast import band_table
from tests.logp import MESH
from tests.studies import QUICK, decay_study, decay_table

pytestmark = pytest.mark.filterwarnings("error::fracinfer.FracinferWarning")


def table(times, name="t"):
    return f"{name};x\n" + "".join(f"{time};{k}\n" for k, time in enumerate(times))


def mmwr(day):
    """By the CDC's rule: a week from Sunday belongs to the year of its Wednesday."""
    wednesday = day + timedelta(3 - day.isoweekday() % 7)
    return wednesday.year, (wednesday.timetuple().tm_yday - 1) // 7 + 1


def test_codes_that_cross_a_year_need_a_format(given_study):
    with pytest.raises(InputError, match=r"row 2, column 'week'.*`time_format`"):
        given_study("year_week_code/study.toml")
    study = given_study("year_week_code/study.toml", time_format="iso_week")
    assert study.rows.data.time.tolist() == list(range(7))
    assert "2019-12-30, 2020-01-06, with gaps of 1, 1, 1, 1, 1 weeks" in data_notes(study)[1]
    as_numbers = given_study("year_week_code/study.toml", time_format="number")
    assert np.diff(as_numbers.rows.data.time).max() == 49


def test_weeks_that_look_like_months_need_a_format(given_study, read):
    with pytest.raises(InputError, match=r"a month or a week.*`time_format`"):
        given_study("year_week_as_month/study.toml")
    data = given_study("year_week_as_month/study.toml", time_format="iso_week").rows.data
    assert (data.time.tolist(), data.time_label) == ([0, 1, 2, 3], "weeks since 2020-01-27")
    with pytest.warns(FracinferWarning, match="read as a month"):
        read(table(["2020-05", "2020-06"]), time_unit="weeks")


def test_iso_notation_needs_none(given_study):
    assert given_study("iso_weeks/study.toml").rows.data.time.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("times", "options", "expected"),
    [
        ([202001, 202002, 202010], {}, [202001, 202002, 202010]),
        ([1990, 1991, 2005], {}, [1990, 1991, 2005]),
        ([19000, 20000, 21000], {}, [19000, 20000, 21000]),
        ([2019.5, 2019.75, 2020, 2020.25], {}, [2019.5, 2019.75, 2020, 2020.25]),
        (["2020-01", "2020-02"], {}, [0, 31]),
        ([20191231, 20200101], {}, [0, 1]),
        ([20191231, 20200101], {"time_format": "number"}, [20191231, 20200101]),
        ([201912, 202001], {"time_format": "year_month", "time_unit": "days"}, [0, 31]),
        (["2019M12", "2020M01"], {"time_unit": "days"}, [0, 31]),
        ([2020366, 2021001], {"time_format": "year_day"}, [0, 1]),
        (["2020-W53-7", "2021-W01-1"], {"time_unit": "days"}, [0, 1]),
        ([201952, 20201, 20202], {"time_format": "iso_week"}, [0, 1, 2]),
        (["201,952", "202.001", "202 002"], {"time_format": "iso_week"}, [0, 1, 2]),
        (["2,020,366", "2,021,001"], {"time_format": "year_day"}, [0, 1]),
        ([44165, 44172, 44186], {"time_unit": "weeks"}, [0, 1, 3]),
        ([44165, 44172], {"time_unit": "weeks", "time_format": "number"}, [44165, 44172]),
        ([20201, 20202], {"time_unit": "weeks"}, [20201, 20202]),
        ([20000, 21000, 30000], {"time_unit": "years"}, [20000, 21000, 30000]),
        ([201453, 201501], {"time_format": "mmwr_week"}, [0, 1]),
        ([202001, 202002], {"time_format": "iso_week", "t0": 201951}, [2, 3]),
        ([202001, 202002], {"time_format": "iso_week", "t0": "2019-W52"}, [1, 2]),
        ([202001, 202002], {"time_format": "iso_week", "t0": "2019-12-23"}, [1, 2]),
    ],
)
def test_times_as_read(read, times, options, expected):
    assert read(table(times), **options).time.tolist() == expected


@pytest.mark.parametrize(
    ("name", "times", "options", "message"),
    [
        ("t", [201911, 201912, 202001], {}, "`time_format`"),
        ("t", [2019364, 2019365, 2020001], {}, "`time_format`"),
        ("t", ["2019-52", "2020-01"], {}, "does not say of what"),
        ("week", ["2020-52", "2021-01", "2021-52", "2025-52", "2026-01"], {}, "two calendars"),
        ("t", [201953, 202001], {"time_format": "iso_week"}, "2019 has no ISO week 53"),
        ("t", ["2020-W05"], {"time_format": "year_month"}, "has no month"),
        ("t", ["2020-01-31"], {"time_format": "iso_week"}, "Remove `time_format`"),
        ("t", [202001], {"time_format": "iso_week", "t0": 201953}, "`t0` = 201953 is no ISO week"),
        ("week", [50, 51, 52, 1, 2], {}, r'starts again.*\["year", "week"\]'),
    ],
)
def test_what_could_be_read_in_two_ways_is_refused(read, name, times, options, message):
    with pytest.raises(InputError, match=message):
        read(table(times, name), time=name, **options)


@pytest.mark.parametrize(
    ("times", "options"),
    [
        ([202050, 202051, 202052, 202101, 202102], {"time_format": "iso_week"}),
        (["2019.50", "2019.51", "2019.52", "2020.01", "2020.02"], {}),
        (["2019-12-10", "2019-12-17", "2019-12-24", "2019-12-31", "2021-01-07"], {}),
    ],
)
def test_a_far_gap_at_the_turn_of_a_year_draws_a_warning(read, times, options):
    with pytest.warns(FracinferWarning, match="at the turn of a year"):
        read(table(times), **options)


@pytest.mark.parametrize(
    ("name", "gap", "options"), [("week", 7, {}), ("t", 365, {"time_unit": "years"})]
)
def test_numbers_that_may_be_a_spreadsheets_days_draw_a_warning(read, name, gap, options):
    with pytest.warns(FracinferWarning, match="spreadsheet's number for 2020-11-30"):
        data = read(table([44165, 44165 + gap], name), time=name, **options)
    assert data.time.tolist() == [44165, 44165 + gap]


def test_weeks_of_two_years_without_the_year_draw_a_warning(read):
    with pytest.warns(FracinferWarning, match="starts again"):
        read(table([*range(1, 53), *range(1, 9)], "week"), time="week")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("day,month,year,x\n31,12,2019,1\n2,1,2020,2\n", [0, 2]),
        ("month,day,year,x\nDec,31,2019,1\nJan,2,2020,2\n", [0, 2]),
        ("year,month,x\n2019,December,1\n2020,January,2\n", [0, 31]),
        ("Week,Year,x\n53,2014,1\n1,2015,2\n", [0, 7]),
        ("year,doy,x\n2019,365,1\n2020,1,2\n", [0, 1]),
        ("date,clock,x\n2020-01-31,18:00,1\n2020-02-01,6:00,2\n", [0, 0.5]),
    ],
)
def test_times_in_several_columns(read, content, expected):
    names = content.split(",x")[0].split(",")
    data = read(content, time=names, time_unit="days")
    assert data.time.tolist() == expected and not any("not used" in note for note in data.notes)


def test_an_excluded_week_keeps_its_place(read):
    content = "year,week,x,flag\n2020,52,1,\n2020,53,2,bad\n2021,1,3,\n"
    data = read(content, time=["year", "week"], exclude={"flag": "bad"})
    assert data.time.tolist() == [0, 2] and data.excluded == (("", 1.0),)


SPELLINGS = ["{}{:02}", "{}-{:02}", "{}-W{:02}", "{}w{}", "{}_{}", "{1:02}/{0}", "{} week {}"]


@given(
    st.dates(date(1950, 1, 1), date(2080, 1, 1)),
    st.sets(st.integers(0, 400), min_size=2, max_size=30),
    st.sampled_from(["iso_week", "mmwr_week", "year_month", "year_day"]),
    st.sampled_from([*SPELLINGS, "{},{}"]),
)
def test_random_calendars_read_back(tmp_path_factory, first, steps, calendar, spelling):
    days = [first + timedelta(7 * step) for step in sorted(steps)]
    if calendar == "year_month":
        days = sorted({day.replace(day=1) for day in days})
    parts = {
        "iso_week": lambda day: day.isocalendar()[:2],
        "mmwr_week": mmwr,
        "year_month": lambda day: (day.year, day.month),
        "year_day": lambda day: (day.year, day.timetuple().tm_yday),
    }[calendar]
    spelling = "{}-{}" if "w" in spelling.lower() and "week" not in calendar else spelling
    time = ["a", "b"] if "," in spelling else ["a"]
    path = tmp_path_factory.mktemp("calendar") / "data.csv"
    rows = [f"{spelling.format(*parts(day))},{k}" for k, day in enumerate(days)]
    path.write_text("\n".join([",".join([*time, "x"]), *rows[::-1]]))
    options = DataOptions(time=time, time_format=calendar, time_unit="days")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*turn of a year")
        data = read_data(path, options, ["x"])
    assert data.time.tolist() == [(day - days[0]).days for day in days]
    assert data.values["x"].tolist() == list(range(len(days)))


def test_an_outbreak_over_week_53_has_one_density_in_every_spelling():
    days = [date(2020, 11, 2) + timedelta(weeks=k) for k in range(20)]
    cases = np.random.default_rng(0).poisson(5 + 80 * np.exp(-((np.arange(20) - 9) ** 2) / 18))
    iso, epi = [day.isocalendar()[:2] for day in days], [mmwr(day) for day in days]
    assert (2020, 53) in iso and (2020, 53) in epi
    spellings = [({"t": range(20)}, None), ({"t": days}, None)]
    spellings += [({"t": [f"{day:%Y%m%d}" for day in days]}, None)]
    spellings += [({"t": [f"{day:%G-W%V}" for day in days]}, None)]
    spellings += [(pd.DataFrame(iso, columns=["year", "week"]), None)]
    spellings += [(pd.DataFrame([d.timetuple()[:3] for d in days], columns=list("ymd")), None)]
    for weeks, calendar in ((iso, "iso_week"), (epi, "mmwr_week")):
        spellings += [({"t": [form.format(*one) for one in weeks]}, calendar) for form in SPELLINGS]
        spellings += [(pd.DataFrame(weeks, columns=["a", "b"]), calendar)]
    found = set()
    for times, calendar in spellings:
        study = {
            "model": {"name": "sir", "q": "Uniform(0.5, 1)"},
            "parameters": {"beta": "LogNormal(0, 1)", "gamma": "LogNormal(-1, 1)", "N": 1003},
            "initial": {"S": 1000, "I": 3, "R": 0},
            "data": {"time": list(times), "time_unit": "weeks", "time_format": calendar},
            "observe": {"cases": {"mean": "I", "noise": "poisson"}},
        }
        data = pd.DataFrame(times).assign(cases=cases)
        model = checked(fi.Study.from_dict(study, data=data)).statistical_model
        found.add(CompiledLogp(model, MESH)(np.array([0.1, -0.3, 0.2]))[0])
    assert len(found) == 1 and np.isfinite(found.pop())


def test_dated_data_get_dates_in_forecasts_and_plots(tmp_path):
    weeks = [f"{date(2020, 10, 5) + timedelta(weeks=k):%G%V}" for k in range(31)]
    data = {"time": "time", "time_format": "iso_week"}
    study = decay_study(decay_table().assign(time=weeks), data=data)
    fit = fi.load(study.fit(**QUICK).save(tmp_path))
    by_date = fit.forecast(["2021-05-10", datetime(2021, 5, 17), 33], {"k": 1}, "2021-05-10")
    assert by_date.identical(fit.forecast([31, 32, 33], {"k": 1}, 31))
    assert fit.forecast(pd.date_range("2021-05-10", periods=2))["time"][0] == 31
    assert band_table(by_date)["date"][:3].tolist() == ["2021-05-10", "2021-05-17", "2021-05-24"]
    with pytest.raises(InputError, match="not a date such as"):
        fit.forecast(["10/05/2021"])
    axes = fi.plot_fit(fit).axes[0]
    labels = [one.get_text() for one in axes.get_xticklabels()]
    assert axes.get_xticks()[labels.index("Jan\n2021")] == pytest.approx(88 / 7)
    again = decay_study(study.simulate(seed=0), data=data)
    assert checked(again).rows.data.time.tolist() == list(range(31))
