"""Options and output that several commands share."""

import shutil
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from fracinfer.errors import InputError

FAILED_CHECK = 3

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier results.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the study's seed.")]


def say(text: str, indent: int = 0) -> None:
    """A paragraph, wrapped to the terminal. A path is never broken."""
    width, margin = min(shutil.get_terminal_size((100, 0)).columns, 100), " " * indent
    wrapper = textwrap.TextWrapper(
        width, margin, 2 * margin, break_long_words=False, break_on_hyphens=False
    )
    print("\n".join(map(wrapper.fill, text.split("\n"))))


def write_file(path: Path, text: str) -> None:
    from fracinfer.study.storage import write_atomically

    if path.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{path} would hold plain text, not a workbook. End its name in .csv.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, text)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
