"""The columns of NONMEM's and Monolix's tables are honoured or refused."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import fracinfer as fi
from fracinfer.api.study import checked
from fracinfer.data.standard.names import STANDARD
from tests.studies import ROOT

pytestmark = pytest.mark.filterwarnings("error::fracinfer.FracinferWarning")


def study(text, doses=None, observe="DV", parameters=(), **data):
    tables = {
        "model": {"equations": {"A": "-k*A"}, "q": 1},
        "parameters": {"k": "LogNormal(0, 1)", **dict(parameters)},
        "initial": {"A": 0},
        "doses": {"A": doses or {"column": "AMT"}},
        "data": {"time": "TIME", "group": "ID", **data},
        "observe": {observe: {"mean": "A", "noise": "normal", "sigma": 1}},
    }
    table = pd.read_csv(io.StringIO(text.replace(" ", "\n")), dtype=str, keep_default_na=False)
    return checked(fi.Study.from_dict(tables, data=table))


def doses_of(one, group=0):
    table = one.doses[group]
    return [*zip(table.time.tolist(), table.weight.tolist(), table.duration.tolist(), strict=True)]


def test_the_manual_lists_every_standard_column():
    cells = re.findall(r"^\| (`[A-Z].*?) \|", (ROOT / "docs/doses.md").read_text(), re.MULTILINE)
    names = set(re.findall(r"`(\w+)`", " ".join(cells)))
    assert names >= {name for first, others in STANDARD.items() for name in (first, *others)}


@pytest.mark.parametrize(
    ("names", "cells", "expected"),
    [
        ("DUR", "4", [(0, 100, 4)]),
        ("tinf", "4", [(0, 100, 4)]),
        ("RATE,DUR", "25,4", [(0, 100, 4)]),
        ("ADDL,TAU", "1,12", [(0, 100, 0), (12, 100, 0)]),
        ("EVID", "101", [(0, 100, 0)]),
    ],
)
@pytest.mark.parametrize("amount", ["AMT", "AMOUNT", "Dose"])
def test_the_details_of_a_dose_count_beside_any_amount(names, cells, expected, amount):
    blanks = "," * names.count(",")
    text = f"ID,TIME,{amount},{names},DV 1,0,100,{cells},0 1,20,.,{blanks},3"
    one = study(text, {"column": amount})
    assert doses_of(one) == expected and one.columns[0].value.tolist() == [3]


@pytest.mark.parametrize(
    ("name", "cells", "wanted"),
    [("ADM", "1,2,.", 2), ("CMT", "depot,central,central", "central"), ("EVID", "101,201,0", 2)],
)
def test_the_route_of_a_dose(name, cells, wanted):
    text = "ID,TIME,AMT,DV,{} 1,0,100,.,{} 1,1,50,.,{} 1,2,.,3,{}".format(name, *cells.split(","))
    with pytest.raises(fi.InputError, match="compartment = "):
        study(text)
    other = {"column": "AMT", "compartment": "depot" if name == "CMT" else 1, "amounts": "2*AMT"}
    both = study(text, [{"column": "AMT", "compartment": wanted}, other])
    assert sorted(doses_of(both)) == [(0, 200, 0), (1, 50, 0)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ID,TIME,AMT,CMT,DV 1,0,9,1,. 1,1,0,1,3 1,2,0,2,4", 'names_from = "CMT"'),
        ("ID,TIME,AMT,YTYPE,DV 1,0,9,.,. 1,1,0,pk,3 1,2,0,pd,4", 'names_from = "YTYPE"'),
        ("ID,TIME,AMT,EVID,DV 1,0,9,10101,. 1,1,0,0,3", "events that can be read"),
        ("ID,TIME,AMT,RATE,DUR,DV 1,0,9,3,2,. 1,1,0,0,0,3", "this is not the amount"),
        ("ID,TIME,AMT,CMT,ADM,DV 1,0,9,1,1,. 1,1,9,1,2,. 1,2,0,1,.,3", "tells apart doses"),
        ("ID,TIME,AMT,CENS,DV 1,0,9,0,. 1,1,0,2,3", "must be 0, 1"),
        ("ID,TIME,AMT,CENS,LIMIT,DV 1,0,9,0,.,. 1,1,0,1,4,3", "LIMIT must lie"),
        ("ID,TIME,AMT,CONT,DV 1,0,9,1,. 1,1,0,0,3", "continue on the next row"),
        ("ID,TIME,AMT,DV 1,0,9,. 1,1,0,3 2,0,9,. 2,1,0,3 1,0,5,. 1,1,0,2", '"ID", "OCC"'),
        ("ID,TIME,AMT,EVID,DV 1,0,9,1,. 1,1,0,0,3 1,50,9,4,. 1,51,0,0,3", "a reset would"),
    ],
)
def test_what_cannot_be_honoured_is_refused(text, cause):
    with pytest.raises(fi.InputError, match=cause):
        study(text)


def test_names_from_and_ignore_settle_two_quantities():
    text = "ID,TIME,AMT,DVID,DV 1,0,9,.,. 1,1,0,1,3 1,2,0,2,4"
    assert study(text, ignore=["DVID"]).columns[0].value.tolist() == [3, 4]
    second = study(text, observe="2", names_from="DVID", values_from="DV")
    assert second.columns[0].value.tolist() == [4] and doses_of(second) == [(0, 9, 0)]


@pytest.mark.parametrize(
    "text",
    [
        "ID,TIME,EVID,conc 1,1,0,3 1,2,2,0 1,3,0,1",
        "ID,TIME,MDV,conc 1,1,0,3 1,2,1,77 1,3,0,1",
        "C,ID,TIME,conc .,1,1,3 C,1,2,lost .,1,3,1",
    ],
)
def test_rows_that_are_no_observations_are_left_out_and_counted(text):
    one = study(text, {"times": [1], "amounts": 9}, "conc")
    assert one.columns[0].value.tolist() == [3, 1]
    assert re.search("1 placeholder|1 row marked C", " ".join(one.rows.data.notes))


def test_cens_and_limit_give_each_value_its_range():
    text = "ID,TIME,AMT,CENS,LIMIT,DV 1,0,9,0,.,. 1,1,0,0,0,3 1,2,0,1,.,2 1,3,0,-1,.,8 1,4,0,1,1,2"
    column = study(f"{text} 1,5,0,-1,9,8 1,6,0,0,.,>7").columns[0]
    np.testing.assert_array_equal(column.value, [3, 2, 8, 2, 8, 7])
    np.testing.assert_array_equal(column.far, [np.nan, -np.inf, np.inf, 1, 9, np.inf])


@pytest.mark.parametrize(
    ("text", "doses", "cause"),
    [
        ("ID,TIME,Dose,DV 1,0,9,4 1,1,9,3 2,0,5,2 2,1,5,1", {"column": "Dose"}, "on every row"),
        ("ID,TIME,AMT,BLQ,DV 1,0,9,0,. 1,1,0,1,0.2", None, "Give detection_limit"),
        ("ID,TIME,cull,rate,DV 1,0,9,2,. 1,1,0,3,4", {"column": "cull"}, "not read as RATE"),
        ("ID,DATE,TIME,AMT,DV 1,1,8,9,. 1,2,9,0,4", None, "those of the clock"),
        (
            "ID,TIME,AMT,age,DV 1,0,9,.,. 1,1,0,old,3 1,1,0,young,2 1,2,0,old,3 1,2,0,young,1",
            None,
            "'age' tells apart",
        ),
    ],
)
def test_what_is_doubtful_draws_a_warning(text, doses, cause):
    with pytest.warns(fi.FracinferWarning, match=cause):
        study(text, doses)


def test_true_replicates_and_doses_listed_apart_draw_none():
    rows = "1,1,0,1,5.1,3 1,1,0,2,5.7,2 1,2,0,1,6.3,3 1,2,0,2,4.2,1 1,0,9,.,.,. 1,1.5,9,.,.,."
    assert len(doses_of(study(f"ID,TIME,AMT,rep,pH,DV {rows}"))) == 2


def test_a_factor_scales_the_rate_or_the_duration_as_the_study_chooses():
    text, doses = (
        "ID,TIME,AMT,RATE,DV 1,0,100,10,. 1,20,0,0,3",
        {"column": "AMT", "amounts": "F*AMT"},
    )
    with pytest.warns(fi.FracinferWarning, match="as in Monolix. NONMEM keeps the rate"):
        assert study(text, doses, parameters={"F": 0.5}).doses[0].duration == [10]
    for scaled, duration in (("rate", 10), ("duration", 5)):
        one = study(text, doses | {"factor_scales": scaled}, parameters={"F": 0.5})
        assert one.doses[0].duration == [duration]
    with pytest.raises(fi.InputError, match="a duration cannot be fitted"):
        study(text, doses | {"factor_scales": "duration"}, parameters={"F": "Beta(2, 2)"})


def test_a_covariate_in_words():
    text = "ID,TIME,AMT,SEX,DV " + " ".join(
        f"{k},{t},{9 * (t == 0)},{'FM'[k % 2]},1" for k in range(99) for t in (0, 1)
    )
    entries = {"k": "k0*exp(female)", "k0": "LogNormal(0, 1)", "female": {"column": "SEX"}}
    with pytest.raises(fi.InputError, match=r"(?s)has a mistake:.*levels = ") as error:
        study(text, parameters=entries)
    assert len(str(error.value).splitlines()) == 2
    entries["female"]["levels"] = {"F": 1, "m": 0}
    assert study(text, parameters=entries).space.known["female"][:3].tolist() == [1, 0, 1]
    entries["female"]["levels"] = {"F": 1}
    with pytest.raises(fi.InputError, match="'M', for which there is no number"):
        study(text, parameters=entries)


@pytest.mark.parametrize("order", [slice(None), [0, 2, 1, 3, 4, 5]])
@pytest.mark.parametrize("group", ["ID", ["ID", "OCC"]])
def test_occasions_keep_their_own_doses(group, order):
    rows = np.array(["1,1,0,9,.", "1,1,2,0,3", "1,2,0,5,.", "1,2,2,0,2", "2,1,0,7,.", "2,1,2,0,1"])
    one = study(" ".join(["ID,OCC,TIME,AMT,DV", *rows[order]]), group=group)
    assert one.rows.labels == ("1, 1", "1, 2", "2, 1") and one.rows.grouping.owners == (0, 0, 1)
    assert [doses_of(one, k) for k in range(3)] == [[(0, 9, 0)], [(0, 5, 0)], [(0, 7, 0)]]


def test_occasions_that_follow_each_other_go_on_unless_the_study_parts_them():
    text = "ID,OCC,TIME,AMT,DV 1,1,0,9,. 1,1,2,0,3 1,2,50,5,. 1,2,52,0,2"
    assert doses_of(study(text)) == [(0, 9, 0), (50, 5, 0)]
    parted = study(text, group=["ID", "OCC"])
    assert doses_of(parted, 1) == [(50, 5, 0)]
    tables = parted.raw | {"initial": {"A": 1}}
    with pytest.raises(fi.InputError, match="from its own start"):
        fi.Study.from_dict(tables, data=fi.Study(parted).simulate(seed=1))


@pytest.mark.parametrize(
    ("doses", "text"),
    [
        (
            {"times": {"start": 0, "end": 9, "count": 20_000}, "amounts": 1},
            "ID,TIME,DV " + " ".join(f"{k},0,1" for k in range(2000)),
        ),
        (
            None,
            "ID,TIME,AMT,ADDL,II,DV 1,9999,0,0,0,1 "
            + " ".join(f"1,{k},1,19999,1,." for k in range(5000)),
        ),
    ],
    ids=["listed", "ADDL"],
)
def test_too_many_doses_are_refused_before_they_are_written_out(doses, text):
    with pytest.raises(fi.InputError, match=r"the limit (for a study )?is [\d,]+"):
        study(text, doses)


@pytest.mark.parametrize(
    "rows",
    [
        "1,0,0,9,. 1,1,2,0,3 1,0,12,9,. 1,2,14,0,2",  # only the samples are numbered
        "1,1,0,9,. 1,1,2,0,3 1,2,12,9,. 1,1,12.1,0,2 1,2,14,0,2",  # a trough was taken late
    ],
)
def test_occasions_that_only_touch_are_one_course(rows):
    one = study(f"ID,OCC,TIME,AMT,DV {rows}")
    assert one.rows.labels == ("1",) and doses_of(one) == [(0, 9, 0), (12, 9, 0)]


def test_in_other_tables_the_same_words_mean_nothing(read):
    text = "t,x,amount,cmt,evt,cens,C\n0,0,3,wet,1,17,C\n1,0,0,dry,0,12,\n2,5,2,wet,2,9,\n"
    assert read(text).values["x"].tolist() == [0, 0, 5]
    harvest = study("ID,TIME,amount,n 1,0,0,4 1,1,3,0", {"column": "amount"}, "n")
    assert harvest.columns[0].value.tolist() == [4, 0]


def test_rxodes_events_beside_excluded_rows():
    text = "ID,TIME,AMT,EVID,DV 1,0,9,101,. 1,1,0,0,3 1,2,0,0,7"
    assert study(text, exclude={"TIME": 2}).columns[0].value.tolist() == [3]
