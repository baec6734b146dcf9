"""Whether the computation was sound, and what the data did not determine."""

from collections.abc import Iterator

from fracinfer.report.blocks import Block, Cautions, Headline, Section, Text, Verdicts, note
from fracinfer.study.analysis.cautions import cautions
from fracinfer.study.results.record import FitRecord

_TITLES = {"r_hat": "R-hat", "ess": "Sample size"}


def _title(name: str) -> str:
    return _TITLES.get(name, name.capitalize())


def _headline(fit: FitRecord) -> Iterator[Headline]:
    if failed := [check for check in fit.checks.values() if not check]:
        count = f"{len(failed)} of the {len(fit.checks)}"
        yield Text(f"{count} checks FAILED, so do not rely on these numbers yet.", "strong")
        yield from (Text(f"{check.name}: {check.message}") for check in failed)
    else:
        yield Text("All checks of the computation passed.", "strong")
    yield Cautions(list(cautions(fit)))


def _body(fit: FitRecord) -> Iterator[Block]:
    yield Verdicts([(_title(name), check) for name, check in fit.checks.items()])
    if reason := fit.run["mesh"].get("reason"):
        yield note("The solver's mesh:", reason)


CHECKS = Section("Checks", _body, _headline)
