from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fracinfer.data.table import read_table
from fracinfer.errors import FracinferWarning, InputError


def values(*cells):
    return "t\tx\n" + "".join(f"{row}\t{cell}\n" for row, cell in enumerate(cells))


def times(*cells):
    return "t\tx\n" + "".join(f"{cell}\t{row}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1.234,5", "1 234,5"], [1234.5, 1234.5]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["\u22121.5E+02", "\uff13\uff10", "+.5"], [-150, 30, 0.5]),
        (["1", "NA", "n/a", "", ".", "-", "#N/A", "NaN"], [1] + [np.nan] * 7),
    ],
)
def test_numbers(read, cells, expected):
    assert_array_equal(read(values(*cells)).values["x"], expected)


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        (values("1,234", "2"), 1234, 1.234),
        (values("1.234", "987"), 1.234, 1234),
        ("t;x\n1;1.234\n2;5\n", 1.234, 1234),
    ],
)
def test_an_ambiguous_mark_needs_the_key(saved, read, content, point, comma):
    for reader in (read, read_table):
        with pytest.raises(InputError, match=r"row 2, column 'x': .* ambiguous.*`decimal`"):
            reader(saved(content))
    assert read(content, decimal=".").values["x"][0] == point
    assert read(content, decimal=",").values["x"][0] == comma


def test_another_column_can_show_the_decimal_mark(read):
    assert read("t;x\n0,5;1,234\n1;2\n").values["x"][0] == 1.234


@pytest.mark.parametrize(
    "cell",
    [
        "about 3",
        "inf",
        "1e999",
        "#DIV/0!",
        "5%",
        ">",
        "18,52,29.836",
        "10\u00b2",
        "1_000",
        "2,5",
        "ND",
    ],
)
def test_a_cell_that_is_not_a_number_is_named(saved, read, cell):
    path = saved(values("1.5", cell, "2"))
    with pytest.raises(InputError, match=r"counts\.csv, row 3, column 'x'"):
        read(path)
    with pytest.warns(FracinferWarning, match="row 3, column 'x'.*kept as text"):
        assert read_table(path)["x"].tolist() == ["1.5", cell, "2"]


def test_all_problems_are_listed_up_to_a_cap(read):
    with pytest.raises(InputError) as caught:
        read(values(1, *["bad"] * 25))
    lines = str(caught.value).splitlines()
    assert len(lines) == 21
    assert lines[-1] == "... and 5 more problems."


def test_detection_limits(saved, read):
    path = saved(values("<0,5", "BLQ", "< LOD", "2,5", "NA"))
    for source in (path, read_table(path)):
        data = read(source)
        assert_array_equal(data.values["x"], [0.5, np.nan, np.nan, 2.5, np.nan])
        assert data.below["x"].tolist() == [True, True, True, False, False]


def test_codes_for_missing_values(read):
    content = values("1", "-999.0", "lost")
    assert_array_equal(read(content, missing=[-999, "Lost"]).values["x"], [1, np.nan, np.nan])
    with pytest.warns(FracinferWarning, match="row 3, column 'x': -999 was read"):
        read(content, missing="lost")


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-01-31", "2024-02-02"),
        ("2024/1/31", "2024/2/2"),
        ("31/01/2024", "02/02/2024"),
        ("1/31/2024", "2/2/2024"),
        ("31.01.2024", "2.2.2024"),
        ("31 Jan 2024", "2nd February 2024"),
        ("Wed, Jan 31, 2024", "Feb. 2, 2024"),
        ("31-Jan-24", "02-Feb-24"),
        ("1/31/24 12:00 AM", "2/2/24 00:00:00"),
        ("20240131", "20240202"),
    ],
)
def test_dates(read, cells):
    data = read(times(*cells))
    assert data.time.tolist() == [0, 2]
    assert data.time_label == "days since 2024-01-31"


def test_day_numbers_under_the_name_date_are_dates(saved):
    frame = read_table(saved("date,x\n45322,45322\n"))
    assert frame.to_dict("list") == {"date": [pd.Timestamp("2024-01-31")], "x": [45322]}


def test_day_or_month_first_needs_the_key(saved, read):
    path = saved(times("01/02/2024", "01/03/2024"))
    for reader in (read, read_table):
        with pytest.raises(InputError, match=r"row 2, column 't'.*ambiguous.*`date_order`"):
            reader(path)
    assert read(path, date_order="dmy").time.tolist() == [0, 29]
    assert read(path, date_order="mdy").time.tolist() == [0, 1]


@pytest.mark.parametrize("t0", [date(2024, 1, 30), "2024-01-30", "30/01/2024"])
def test_t0_and_unit_set_the_axis(read, t0):
    data = read(times("2024-01-31 06:00", "2024-02-01 6:30 pm"), t0=t0, time_unit="hours")
    assert (data.time.tolist(), data.t0) == ([30, 66.5], 0)
    assert data.time_label == "hours since 2024-01-30"


def test_time_zones_give_elapsed_time(read):
    content = times("2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00")
    assert read(content, time_unit="hours").time.tolist() == [0, 1]


def test_durations(read):
    assert_allclose(read(times("0:15:00", "25:30:00"), time_unit="hours").time, [0.25, 25.5])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (times("2024-01-31", "2024-02-30"), {}, "row 3, column 't': '2024-02-30' is not a date"),
        (times("13/01/2024", "14/01/2024", "01/15/2024"), {}, "row 4, column 't'"),
        (times("0001-01-01T00:00+05:00"), {}, "is not a date"),
        (times("13/01/2024"), {"date_order": "mdy"}, "row 2, .*month, day, year"),
        (times("2024-01-31T00:00Z", "2024-02-01"), {}, "time zone"),
        (times("2024-01-31T00:00Z"), {"t0": "2024-01-30"}, "needs a time zone"),
        (times("2024-01-31"), {"t0": "01/02/2023"}, "`t0` .* not clear"),
        (times(1, 2), {"t0": "2024-01-30"}, "`t0` must be a number"),
        (times("23:00:00", "01:00:00"), {}, "time of day"),
        (times("12:30", "12:45"), {}, "time of day"),
        (times(1, "<2"), {}, "row 3, column 't': a time cannot"),
        (times(1, ""), {}, "row 3, column 't': the time is missing"),
    ],
)
def test_times_that_cannot_be_trusted(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)
