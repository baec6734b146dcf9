import csv
import io
import pickle
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pydantic import ValidationError

from fracinfer.data.files.csv_text import as_csv
from fracinfer.data.observations import read_data
from fracinfer.data.options import DataOptions
from fracinfer.data.table import read_table
from fracinfer.errors import FracinferWarning, InputError

DATA = Path(__file__).parents[2] / "data"
DOSED = "C ID,AMT,TIME,DV,EVID\r\n1,5,{0},{0},1\r\n1,0,0.5,0.4,0\r\n2,5,,{0},1\r\n2,0,1,0.3,0\r\n"
LONG = "t,species,n\n2,owl,5\n1,vole,30\n1,Owl,4\n2,vole,20\n2,vole,10\n1,fox,many\n"


def test_the_real_data_sets(read):
    flu = read(DATA / "influenza_boarding_school_1978.csv", ["in_bed"], time="date")
    assert flu.time.tolist() == list(range(14))
    assert (flu.values["in_bed"][5], flu.time_label) == (298, "days since 1978-01-22")
    drug = read(DATA / "diazepam.csv", ["concentration"], time="time", group="subject", t0=0)
    assert list(dict.fromkeys(drug.group)) == [str(n) for n in range(1, 13)]
    assert (len(drug.time), drug.t0, drug.values["concentration"][0]) == (179, 0, 0.5661)
    assert pickle.loads(pickle.dumps(drug)).places == drug.places


@pytest.mark.parametrize("heading", ["IN_BED", "In Bed", "in.bed", "in-bed", "In bed (boys)"])
def test_names_match_loosely(read, heading):
    assert read(f"t,{heading}\n1,2\n", ["in_bed"]).values["in_bed"] == [2]


def test_an_exact_name_wins_and_a_repeated_one_must_be_chosen(read):
    assert read("t,X,x\n1,2,3\n").values["x"] == [3]
    assert read("t,x,t,y\n1,2,1,3\n", ["y"]).values["y"] == [3]
    assert read("t,x,x\n1,2,3\n", ["x_2"]).values["x_2"] == [3]
    with pytest.raises(InputError, match="Ask for one of: 'x_1', 'x_2'"):
        read("t,x,x\n1,2,3\n")


@pytest.mark.parametrize(
    ("content", "columns", "options", "message"),
    [
        ("t,hare\n1,2\n", ["hares"], {}, "no column 'hares'. Did you mean 'hare'"),
        ("t,CD4\n1,2\n", ["CD4-"], {}, "no column 'CD4-'"),
        ("t,x\n1,2\n", ["T"], {}, "only column 't' for 't' and 'T'"),
        ("t,x\n1,\n2,NA\n", ["x"], {}, "column 'x': there are no values"),
        ("g,t,x\nA,1,2\n,2,3\n", ["x"], {"group": "g"}, "row 3, column 'g': the group is missing"),
        ("g,t,x\nAA,1,2\naa,2,3\n", ["x"], {"group": "g"}, "only in letter case"),
        ("t,x\n1,2\n", ["x"], {"exclude": {"t": 1}}, "leaves no row"),
        ("t,k,n,sd\n1,x,2,3\n", ["x"], {}, "`names_from`.*'n', 'sd'"),
        (LONG, ["vole", "owls"], {}, "nor is that a name in column 'species'"),
        (LONG, ["fox"], {}, "row 7, column 'n'"),
    ],
)
def test_refusals(read, content, columns, options, message):
    with pytest.raises(InputError, match=message):
        read(content, columns, **options)


def test_group_labels(read):
    labels = ["site 10", "North", "site  2", "north", "North", "3.0", "3", "1.10", "1.1", "NA"]
    data = read("g,t,x\n" + "".join(f"{g},{t},1\n" for t, g in enumerate(labels)), group="g")
    assert data.group.tolist() == [
        *("1.1", "1.10", "3", "3", "NA", "North", "North", "North", "site 2", "site 10")
    ]


@pytest.mark.parametrize(
    ("first", "second", "is_slip"),
    [
        ("North", "North.", True),
        ("site 2", "Site2", True),
        ("New-York", "New York", True),
        ("A+", "A-", False),
        ("1-12", "11-2", False),
        ("-1", "1", False),
    ],
)
def test_labels_that_differ_by_a_slip_draw_a_warning(read, recwarn, first, second, is_slip):
    data = read(f"g,t,x\n{first},0,1\n{first},1,2\n{second},2,3\n", group="g")
    assert set(data.group) == {first, second}
    assert sum("read as two groups" in str(one.message) for one in recwarn) == is_slip


def test_dosing_rows(read):
    keys = {"columns": ["DV"], "time": "TIME", "group": "C ID"}
    assert read(DOSED.format(" "), **keys).values["DV"].tolist() == [0.4, 0.3]
    data = read(DOSED.format(0).replace("5,,", "5,0,"), **keys)
    np.testing.assert_array_equal(data.values["DV"], [np.nan, 0.4, np.nan, 0.3])
    with pytest.warns(UserWarning, match="leaves out amounts"):
        data = read(DOSED.format(0), **keys, exclude={"EVID": 1})
    assert data.values["DV"].tolist() == [0.4, 0.3]
    assert "Left out 2 rows where 'EVID' is '1': rows 2, 4." in data.notes


