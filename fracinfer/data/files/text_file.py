"""Delimited text to a grid."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from fracinfer.data.files.encoding import decode
from fracinfer.data.files.grid import MAX_COLUMNS, Grid, check_size
from fracinfer.data.options import ReadOptions
from fracinfer.data.values.cells import (
    SHEET_ERROR,
    Cell,
    is_missing,
    is_quantity,
    is_value,
    trimmed,
)
from fracinfer.errors import InputError

COMMENT = re.compile(r"(?:#+|//|%|```)\s*")
_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_SAMPLE = 300
# What a spreadsheet saves after it has opened a file with the wrong delimiter.
_WRAPPED = re.compile(r'(?=.*[,;\t])"(?:[^"]|"")*+"').fullmatch


class _Score(NamedTuple):
    """How well a delimiter splits a file, the most important criterion first."""

    table: bool  # both of the next two
    several: bool  # most rows with a value have more than one
    named: bool  # some row could name the columns
    regular: bool  # nearly all rows with a value have one width
    exact: bool  # some row of names has that width too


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
    if all(map(_WRAPPED, filter(None, lines))):
        lines = [line[1:-1].replace('""', '"') for line in lines]
        notes.append("Each line is one quoted cell, and was split further.")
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
    sample = _sample(lines)
    scores = {delimiter: _score(sample, delimiter) for delimiter in _DELIMITERS}
    tabs, spaces = scores["\t"], scores[" "]
    if tabs.named and tabs.regular and tabs.exact and (tabs.several or not all(spaces)):
        del scores[" "]  # it would split at the same tabs, but lose the empty cells
    return max(scores, key=scores.__getitem__)


def _sample(lines: list[str]) -> list[str]:
    """The first lines that are not comments, after the comment that may name their columns."""
    filled = list(islice(filter(str.strip, lines), 20 * _SAMPLE))
    ordinary = [line for line in filled if not is_comment(line)][:_SAMPLE]
    if len(ordinary) < 2:
        return filled[:_SAMPLE]
    return filled[: filled.index(ordinary[0])][-1:] + ordinary


def _score(sample: list[str], delimiter: str) -> _Score:
    rows = []
    with suppress(InputError):  # judge by the rows so far; the full reading reports it
        for _, row in _split(sample, delimiter, ""):
            values = sum(map(is_value, row[:50])) if any(map(is_quantity, row[:50])) else 0
            gaps = sum(cell != "" and is_missing(cell) for cell in row[:50])
            rows.append((len(row), values + gaps if values else 0))
    widths = Counter(length for length, values in rows if values)
    width, usual = widths.most_common(1)[0] if widths else (0, 0)
    names = {length for length, values in rows if not values and length > 1}
    named = width != 1 and any(length >= width - 1 for length in names)
    several = 2 * sum(values > 1 for _, values in rows) > widths.total()
    return _Score(several and named, several, named, usual > 0.8 * widths.total(), width in names)
