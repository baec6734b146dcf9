"""Second tables, times across the top, several header rows, odd names and line lists."""

from collections import Counter
from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracinfer as fi
from fracinfer import FracinferWarning, InputError
from fracinfer.api.study import checked
from fracinfer.data.observations import read_data
from fracinfer.data.options import DataOptions
from tests.studies import ROOT, decay_study

INPUTS = ROOT / "tests" / "reference" / "inputs"
pytestmark = pytest.mark.filterwarnings("error::fracinfer.FracinferWarning")


@pytest.mark.parametrize("name", ["study.toml", "excluded.toml"])
def test_a_second_table_is_named(given_study, name):
    message = r"row 29: a second table.*`last_row` to 27.*`header_row` to 30"
    with pytest.raises(InputError, match=message):
        given_study(f"second_table/{name}")


@pytest.mark.parametrize(
    ("key", "row", "last"),
    [("last_row", 27, 0.82), ("last_row", 28, 0.82), ("header_row", 30, 3660)],
)
def test_either_table_can_be_read(given_study, key, row, last):
    values = given_study("second_table/study.toml", **{key: row}).rows.data.values["A1"]
    assert (len(values), values[-1]) == (25, last)
    assert fi.read_table(INPUTS / "second_table" / "data.csv", **{key: row})["A1"].max() == last


FIRST = ",t,x\n,1,2\n,2,3\n,3,4\n"


@pytest.mark.parametrize(
    "second",
    [
        "\nGFP\n,t,x\n,1,20\n,2,30\n",
        ",t,x,y,z\n" + ",1,20,3,4\n" * 9,
        "\nResults\n,1,2,3\nA,0.1,0.2,0.3\n",
    ],
)
def test_other_second_tables(read, second):
    with pytest.raises(InputError, match="`last_row` to 4"):
        read(FIRST + second)
    assert read(FIRST + second, last_row=4).values["x"].tolist() == [2, 3, 4]


def test_what_only_looks_like_a_second_table(read):
    assert len(read(FIRST + "\npage 2\n,t,x\n,4,5\n").time) == 4
    assert len(read("s,t,x\na,1,2\na,2,3\ns,t,x\nb,1,4\nb,2,5\n", group="s").time) == 4
    assert len(read(FIRST + ",spring,flooded\n,5,6\n", exclude={"x": "flooded"}).time) == 4
    with pytest.warns(FracinferWarning, match="pooled as replicates"):
        assert len(read(FIRST * 2).time) == 6


def test_names_that_look_like_values(given_study, read):
    assert given_study("column_called_bql/study.toml").rows.data.values["DV"][-1] == 1.6
    for name, flag in (("data.csv", "BQL"), ("units.csv", "BLQ")):
        assert list(fi.read_table(INPUTS / "column_called_bql" / name)) == [
            "ID",
            "TIME",
            flag,
            "DV",
        ]
    for start in ("", "#", "Plate 1,of,2\n"):
        assert read(f"{start}t,0.1,<5\n1,2,3\n2,4,6\n", ["<5"]).values["<5"].tolist() == [3, 6]


def test_a_column_that_is_mostly_text_draws_the_warning():
    with pytest.warns(FracinferWarning, match=r"row 2, column 'a'.*kept as text"):
        table = fi.read_table(INPUTS / "mostly_text_column" / "data.csv")
    assert table["a"].tolist() == list("XXX79")


@pytest.mark.parametrize(("name", "group"), [("study.toml", "State"), ("bare.toml", "region")])
def test_dates_across_the_top(given_study, name, group):
    data = given_study(f"dates_across/{name}").rows.data
    assert (data.time.tolist(), data.values["North"].tolist()) == ([0, 1, 2, 3], [1, 2, 3, 5])
    data = given_study(f"dates_across/{name}", "cases", group=group).rows.data
    assert data.group.tolist() == ["North"] * 4 + ["South"] * 4
    assert data.values["cases"].tolist() == [1, 2, 3, 5, 0, 1, 1, 2]
    with pytest.raises(InputError, match=f"times across the top.*set `group`.*{group}"):
        given_study(f"dates_across/{name}", "cases")
    one = given_study(f"dates_across/{name}", "cases", exclude={group: "North"}).rows.data
    assert one.values["cases"].tolist() == [0, 1, 1, 2]


@pytest.mark.parametrize(
    "content",
    [
        "Source,A bank\n\nplace,code,1960,1961,1962\nx,XX,5,6,7\ny,YY,1,2,3\n",
        "Cycle,1,2,3\nt [s],1960,1961,1962\nTemp,30,30,30\nx,5,6,7\n",
        "place,X1960,X1961,X1962\nx,5,6,7\ny,1,2,3\n",
    ],
)
def test_numbers_across_the_top(read, content):
    data = read(content)
    assert (data.time.tolist(), data.values["x"].tolist()) == ([1960, 1961, 1962], [5, 6, 7])


