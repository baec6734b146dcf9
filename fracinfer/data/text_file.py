"""Delimited text to a grid."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from fracinfer.data.cells import SHEET_ERROR, Cell, is_value, trimmed
from fracinfer.data.encoding import decode
from fracinfer.data.grid import MAX_COLUMNS, Grid, check_size
from fracinfer.data.options import ReadOptions
from fracinfer.errors import InputError

COMMENT = re.compile(r"(?:#+|//|%|```)\s*")
_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_SAMPLE = 300


def is_comment(cell: Cell) -> bool:
    """Whether a row that starts with this cell is marked as a comment."""
    return isinstance(cell, str) and bool(COMMENT.match(cell)) and not SHEET_ERROR.match(cell)


def read_text(raw: bytes, source: str, options: ReadOptions, wanted: Sequence[str]) -> Grid:
    """Decode and split a file. A row's number is that of its first line."""
    text, notes = decode(raw, source, options.encoding, wanted)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_size(source, text.count("\n"), 1)
    lines = text.split("\n")
    delimiter = options.delimiter
    if declared := re.fullmatch(r'"?sep=([^\w"])"?[,;\t ]*', lines[0], re.IGNORECASE):
        lines[0], delimiter = "", delimiter or declared[1]
    delimiter = delimiter or _detect_delimiter(lines)
    if delimiter != "," and options.delimiter is None:
        notes.append(f"Cells are separated by {_DELIMITERS.get(delimiter, repr(delimiter))}.")
    rows: dict[int, list[Cell]] = {}
    width = 0
    for number, row in _split(lines, delimiter, source):
        width = max(width, len(row))
        check_size(source, len(rows) + 1, width)
        rows[number] = row
    last = lines[max(rows) - 1].strip() if rows else ""
    return Grid(source, rows, notes, delimiter, last.startswith('"'))


def _split(lines: list[str], delimiter: str, source: str) -> Iterator[tuple[int, list[Cell]]]:
    """The rows that hold anything, with their numbers."""
    done = 0

    def feed() -> Iterator[str]:
        for index, line in enumerate(lines):
            if delimiter == " ":
                line = line.replace("\t", " ").strip()
            if len(line) > MAX_COLUMNS and delimiter != " ":
                check_size(source, 1, line.count(delimiter))
            if index == done and '"' in line and is_comment(line) and line.count('"') % 2:
                line = line.replace('"', "'")  # a comment's stray quote opens no cell
            yield line + "\n"

    reader = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if reader.line_num > done + 1:
                _check_quotes(lines[done : reader.line_num], delimiter, len(row))
            first, done = done, reader.line_num
            cells: list[Cell] = [trimmed(cell) for cell in row]
            if any(cells):
                yield first + 1, cells
    except csv.Error:
        raise InputError(
            f"{source}, row {done + 1}: a quotation mark opens a cell that runs on into the "
            "next rows, or a cell is too long. Close or remove the mark, or set `delimiter`."
        ) from None


def _check_quotes(lines: list[str], delimiter: str, width: int) -> None:
    """Tell a cell with line breaks from a stray quotation mark that swallows whole rows."""
    whole = [line for line in lines if line.count(delimiter) >= max(width - 1, 1)]
    with_values = [line for line in whole if any(map(is_value, line.split(delimiter)))]
    if len(with_values) > 1 or sum(line.count('"') for line in lines) % 2:
        raise csv.Error("unclosed quotation mark")


def _detect_delimiter(lines: list[str]) -> str:
    """The first delimiter that gives rows of values, of one width, under a row of names.

    General sniffers count characters, so title rows and decimal commas mislead them.
    """
    sample = list(islice((line for line in lines if line.strip()), _SAMPLE))

    def merit(delimiter: str) -> tuple[bool, ...]:
        rows = []
        try:
            for _, row in _split(sample, delimiter, ""):
                rows.append(row)
        except InputError:
            pass  # judge by the rows so far; the full reading reports it
        counts = [sum(is_value(cell) for cell in row[:50]) for row in rows]
        widths = Counter(len(row) for row, count in zip(rows, counts, strict=True) if count)
        width, regular = widths.most_common(1)[0] if widths else (0, 0)
        named = any(
            len(row) >= max(2, width - 1) and not count
            for row, count in zip(rows, counts, strict=True)
        )
        several_values = 2 * sum(count >= 2 for count in counts) > widths.total()
        split = named and (width > 1 or not widths)
        return several_values and split, several_values, split, regular > 0.8 * widths.total()

    return max(_DELIMITERS, key=merit)
