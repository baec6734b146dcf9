"""Options and output that several commands share."""

import re
import shutil
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fracinfer.errors import InputError, shown

if TYPE_CHECKING:
    from fracinfer.data.arrays import Data
    from fracinfer.equations.doses import Dose

FAILED_CHECK, STOPPED = 3, 130
_DOSE = re.compile(r"\s*(\w+)\s*=\s*(\S+)\s+at\s+([^o]+)(?:over\s+(\S+)\s*)?")

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier results.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Save a picture.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Rivals = Annotated[
    bool, typer.Option(help="Fit the classical rivals, if q stays below 1 under the stress test.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the study's seed.")]

NewGroups = Annotated[
    str | None,
    typer.Option(metavar="N|FILE", help="For new groups: their number, or a table of covariates."),
]
Doses = Annotated[
    list[str] | None,
    typer.Option("--dose", metavar="TEXT", help='As in "A=9 at 24,36", or "A=9 at 24 over 2".'),
]


def say(text: str, indent: int = 0) -> None:
    """A paragraph, wrapped to the terminal. A path is never broken."""
    width, margin = min(shutil.get_terminal_size((100, 0)).columns, 100), " " * indent
    wrapper = textwrap.TextWrapper(
        width, margin, 2 * margin, break_long_words=False, break_on_hyphens=False
    )
    print("\n".join(map(wrapper.fill, text.split("\n"))))


def write_file(path: Path, text: str) -> None:
    from fracinfer.files import remedy_for, write_atomically

    if path.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{path} would hold plain text, not a workbook. End its name in .csv.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, text)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. {remedy_for(error)}") from None


def assignments(texts: list[str] | None, option: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option} takes NAME=VALUE; got {shown(text)}.")
        if name in found:
            raise InputError(f"{option} gives {name} twice. Give it once.")
        found[name] = value
    return found


def number(text: str, what: str) -> float:
    from fracinfer.values import finite

    try:
        value = float(text.replace("\u2212", "-"))
    except ValueError:
        raise InputError(f"{what} must be a number, such as 0.5; got {shown(text)}.") from None
    return finite(value, what)


def numbers(texts: list[str] | None, option: str) -> dict[str, float]:
    return {k: number(v, f"{option} {k}") for k, v in assignments(texts, option).items()}


def what_if_in(texts: list[str] | None) -> dict[str, float | str]:
    """Numbers are checked here. Anything else is a formula or a date, for the study to read."""
    found: dict[str, float | str] = {}
    for name, text in assignments(texts, "--param").items():
        is_number = re.fullmatch(r"[-+\u2212]?(?:[\d.,]+(?:[eE][-+]?\d+)?|nan|inf)", text)
        found[name] = number(text, f"--param {name}") if is_number else text
    return found


def time_in(data: "Data", text: str, flag: str) -> float:
    from fracinfer.data.times.dating import on_axis

    if data.dating and re.match(r"\s*\d{4}-", text):
        return float(on_axis(text, data.dating, flag))
    return number(text, f"{flag} ({data.time_label})")


def new_groups_in(text: str | None) -> Any:
    from fracinfer.data.table import read_table

    return None if text is None else int(text) if text.strip().isdecimal() else read_table(text)


def doses_in(texts: list[str] | None) -> "list[Dose]":
    from fracinfer.equations.doses import Dose

    found = []
    for text in texts or ():
        if not (match := _DOSE.fullmatch(text)):
            raise InputError(
                '--dose takes STATE=AMOUNT at TIME,TIME, and "over DURATION" for an infusion, as '
                f'in "A=9 at 24,36 over 2"; got {shown(text)}.'
            )
        state, amount, times, duration = match.groups("0")
        when = [number(time, "Each time of --dose") for time in times.split(",")]
        size, length = number(amount, "A dose's amount"), number(duration, "A dose's duration")
        found.append(Dose(state, when, size, length))
    return found


def check_plot(*paths: Path | None) -> None:
    """Refuse a plot's file before the work, not after it."""
    for path in filter(None, paths):
        if path.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"A plot's file must end in .png, .pdf or .svg; got {path}.")
        if not path.parent.is_dir():
            raise InputError(f"There is no folder {path.parent} for the plot. Make it first.")


def check_files(force: bool, out: Path | None, plot: Path | None) -> None:
    from fracinfer.study.results.storage import check_destination

    check_plot(plot)
    for path in filter(None, (out, plot)):
        check_destination(path.parent, force, (path.name,))


def save_plot(figure: Any, path: Path) -> None:
    try:
        figure.savefig(path, dpi=150)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another file.") from None
