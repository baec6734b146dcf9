"""Fit a study and save it so that nothing is lost, with its stress test and its rivals."""

import secrets
import tempfile
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fracinfer.api.study import Fit, Study, checked, record_of
from fracinfer.errors import FracinferError, FracinferWarning
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.sampling.rounds import get_ready
from fracinfer.study.analysis.comparison import compare_fits
from fracinfer.study.analysis.rivals.contest import run_rivals
from fracinfer.study.analysis.stress import try_stress_test
from fracinfer.study.config.classical import classical_rival
from fracinfer.study.planning.identifiability import warn_if_inseparable
from fracinfer.study.planning.next_experiment import advice_if_undecided
from fracinfer.study.results import storage
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.run import StoppedFit, fit_study, require_data, sampler_for

CLASSICAL = "classical"


class NotSaved(FracinferError):
    """No place took the fit, which is still whole in memory."""

    def __init__(self, message: str, fit: Fit) -> None:
        super().__init__(message)
        self.fit = fit


def fit_and_save(
    study: Study,
    seed: int | None,
    folder: Path,
    against_classical: bool,
    force: bool,
    progress: bool,
    stress: bool = False,
    rivals: bool = False,
) -> list[tuple[Fit, Path]]:
    """Each fit with the folder that it went to, the study's own first."""
    require_data(checked(study))
    sampler = sampler_for(checked(study), {"seed": seed})
    storage.check_destination(folder, force)
    get_ready(checked(study).statistical_model, sampler, Progress(progress))
    warn_if_inseparable(checked(study))

    def fitted(one: Study, place: Path) -> tuple[Fit, Path]:
        """Fit the study, and save its draws after each round and at the end."""
        may_replace = force

        def keep(record: FitRecord) -> None:
            nonlocal place, may_replace
            with suppress(NotSaved):  # the fit goes on, and the last attempt says so
                place, may_replace = _save(Fit(one, record), place, may_replace, report=False), True

        try:
            own = replace(sampler, start=sampler_for(checked(one), {}).start)
            keep(record := fit_study(checked(one), own, progress, keep))
        except StoppedFit as stop:
            place = _save(Fit(one, stop.record), place, may_replace, report=False)
            raise KeyboardInterrupt(
                f"The draws so far are saved in {place}, marked as incomplete."
            ) from None
        return Fit(one, record), place

    rival = Study(classical_rival(checked(study))) if against_classical else None
    if rival is not None:
        storage.check_destination(folder / CLASSICAL, force)
    fit, folder = fitted(study, folder)
    others = []

    def keep_rivals() -> None:
        nonlocal folder
        with suppress(NotSaved):
            folder = _save(fit, folder, True, report=False)

    try:
        if stress and checked(study).free_orders:
            try_stress_test(record_of(fit), progress)
        if rivals:
            run_rivals(record_of(fit), progress=progress, keep=keep_rivals)
            advice_if_undecided(record_of(fit), progress)
        if rival is not None:
            classical, other = fitted(rival, folder / CLASSICAL)
            _add_verdict(record_of(fit), record_of(classical))
            others = [(classical, _save(classical, other, True))]
    except NotSaved as error:
        warnings.warn(f"The fit with q = 1 is not saved. {error}", FracinferWarning, stacklevel=2)
    except FracinferError as error:
        raise FracinferError(
            f"The fit is saved in {folder}, but its comparison with q = 1 failed. {error}"
        ) from error
    finally:
        folder = _save(fit, folder, True)
    return [(fit, folder), *others]


def _add_verdict(fit: FitRecord, classical: FitRecord) -> None:
    found = compare_fits({"fractional": fit, CLASSICAL: classical}, False, rivals=False)
    keys = "verdict", "memory_detected", "order_below_one", "warnings"
    record = {key: getattr(found, key) for key in keys}
    fit.add_to_run(against_classical=record | {"table": found.table.reset_index().to_dict("list")})


def _save(fit: Fit, folder: Path, force: bool, report: bool = True) -> Path:
    """Save a fit. If its folder was taken, locked or spoilt meanwhile, save it in a new one."""

    def save(place: Path) -> Path:
        if report:
            return fit.save(place, force=force)
        storage.check_destination(place, force)
        storage.write_tree(record_of(fit).to_save(), place)
        return place

    try:
        return save(folder)
    except (FracinferError, OSError) as error:
        name = f"{folder.absolute().name}-{secrets.token_hex(2)}"
        for parent in (lambda: folder.absolute().parent, tempfile.gettempdir, Path.home):
            with suppress(FracinferError, OSError, RuntimeError):
                rescue = save(Path(parent()) / name)
                break
        else:
            raise NotSaved(str(error), fit) from error
        warnings.warn(
            f"{error} The fit is saved in {rescue} instead.", FracinferWarning, stacklevel=2
        )
        return rescue
