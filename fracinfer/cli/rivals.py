"""The commands on the classical rivals: rivals and rival."""

import os
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from fracinfer.cli import common
from fracinfer.cli.common import Force, Quiet, Scheduler, StudyFile
from fracinfer.cli.saved import Folder


def rivals(
    folder: Folder,
    extra: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=STUDY", help="A rival of your own, as a study file."),
    ] = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Fit the classical rivals that a saved fit lacks, give the verdict, and save them with it."""
    from fracinfer.api.study import Study, checked, load, record_of

    files = common.assignments(extra, "--extra")
    studies = {name: checked(Study.from_file(path)) for name, path in files.items()}

    from fracinfer.api.rivals import try_rivals
    from fracinfer.cli.study_output import show_fit
    from fracinfer.study.planning.next_experiment import advice_if_undecided
    from fracinfer.study.results import storage
    from fracinfer.study.workers import connect

    fit, folder = load(folder), folder if folder.is_dir() else folder.parent
    storage.check_destination(folder, force=True)

    def keep() -> None:
        storage.write_tree(record_of(fit).to_save(), folder)

    try:
        with nullcontext() if scheduler is None else connect(scheduler) as client:
            try_rivals(record_of(fit), studies, client, not quiet, keep)
        advice_if_undecided(record_of(fit), not quiet)
    finally:
        fit.save(folder, force=True)
    show_fit(record_of(fit), folder)


def rival(
    path: StudyFile,
    kind: Annotated[str, typer.Argument(metavar="KIND", help="form, pool, trend or lag.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write.")],
    force: Force = False,
) -> None:
    """Write one of a study's classical rivals as a study file, to read, change or fit."""
    import tomli_w

    from fracinfer.api.study import Study

    study = Study.from_file(path)

    from fracinfer.study.results.storage import check_destination

    check_destination(out.parent, force, (out.name,))
    tables = study.rival(kind).to_dict()
    if "data" in tables:
        file = (path.parent / Path(tables["data"]["file"]).expanduser()).resolve()
        is_near = file.anchor == out.resolve().anchor  # on Windows, a path cannot cross drives
        tables["data"]["file"] = (
            os.path.relpath(file, out.resolve().parent) if is_near else str(file)
        )
    common.write_file(out, tomli_w.dumps(tables))
    common.say(f"Wrote {out}.")
