import zipfile
from datetime import datetime, time, timedelta

import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import MAC_EPOCH

from fracinfer.data.files import workbook
from fracinfer.data.table import read_table
from fracinfer.errors import InputError

TABLE = [["t", "x"], [1, 2.5], [2, 3.5]]
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def book(tmp_path):
    """Save sheets, given by title, after an optional change to the last one."""

    def save(change=None, **sheets):
        made = Workbook()
        made.remove(made.active)
        for title, rows in sheets.items():
            sheet = made.create_sheet(title)
            for row in rows:
                sheet.append(row)
        if change:
            change(sheet)
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def rewritten(path, old, new):
    """Change the first sheet's XML, to get what other programs write."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    xml = members[SHEET].replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
    assert old in xml
    members[SHEET] = xml.replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_an_offset_table_with_a_title_and_numbers_as_text(book, read):
    path = book(Data=[["Survey"], [], [None, "T", "X"], [None, 1, "2,5"], [], [None, "2", 3.5]])
    assert read_table(path).to_dict("list") == {"T": [1, 2], "X": [2.5, 3.5]}
    assert read(path).places == ("book.xlsx, row 4", "book.xlsx, row 6")


def test_the_sheet_with_the_data_is_found(book, read):
    assert list(read_table(book(About=[["Counted in 2020"]], Data=TABLE))) == ["t", "x"]
    data = read(book(Weather=[["t", "rain"], [1, 2]], Data=TABLE))
    assert data.places[0] == "book.xlsx, sheet 'Data', row 2"
    assert "Read sheet 'Data', and left out 'Weather'." in data.notes


def test_two_candidate_sheets_need_the_key(book, read):
    path = book(North=TABLE, South=[["t", "x"], [1, 9]])
    for reader in (read, read_table):
        with pytest.raises(InputError, match=r"Set `sheet`.*'North'.*'South'"):
            reader(path)
    assert read(path, sheet="south").values["x"] == [9]
    with pytest.raises(InputError, match="Did you mean 'South'"):
        read(path, sheet="Suoth")


def test_dates_in_the_1904_system(book, read):
    rows = [["t", "x"], [datetime(2024, 1, 31), 1], [datetime(2024, 2, 2, 12), 2]]
    data = read(book(lambda sheet: setattr(sheet.parent, "epoch", MAC_EPOCH), Data=rows))
    assert (data.time.tolist(), data.time_label) == ([0, 2.5], "days since 2024-01-31")


def test_durations(book, read):
    path = book(Data=[["t", "x"], [time(0, 30), 1], [timedelta(hours=26), 2]])
    assert read(path, time_unit="hours").time.tolist() == [0.5, 26]


def test_dates_that_a_spreadsheet_half_converted_are_refused(book, read):
    with pytest.raises(InputError, match=r"row 3, column 't'.*swapped"):
        read(book(Data=[["t", "x"], [datetime(2024, 12, 1), 1], ["13/01/2024", 2]]))


def test_a_formula_counts_only_with_its_result(book, read):
    rows = [*TABLE, [3, "=B3*2"]]
    assert read(rewritten(book(Data=rows), b"<v/>", b"<v>7</v>")).values["x"][2] == 7
    for stored in (b"<v/>", b"<v>0</v>"):
        path = rewritten(book(Data=rows), b"<v/>", stored)
        for reader in (read, read_table):
            with pytest.raises(InputError, match=r"row 4, column 'x': .*without its result"):
                reader(path)


def test_an_error_cell_is_not_a_missing_value(book, read):
    with pytest.raises(InputError, match="row 4, column 'x': '#DIV/0!' is a spreadsheet error"):
        read(book(Data=[*TABLE, [3, "#DIV/0!"]]))


def test_a_merged_label_is_repeated_and_a_merged_value_refused(book, read):
    rows = [["g", "t", "x"], ["A", 1, 2], [None, 2, 3], ["B", 1, 4]]
    path = book(lambda sheet: sheet.merge_cells("A2:A3"), Data=rows)
    assert read(path, group="g").group.tolist() == ["A", "A", "B"]
    with pytest.raises(InputError, match="row 3, column 'x': a merged cell"):
        read(book(lambda sheet: sheet.merge_cells("C2:C3"), Data=rows))


def test_hidden_rows_are_read_with_a_note(book, read):
    data = read(book(lambda sheet: setattr(sheet.row_dimensions[2], "hidden", True), Data=TABLE))
    assert data.time.tolist() == [1, 2]
    assert "Hidden rows were read like the others: row 2." in data.notes


def test_a_wrong_declared_size_loses_no_row(book, read):
    assert read(rewritten(book(Data=TABLE), b'ref="A1:B3"', b'ref="A1:A1"')).time.size == 2


def test_damaged_and_oversized_workbooks(book, saved, monkeypatch):
    with pytest.raises(InputError, match="damaged"):
        read_table(saved(book(Data=TABLE).read_bytes()[:900], "cut.xlsx"))
    with pytest.raises(InputError, match="too large"):
        read_table(book(lambda sheet: sheet.cell(9, 16_000, 1), Data=TABLE))
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(book(Data=TABLE))
