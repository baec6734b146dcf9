"""The parts of a report as files for a paper."""

from pathlib import Path

from fracinfer.errors import InputError, shown
from fracinfer.files import write_atomically
from fracinfer.report.elasticities import elasticities
from fracinfer.report.figures import NAMES, figures
from fracinfer.report.latex import tabular
from fracinfer.report.long_run import long_run
from fracinfer.report.style import for_print
from fracinfer.report.tables import prior_table, rounded_elasticities, rounded_summary
from fracinfer.study.analysis.methods import methods_paragraph
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.storage import check_destination, saving_in

_FORMATS = ("pdf", "svg", "png")
_TEXTS = ("summary.tex", "priors.tex", "sensitivity.tex", "methods.txt")


def export(fit: FitRecord, folder: Path, format: str, force: bool) -> list[Path]:
    """All is made before anything is written. An earlier figure that this fit lacks is removed."""
    if not isinstance(format, str) or format not in _FORMATS:
        raise InputError(f"format must be pdf, svg or png; got {shown(format)}.")
    names = (*(f"{name}.{format}" for name in NAMES), *_TEXTS)
    check_destination(folder, force, names)
    found = elasticities(fit)
    files: dict[str, str | bytes] = {
        f"{name}.{format}": for_print(draw(), format)
        for name, draw in figures(fit, long_run(fit.study, fit.posterior), found).items()
    }
    files["summary.tex"] = tabular(rounded_summary(fit.summary_by_mode))
    files["priors.tex"] = tabular(prior_table(fit.study), 2)
    if found.table is not None:
        files["sensitivity.tex"] = tabular(rounded_elasticities(found.table), 2)
    files["methods.txt"] = methods_paragraph(fit) + "\n"
    with saving_in(folder):
        folder.mkdir(parents=True, exist_ok=True)
        outdated = [folder / name for name in names if name not in files]
        for name, content in files.items():
            write_atomically(folder / name, content, outdated)
    return [folder / name for name in files]
