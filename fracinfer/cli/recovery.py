"""The commands that make synthetic data: recover and synthesise."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from fracinfer.cli import common
from fracinfer.cli.common import Force, Quiet, Rivals, Scheduler, Seed, StudyFile

Truth = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="Fix a truth; the others are drawn from the prior."),
]


def recover(
    path: StudyFile,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For the results. The same command resumes there.")
    ],
    replicates: Annotated[int, typer.Option(metavar="N", help="How many data sets to fit.")] = 100,
    seed: Seed = None,
    truth: Truth = None,
    against_classical: Annotated[
        bool, typer.Option("--against-classical", help="Count how often memory would be detected.")
    ] = False,
    rivals: Rivals = True,
    simulate_from: Annotated[
        Path | None, typer.Option(metavar="STUDY", help="Make the data with another study.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; by default one for each core.")
    ] = None,
    scheduler: Scheduler = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Fit many synthetic data sets: could this design recover the truth?"""
    from fracinfer.api.study import Study

    study, truths = Study.from_file(path), common.numbers(truth, "--truth")
    generator = None if simulate_from is None else Study.from_file(simulate_from)

    from fracinfer.api.recovery import recover, recovery_record
    from fracinfer.cli.study_output import show_recovery
    from fracinfer.study.workers import connect

    try:
        with nullcontext() if scheduler is None else connect(scheduler) as client:
            result = recover(
                study,
                replicates,
                client,
                seed=seed,
                truth=truths,
                against_classical=against_classical,
                rivals=rivals,
                simulate_from=generator,
                out=out,
                force=force,
                workers=workers,
                progress=not quiet,
            )
    except KeyboardInterrupt:
        common.say(
            "\nStopped. Finished replicates are saved: run the command again, without --force, "
            "to resume."
        )
        raise
    show_recovery(recovery_record(result), out)
    if not result.checks.passed:
        raise typer.Exit(common.FAILED_CHECK)


def synthesise(
    path: StudyFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    seed: Seed = None,
    truth: Truth = None,
    force: Force = False,
) -> None:
    """Write one synthetic data set with a study's design."""
    from fracinfer.api.study import Study, checked

    study = Study.from_file(path)

    from fracinfer.data.files.csv_text import as_csv
    from fracinfer.study.results.run import sampler_for
    from fracinfer.study.results.storage import check_destination

    check_destination(out.parent, force, (out.name,))
    seed = sampler_for(checked(study), {"seed": seed}).seed
    table = study.simulate(common.numbers(truth, "--truth"), seed=seed)
    common.write_file(out, as_csv(table))
    common.say(f"Wrote {out}: synthetic data, with seed {seed} and this truth:")
    for name, value in table.attrs["truth"].items():
        common.say(f"{name} = {value}", 2)
