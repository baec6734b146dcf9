"""The sheets of an xlsx workbook as grids."""

import io
import re
import zipfile
from datetime import date, datetime, timedelta
from itertools import islice
from typing import Any

from fracinfer.data.files.grid import MAX_CELLS, MAX_UNPACKED_BYTES, Grid, check_size, rows_text
from fracinfer.data.values.cells import UNCALCULATED, Cell, is_value, trimmed
from fracinfer.errors import InputError, listed, shown, suggestion
from fracinfer.threads import silenced


def read_workbook(raw: bytes, source: str, sheet: str | None) -> list[Grid]:
    """The sheet asked for, or else every visible sheet that holds a table."""
    from openpyxl import load_workbook

    try:
        never_calculated = _inspect_archive(raw, source)
        with silenced(UserWarning):  # on styles that it would not save
            book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
            titles = [one.title for one in book.worksheets]
            grids = {}
            for one in _chosen(book.worksheets, source, sheet):
                name = source if len(titles) == 1 else f"{source}, sheet {one.title!r}"
                grids[one.title] = _read_sheet(one, name, never_calculated)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in the zip, XML or workbook layer, in any way
        raise InputError(
            f"{source} is damaged, or is not an xlsx workbook ({shown(str(error))}). "
            "Save it again as xlsx or CSV."
        ) from None
    tables = {title: grid for title, grid in grids.items() if _holds_table(grid)} or grids
    if not tables:
        raise InputError(f"{source} has no visible sheet. Set `sheet` to one of: {listed(titles)}.")
    if len(titles) > 1:
        for title, grid in tables.items():
            others = listed(repr(other) for other in titles if other != title)
            grid.notes.insert(0, f"Read sheet {title!r}, and left out {others}.")
    return list(tables.values())


def _inspect_archive(raw: bytes, source: str) -> bool:
    """Check the unpacked size, and say whether the workbook asks to be calculated on opening."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        # zipfile never unpacks more than a member declares.
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{source} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
                "Save only the sheet that the study needs."
            )
        main = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
    return bool(re.search(rb'fullCalcOnLoad="(?:1|true)"', main))


def _chosen(sheets: list[Any], source: str, title: str | None) -> list[Any]:
    if title is None:
        return [one for one in sheets if one.sheet_state == "visible"]
    found = [one for one in sheets if one.title.strip().casefold() == title.strip().casefold()]
    if not found:
        titles = [one.title for one in sheets]
        raise InputError(f"{source} has no sheet {title!r}. {suggestion(title, titles)}")
    return found


def _holds_table(grid: Grid) -> bool:
    return any(sum(map(is_value, row)) >= 2 for row in islice(grid.rows.values(), 300))


def _read_sheet(sheet: Any, source: str, never_calculated: bool) -> Grid:
    # openpyxl's public readers either hide formulas without results and merged ranges, or build
    # every cell of a range, however large. The parser beneath them does neither.
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    formulas: dict[tuple[int, int], object] = {}

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell = super().parse_cell(element)
            if element.find(FORMULA_TAG) is not None:
                formulas[cell["row"], cell["column"] - 1] = cell["value"]
                if cell["value"] is None and element.get("t") != "str":
                    cell["value"] = UNCALCULATED
            return cell

    book, grid, width = sheet.parent, Grid(source, {}, [], day_zero=sheet.parent.epoch), 0
    with sheet._get_source() as xml:
        parser = Parser(
            xml, sheet._shared_strings, True, book.epoch, book._date_formats,
            book._timedelta_formats,
        )  # fmt: skip
        for number, cells in parser.parse():
            filled = {c["column"] - 1: _cell(c["value"]) for c in cells if c["value"] is not None}
            if any(cell != "" for cell in filled.values()):
                width = max(width, max(filled) + 1)
                check_size(source, len(grid.rows) + 1, width)
                grid.rows[number] = [filled.get(column, "") for column in range(max(filled) + 1)]
    for row in grid.rows.values():
        row.extend([""] * (width - len(row)))
    if never_calculated and not any(formulas.values()):
        # Programs that write formulas without calculating them store 0 as every result.
        for (number, column), result in formulas.items():
            if result == 0:
                grid.rows[number][column] = UNCALCULATED
    if parser.merged_cells:
        _fill_merged(grid, parser.merged_cells.mergeCell, width)
    hidden = [
        number
        for number, style in parser.row_dimensions.items()
        if style.get("hidden") in ("1", "true") and int(number) in grid.rows
    ]
    if hidden:
        grid.notes.append(f"Hidden rows were read like the others: {rows_text(hidden)}.")
    return grid


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime | timedelta):
        return value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    return trimmed(str(value))


def _fill_merged(grid: Grid, ranges: list[Any], width: int) -> None:
    """Repeat a merged cell down its rows, and record the cells that it covers."""
    last, area = max(grid.rows, default=0), 0
    for one in ranges:
        left, top, right, bottom = one.bounds
        if top not in grid.rows or left > width or grid.rows[top][left - 1] == "":
            continue
        rows, columns = range(top, min(bottom, last) + 1), range(left - 1, min(right, width))
        area += len(rows) * len(columns)
        if area > MAX_CELLS:
            raise InputError(f"{grid.source} has too many merged cells. Unmerge them.")
        for number in filter(grid.rows.__contains__, rows):
            grid.rows[number][left - 1] = grid.rows[top][left - 1]
            grid.merged.update((number, c) for c in columns if (number, c) != (top, left - 1))
    if grid.merged:
        numbers = sorted({number for number, _ in grid.merged})
        grid.notes.append(
            f"A merged cell counts in its first column, on each of its rows: {rows_text(numbers)}."
        )
