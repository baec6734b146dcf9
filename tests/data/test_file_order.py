"""The order of a file's rows is evidence of how to read its times."""

from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.data.times.file_order import years_to_add
from tests.studies import decay_study

pytestmark = pytest.mark.filterwarnings("error::fracinfer.FracinferWarning")


def table(times, name="t"):
    return f"{name},x\n" + "".join(f"{time},{k}\n" for k, time in enumerate(times.split()))


def dates(data):
    """In the order of the file."""
    found = data.dating.dates(data.time[np.argsort(data.values["x"])])
    return " ".join(np.datetime_as_string(found, "D"))


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ("6/15/67 6/15/68 6/15/69", "1967-06-15 1968-06-15 1969-06-15"),
        ("6/15/69 6/15/68", "1969-06-15 1968-06-15"),
        ("6/15/70 6/15/25", "1970-06-15 2025-06-15"),
        ("1998/99 1999/00 2000/01", "1998-07-01 1999-07-01 2000-07-01"),
        ("2003-2004 2004-2005", "2003-07-01 2004-07-01"),
        ("2003/04 2003/05", "2003-04-01 2003-05-01"),
        ("2019.7 2019.10 2020.1", "2019-07-01 2019-10-01 2020-01-01"),
        ("2019.9 2019.1 2019.11", "2019-09-01 2019-10-01 2019-11-01"),
        ("2020W011 2020W012 2020W021", "2019-12-30 2019-12-31 2020-01-06"),
        ("Nov-19 Dec-19 Jan-20", "2019-11-01 2019-12-01 2020-01-01"),
        ("Dec-68 Jan-69", "1968-12-01 1969-01-01"),
        ("2019-Q3 2019Q4 2020-Q1", "2019-07-01 2019-10-01 2020-01-01"),
    ],
)
def test_times_are_read_so_that_the_file_stays_in_order(read, times, expected):
    assert dates(read(table(times))) == expected


def test_decimal_years_stay_numbers_and_a_day_is_not_taken_for_a_year(read):
    assert read(table("2019.1 2019.25 2019.5")).time.tolist() == [2019.1, 2019.25, 2019.5]
    with pytest.raises(fi.InputError, match="either its year or a day"):
        read(table("Nov-19 Nov-26 Dec-03"))


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ("2024,52 2024,1 2025,2", "2024-12-23 2024-12-30 2025-01-06"),
        ("2025,2 2024,1 2024,52 2024,51", "2025-01-06 2024-12-30 2024-12-23 2024-12-16"),
        ("2020,52 2021,53 2021,1", "2020-12-21 2020-12-28 2021-01-04"),
        (
            "2018,52 2018,1 2018,2 2019,52 2019,1",
            "2018-12-24 2018-12-31 2019-01-07 2019-12-23 2019-12-30",
        ),
    ],
)
def test_weeks_across_the_turn_of_a_year(read, times, expected):
    with pytest.warns(fi.FracinferWarning, match="lies across the turn of the year"):
        data = read(table(times, "year,week"), time=["year", "week"], time_format="iso_week")
    assert dates(data) == expected


@given(st.dates(date(1990, 1, 1), date(2030, 1, 1)), st.integers(3, 200), st.integers(0, 6))
def test_the_calendar_year_of_any_day_in_an_iso_week_is_mended(start, count, weekday):
    start += timedelta((weekday - start.weekday()) % 7)
    days = [start + timedelta(weeks=k) for k in range(count)]
    days = days[1:] if days[0].year != days[0].isocalendar().year else days
    codes = [(day.year, day.isocalendar().week) for day in days]
    added = years_to_add(codes, [""] * len(codes), 52)
    assert [day.year + more for day, more in zip(days, added, strict=True)] == [
        day.isocalendar().year for day in days
    ]


def test_a_year_that_comes_twice_is_not_moved():
    codes = [(2018, week) for week in range(1, 53)] * 2
    assert not any(years_to_add(codes, [""] * len(codes), 52))


@pytest.mark.parametrize(
    ("times", "options"),
    [
        ("2024-01-01 2024-01-08 2014-01-15 2024-01-22 2024-01-29", {}),
        ("2023-12-18 2023-12-25 2023-01-01 2023-01-08", {}),
        ("1990 1991 2992 1993 1994", {}),
        ("21 22 23 0 1 2", {}),
        ("11/01/24 12/01/24 01/02/24 02/02/24", {"date_order": "mdy"}),
    ],
)
def test_a_jump_in_a_file_that_runs_forwards_draws_a_warning(read, times, options):
    with pytest.warns(fi.FracinferWarning, match="goes back from|jump about"):
        read(table(times), **options)


def test_an_epiweek_starts_on_a_sunday(read):
    assert (
        dates(read(table("2020,5 2020,6", "year,epiweek"), time=["year", "epiweek"]))
        == "2020-01-26 2020-02-02"
    )


def test_day_numbers_count_from_the_workbooks_epoch(read, tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in (["date", "x"], [(datetime(2020, 3, 1) - book.epoch).days, 0]):
        book.active.append(row)
    book.save(tmp_path / "old.xlsx")
    assert dates(read(tmp_path / "old.xlsx", time="date")) == "2020-03-01"


def test_a_line_list_counts_by_the_local_day_and_doubts_a_stray_year(read):
    days = [f"2024-01-{day}T00:00+02:00" for day in ("08", 14, 15, 21, 22)]
    data = read("t\n" + "\n".join(days), count_by="week", t0="2024-01-08T00:00+02:00")
    assert data.values["x"].tolist() == [2, 2, 1] and data.time.tolist() == [0, 7, 14]
    with pytest.warns(fi.FracinferWarning, match="gap of 521 periods"):
        read("t\n" + "\n".join([*days, "2014-01-15T00:00+02:00"]), count_by="week")


@pytest.mark.parametrize(
    ("names", "times", "keys"),
    [
        ("t", "2020-01-03 2020-01-05", {"t0": "2020-01-01"}),
        ("t", "2020-01-03T06:00+02:00 2020-01-05T06:00+02:00", {"t0": "2020-01-01T00:00Z"}),
        ("t", "2020-W52 2020-W53 2021-W01", {"t0": "2020-12-01"}),
        ("t", "2020-Q3 2020-Q4", {"t0": "2020-Q1"}),
        ("t", "1999/00 2000/01", {"t0": "1998-07-01"}),
        ("year,month", "2020,11 2020,12", {"time": ["year", "month"]}),
        ("year,epiweek", "2020,11 2020,12", {"time": ["year", "epiweek"]}),
        ("t", "2020-01-07 2020-01-15", {"count_by": "week", "t0": "2020-01-01"}),
    ],
)
def test_a_study_reads_back_the_times_that_it_simulates(saved, names, times, keys):
    data = {"file": str(saved(table(times, names))), "time": "t", **keys}
    observe = {"x": {"mean": "y", "noise": "normal", "sigma": 1}}
    tables = decay_study().to_dict() | {"data": data, "observe": observe}
    study = fi.Study.from_dict(tables)
    ours, again = (
        checked(one).rows.data
        for one in (study, fi.Study.from_dict(tables, data=study.simulate(seed=1)))
    )
    assert again.time.tolist() == ours.time.tolist() and again.time_label == ours.time_label


def test_zero_bytes_never_join_digits_or_hide_rows(read):
    with pytest.raises(fi.InputError, match="1<NUL>2"):
        read("t,x\n0,1\n1,1\x002\n2,3\n")
    with pytest.raises(fi.InputError, match="row 3: there is a run of zero bytes"):
        read("t,x,note\n0,1,a\n1,2,\x00\x00\x00\n2,3,b\n")