def test_rows_of_one_name_are_not_summed_in_silence(read):
    with pytest.warns(FracinferWarning, match="2 rows for x"):
        read("state,land,2020-01-01,2020-01-02\na,x,1,2\nb,x,3,4\n", ignore=["state"])


def test_several_header_rows(read, saved):
    content = "t,Control,,Treated,\n,mean,sd,mean,sd\n1,2,3,4,5\n2,6,7,8,9\n"
    assert read(content, ["Treated sd"]).values["Treated sd"].tolist() == [5, 9]
    names = ["t", "Control mean", "Control sd", "Treated mean", "Treated sd"]
    assert list(fi.read_table(saved(content), header_row=[1, 2])) == names
    with pytest.raises(InputError, match="'Control mean', 'Treated mean'"):
        read(content, ["mean"], header_row=[1, 2])
    assert read("t,Pelts,\n,y,x\n1,2,3\n2,4,5\n").values["x"].tolist() == [3, 5]


@given(
    st.lists(st.lists(st.integers(0, 9999), min_size=4, max_size=4), min_size=2, max_size=5),
    st.sampled_from(["across", "stacked names", "second table"]),
    st.sampled_from(["{:%Y-%m-%d}", "{:%d %b %Y}", "{:%G-W%V}"]),
    st.sampled_from(",;\t"),
    st.sampled_from([[], [["A title"], []]]),
)
def test_random_layouts_read_back(tmp_path_factory, values, layout, form, delimiter, title):
    times = [form.format(date(2020, 12, 21) + timedelta(weeks=k)) for k in range(4)]
    names, keys = [f"site {letter}" for letter in "abcde"[: len(values)]], {}
    down = [list(row) for row in zip(times, *values, strict=True)]
    if layout == "across":
        rows = [["place", *times], *([name, *own] for name, own in zip(names, values, strict=True))]
    elif layout == "stacked names":
        rows = [["t", "site", *[""] * len(names[1:])], ["", *(name[-1] for name in names)], *down]
    else:
        rows, keys = [["t", *names], *down, [], ["t", "other"], *down], {"last_row": len(title) + 5}
    path = tmp_path_factory.mktemp("layout") / "data.csv"
    path.write_text("\n".join(delimiter.join(map(str, row)) for row in title + rows))
    data = read_data(path, DataOptions(time="t", time_unit="weeks", **keys), names)
    assert data.time.tolist() == [0, 1, 2, 3]
    assert [data.values[name].tolist() for name in names] == values


@given(
    st.lists(st.tuples(st.integers(0, 90), st.sampled_from("ab")), min_size=1, max_size=60),
    st.sampled_from(["day", "week", "mmwr_week", "month"]),
)
def test_a_line_list_is_counted_as_pandas_counts_it(cases, by):
    onset = pd.Series([pd.Timestamp("2020-11-20 15:00") + timedelta(day) for day, _ in cases])
    frame = pd.DataFrame({"onset": onset, "ward": [ward for _, ward in cases]})
    data = read_data(frame, DataOptions(time="onset", group="ward", count_by=by), ["n"])
    periods = onset.dt.to_period({"day": "D", "week": "W-SUN", "mmwr_week": "W-SAT"}.get(by, "M"))
    found = zip(data.group, pd.to_datetime(data.dating.dates(data.time)), strict=True)
    counts = Counter(dict(zip(found, data.values["n"], strict=True)))
    assert +counts == Counter(zip(frame["ward"], periods.dt.start_time, strict=True))
    assert len(counts) == frame["ward"].nunique() * ((periods.max() - periods.min()).n + 1)


def test_a_line_list_in_a_study(read):
    frame = pd.DataFrame({"day": [0, 1.5, 6, 7, 22], "died": [0, 1, 0, 1, 1]})
    counts = {"mean": "-y", "noise": "poisson", "increase": True, "may_fall": True}
    data = {"time": "day", "count_by": "week"}
    study = checked(decay_study(frame, data=data, observe={"cases": counts, "died": counts}))
    assert [one.value.tolist() for one in study.columns] == [[3, 1, 0, 1], [1, 1, 0, 1]]
    assert study.columns[0].time.tolist() == [7, 14, 21, 28]
    with pytest.raises(InputError, match=r"row 3.*time is missing"):
        read("id,t\n1,2020-01-01\n2,\n", count_by="day")
