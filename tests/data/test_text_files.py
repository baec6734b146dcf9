import codecs

import numpy as np
import pytest

from fracinfer.data import source
from fracinfer.data.files import grid
from fracinfer.data.table import read_table
from fracinfer.errors import InputError

ROWS = "1990,12,4.5\n1991,20.5,6\n1992,31,7.25\n"
CLEAN = "year,vole,owl\n" + ROWS
EXPECTED = {"year": [1990, 1991, 1992], "vole": [12, 20.5, 31], "owl": [4.5, 6, 7.25]}
SPACED = CLEAN.replace(",", " ")

SAME_TABLE = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("# Wühlmäuse\n" + CLEAN).encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "mac line ends": CLEAN.replace("\n", "\r"),
    "quoted names, semicolons": '"year";"vole";"owl"\n' + ROWS.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces, decimal commas": "Voles, owls\n" + SPACED.replace(".", ","),
    "aligned": "  year   vole  owl\n  1990     12  4.5\n  1991\t20.5    6\n  1992 31 7.25  \n",
    "aligned with tabs": "year\t\tvole\towl\n" + ROWS.replace(",", "\t"),
    "tabs and spaces": "year\tvole owl\n1990 12\t4.5\n1991\t20.5 6\n1992\t31 7.25\n",
    "comments": '# From a survey, 3 May 2017, 4:59\n# a,"stray\n' + CLEAN.replace(",", ", ")[:-1],
    "many comments": "# 1, 2, 3, 4\n" * 700 + SPACED,
    "commented header": "# 3 rows\n# " + SPACED,
    "commented row": CLEAN + "#1993,1,1\n",
    "comment after a row": SPACED.replace("4.5", "4.5 # a wet year"),
    "title": "Survey,,\n,,\n" + CLEAN,
    "title of three words": "Voles and owls\n" + SPACED,
    "settings": "Site,North\nInterval,5\nposition,45.2,3.1\n" + CLEAN,
    "group names": "When,Counts,\n" + CLEAN,
    "units": "year,vole,owl\n(AD),per ha,pairs\n" + ROWS,
    "unfamiliar units": "year,vole,owl\nAD,trapped,pairs\n" + ROWS,
    "numeric units": "year,vole,owl\nyr,1000,1\n" + ROWS,
    "totals": CLEAN + "Total,63.5,17.75\nMean,21.2,5.9\n\nSource: a survey, 1993\n",
    "repeated header": CLEAN.replace("1992", "year,vole,owl\n1992"),
    "empty rows and columns": "\n" + CLEAN.replace(",", ",,").replace("\n", ",\n  \n") + ",,,\n",
    "R csv": '"","year","vole","owl"\n"1",1990,12,4.5\n"2",1991,20.5,6\n"3",1992,31,7.25\n',
    "R table": '"year" "vole" "owl"\n"1" 1990 12 4.5\n"2" 1991 20.5 6\n"3" 1992 31 7.25\n',
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "lines in quotes": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "code fence": f"```csv\n{CLEAN}```\n",
    "stray spaces": CLEAN.replace(",", "\u00a0 , "),
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_a_saved_file_reads_like_the_clean_one(saved, read, content):
    path = saved(content)
    assert read_table(path).to_dict("list") == EXPECTED
    data = read(path, ["vole", "owl"], time="year")
    found = {"year": data.time, **data.values}
    assert {name: array.tolist() for name, array in found.items()} == EXPECTED


def test_notes_say_what_was_left_out(read):
    data = read("# by hand\nSurvey\nt,x,who\nh,mg/L,\n1,2,A\n\n2,NA,B\nTotal,2,\n")
    notes = "\n".join(data.notes)
    for part in ("'# by hand': row 1", "'Survey': row 2", "row 4 as units", "lines: row 6"):
        assert part in notes
    for part in ("row 8 as a summary", "not used: 'who'", "'x' has 1 missing cell"):
        assert part in notes
    assert data.places == ("counts.csv, row 5", "counts.csv, row 7")


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Größe"), ("cp1250", "množství"), ("cp1251", "Плотность"), ("cp932", "個体数")],
)
def test_the_names_asked_for_identify_a_code_page(read, encoding, name):
    assert read(f"t;{name}\n1;2\n".encode(encoding), [name]).values[name] == [2]


def test_a_given_encoding_is_used_and_checked(saved):
    path = saved("t,Длина\n1,2\n".encode("koi8_r"))
    assert list(read_table(path, encoding="koi8_r")) == ["t", "Длина"]
    with pytest.raises(InputError, match=r"row 1: this is not utf-8 text\. Set `encoding`"):
        read_table(path, encoding="utf-8")


def test_an_empty_cell_between_tabs_does_not_shift_the_row(read):
    data = read("t\tx\tsite name\n1\t2\tSite 1\n2\t\tSite 2\n")
    np.testing.assert_array_equal(data.values["x"], [2, np.nan])


def test_rows_before_a_repeated_header_are_kept(saved):
    assert read_table(saved("t,x,y\n1,2,NA\nt,x,y\n2,3,4\n3,4,5\n"))["x"].tolist() == [2, 3, 4]


def test_a_cell_may_span_lines(read):
    data = read('t,x,note\n1,2,"wet,\ncold"\n2,3,dry\n')
    assert data.places == ("counts.csv, row 2", "counts.csv, row 4")
    assert not any("empty" in note for note in data.notes)


def test_labels_that_look_like_comments_or_totals_are_data(read):
    assert read("id,t,x\n#1,1,2\n#2,1,3\n", group="id").group.tolist() == ["#1", "#2"]
    assert read("id,t,x\nAnn,1,2\nMax,1,3\n", group="id").group.tolist() == ["Ann", "Max"]


def test_a_file_without_names_is_read_only_on_request(saved):
    path = saved("1 2\n3 4\n")
    with pytest.raises(InputError, match="header_row"):
        read_table(path)
    assert read_table(path, header_row=0).to_dict("list") == {
        "column_1": [1, 3],
        "column_2": [2, 4],
    }


def test_header_row_and_delimiter_override_detection(saved):
    frame = read_table(saved("t:x\n0:24\n5:6\n"), header_row=2, delimiter=":")
    assert frame.to_dict("list") == {"0": [5], "24": [6]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "counts.csv is empty"),
        ("# nothing\n", "only comments"),
        ("t,x\n", "no rows of data"),
        ("t,x\n1,2,5\n2,3,5\n", "row 2: .* 3 cells under 2"),
        ("t,x,\n1,2,\n2,3,5,\n", "row 3: .* 4 cells under 3"),
        ("t x y\n1 2\n2 3 4\n3 4 5\n", "row 2: .* Write NA"),
        ('t,x,note\n1,2,"\n2,3,"\n3,4,a\n', "row 2: a quotation mark"),
        ('t,x,note\n1,2,a\n2,3,"open\n3,4,a\n', "row 3: a quotation mark"),
        ("t,x\n1,2\n2,3\n\nt,y\n1,5\n", "row 5: a second table"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "neither text nor"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "xls workbook"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_what_is_not_a_file_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="no data file"):
            read_table(path)
    with pytest.raises(InputError, match="path or a pandas DataFrame"):
        read_table([1, 2])


@pytest.mark.parametrize(
    ("module", "limit"),
    [(source, "MAX_BYTES"), (grid, "MAX_ROWS"), (grid, "MAX_COLUMNS"), (grid, "MAX_CELLS")],
)
def test_size_limits(saved, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match="limit"):
        read_table(saved(CLEAN))