def test_an_exclusion_that_finds_nothing_is_reported(read):
    with pytest.warns(FracinferWarning, match="no row where 'flag' is 'bda'"):
        read("t,x,flag\n1,2,bad\n", exclude={"flag": "bda"})


@pytest.mark.parametrize("keys", [{}, {"names_from": "species", "values_from": "n"}])
def test_long_layout(read, keys):
    data = read(LONG.replace("owl", "Owl"), ["vole", "owl"], **keys)
    assert data.time.tolist() == [1, 2, 2]
    assert data.values["vole"].tolist() == [30, 10, 20]
    assert_array_equal(data.values["owl"], [4, 5, np.nan])
    assert data.places[0] == "counts.csv, rows 3, 4"


def test_no_row_of_a_long_table_is_lost_to_letter_case(read):
    assert read(LONG, ["owl"]).values["owl"].tolist() == [4, 5]
    data = read("t,k,v\n1,S,2\n1,s,3\n", ["S", "s"])
    assert (data.values["S"], data.values["s"]) == ([2], [3])


def test_long_layout_with_groups_and_an_input(read):
    content = "g,t,temp,k,v\nB,1,9,x,<1\nA,1,8,x,2\nA,1,8,y,3\n"
    data = read(content, ["x", "y", "temp"], group="g")
    assert_array_equal(list(data.values.values()), [[2, 1], [3, np.nan], [8, 9]])
    assert data.below["x"].tolist() == [False, True]
    assert not data.below["y"].any()


def test_read_table_widens_on_request(saved):
    frame = read_table(saved("t,k,v\n1,x,2\n1,y,3\n2,y,5\n"), names_from="k", values_from="v")
    assert list(frame) == ["t", "x", "y"]
    assert_array_equal(frame, [[1, 2, 3], [2, np.nan, 5]])


def test_a_frame_is_read_and_left_unchanged(read):
    index = pd.DatetimeIndex(["2024-01-03", "2024-01-01", "2024-01-02"], name="t")
    columns = {" X ": pd.array([1, None, 3], "Int64"), "g": pd.Categorical([2, 1, 1])}
    frame = pd.DataFrame(columns, index)
    before = frame.copy(deep=True)
    data = read(frame, group="g")
    assert (data.time.tolist(), data.group.tolist()) == ([0, 1, 2], ["1", "1", "2"])
    assert_array_equal(data.values["x"], [np.nan, 3, 1])
    assert read_table(frame)["t"].dtype.kind == "M"
    pd.testing.assert_frame_equal(frame, before)
    assert frame.attrs == {}


def test_errors_in_a_frame_name_its_row_label(read):
    frame = pd.DataFrame({"t": [1, 2], "x": [1, np.inf]}, index=[10, 20])
    with pytest.raises(InputError, match="the DataFrame, row 20, column 'x'"):
        read(frame)


numbers = st.floats(allow_nan=False, allow_infinity=False, min_value=-90, max_value=1e12)
rows = st.tuples(st.sampled_from(["a 2", "a 10", "b,;"]), st.integers(0, 3), numbers | st.none())


@given(st.lists(rows, max_size=8), st.sampled_from(",;\t| "), st.booleans(), st.randoms())
def test_any_dialect_and_row_order_gives_the_same_arrays(
    tmp_path_factory, records, delimiter, comma, random
):
    records = [("b,;", 9, 0.5), *records]
    options = DataOptions(time="t", group="g")
    expected = read_data(pd.DataFrame(records, columns=["g", "t", "x"]), options, ["x"])
    random.shuffle(records)
    text = io.StringIO()
    cells = [(g, t, str(x).replace(".", "," if comma else ".")) for g, t, x in records]
    csv.writer(text, delimiter=delimiter).writerows([("g", "t", "x"), *cells])
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    path.write_bytes(text.getvalue().encode())
    data = read_data(path, options, ["x"])
    assert_array_equal(data.time, expected.time)
    assert_array_equal(data.group, expected.group)
    assert_array_equal(data.values["x"], expected.values["x"])


def test_options_survive_json():
    options = DataOptions(
        time="t", t0=date(2024, 1, 31), missing=[-999], exclude={"EVID": [1, 4], "ok": False}
    )
    dumped = options.model_dump(mode="json", exclude_defaults=True)
    assert DataOptions.model_validate(dumped) == options


@pytest.mark.parametrize(
    "keys",
    [{"encoding": "hex"}, {"delimiter": "tab"}, {"names_from": "k"}, {"t0": np.nan}, {"t0": True}],
)
def test_bad_options(keys):
    with pytest.raises(ValidationError):
        DataOptions(time="t", **keys)


def test_bad_arguments_are_input_errors(saved):
    with pytest.raises(InputError, match="decimal: "):
        read_table(saved("t,x\n1,2\n"), decimal=";")


def test_csv_text_holds_no_formula():
    texts = ["=1+1", "+a", "-a", "@a", "\ta", "\ra", " =a", "a\r=b", 'a"\r\nb']
    frame = pd.DataFrame({"=name": texts, "value": -1.5})
    header, *lines = csv.reader(io.StringIO(as_csv(frame), newline=""))
    assert header == ["'=name", "value"]
    assert [line[0] for line in lines] == [f"'{text}" for text in texts[:7]] + texts[7:]
    assert {line[1] for line in lines} == {"-1.5"}
    assert frame["=name"].tolist() == texts
