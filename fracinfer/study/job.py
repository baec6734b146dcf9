"""Fit a study and save it so that nothing is lost, with the classical fit beside it if asked."""

import json
import tempfile
import warnings
from pathlib import Path

from fracinfer.errors import FracinferError, FracinferWarning
from fracinfer.inference.sampling import Sampler
from fracinfer.study import storage
from fracinfer.study.comparison import compare
from fracinfer.study.fit import Fit, fit_study, run_of
from fracinfer.study.study import Study, require_data, require_fractional

CLASSICAL = "classical"


def fit_and_save(
    study: Study,
    sampler: Sampler,
    folder: Path,
    against_classical: bool,
    force: bool,
    progress: bool,
) -> list[tuple[Fit, Path]]:
    """Each fit with the folder that it went to, the study's own first."""
    require_data(study)
    storage.check_destination(folder, force)
    if not against_classical:
        fit = fit_study(study, sampler, progress)
        return [(fit, _save(fit, folder, force))]
    require_fractional(study)
    storage.check_destination(folder / CLASSICAL, force)
    classical_study = study.classical()
    fit = fit_study(study, sampler, progress)
    folder = _save(fit, folder, force, report=False)  # safe on disk, whatever happens next
    try:
        classical = fit_study(classical_study, sampler, progress)
        other = _save(classical, folder / CLASSICAL, force)
        found = compare({"fractional": fit, CLASSICAL: classical})
        record = {
            "verdict": found.verdict,
            "memory_detected": found.memory_detected,
            "warnings": found.warnings,
            "table": found.table.reset_index().to_dict("list"),
        }
        fit.tree.attrs["run"] = json.dumps(run_of(fit) | {"against_classical": record})
    except FracinferError as error:
        raise FracinferError(
            f"The fit is saved in {folder}, but the one with q = 1 failed. {error}"
        ) from error
    finally:
        fit.save(folder, force=True)
    return [(fit, folder), (classical, other)]


def _save(fit: Fit, folder: Path, force: bool, report: bool = True) -> Path:
    """If the folder was taken or spoilt during the fit, the draws go to a new one."""

    def save(place: Path) -> Path:
        if report:
            return fit.save(place, force=force)
        storage.check_destination(place, force)
        storage.write_tree(fit.tree, place)
        return place

    try:
        return save(folder)
    except (FracinferError, OSError) as error:
        rescue = save(Path(tempfile.mkdtemp(prefix="fracinfer-")))
        warnings.warn(
            f"{error} The fit is saved in {rescue} instead.", FracinferWarning, stacklevel=2
        )
        return rescue
