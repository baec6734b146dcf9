"""The parts of a report as files for a paper."""

from pathlib import Path

from fracinfer.errors import InputError, shown
from fracinfer.files import write_atomically
from fracinfer.report.blocks import Picture, Table, Text
from fracinfer.report.latex import tabular
from fracinfer.report.plots.style import for_print
from fracinfer.report.sections import SECTIONS
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.storage import check_destination, saving_in

_FORMATS = ("pdf", "svg", "png")


def export(fit: FitRecord, folder: Path, format: str, force: bool) -> list[Path]:
    """Write a fit's figures, tables and methods, once all are made. Outdated ones are removed."""
    if not isinstance(format, str) or format not in _FORMATS:
        raise InputError(f"format must be pdf, svg or png; got {shown(format)}.")
    sections = [one for one in SECTIONS if one.files]
    names = tuple(x if "." in x else f"{x}.{format}" for one in sections for x in one.files)
    check_destination(folder, force, names)
    files: dict[str, str | bytes] = {}
    for block in (block for one in sections for block in one.body(fit)):
        match block:
            case Picture(file=str(name)):
                files[f"{name}.{format}"] = for_print(block.draw(), format)
            case Table(file=str(name)):
                files[name] = tabular(block.frame, block.words or len(block.frame.columns))
            case Text(file=str(name)):
                files[name] = block.text + "\n"
    with saving_in(folder):
        folder.mkdir(parents=True, exist_ok=True)
        outdated = [folder / name for name in names if name not in files]
        for name, content in files.items():
            write_atomically(folder / name, content, outdated)
    return [folder / name for name in files]
