"""A long run that resumes: each task's record is a small file, written as soon as it ends."""

import hashlib
import json
import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from fracinfer.data.arrays import Data
from fracinfer.errors import FracinferWarning, InputError, listed
from fracinfer.files import remedy_for, write_atomically
from fracinfer.study.results.storage import check_destination, saving_in
from fracinfer.study.workers import results

Record = dict[str, Any]  # plain JSON values


class Layout(NamedTuple):
    """The folder of one kind of run."""

    task: str  # its word for a task, which is also the key of a record's number
    manifest: str  # says what is run
    outputs: tuple[str, ...]  # the files that are written at the end


def digest_of(data: Data) -> str:
    table = [data.time, data.group, *data.values.values(), *data.below.values()]
    table += [] if data.turn is None else [data.turn]
    table += [*data.far.values(), *map(np.array, data.words.values())]
    content = repr([None if a is None else a.tolist() for a in table] + [data.t0])
    return hashlib.sha256(content.encode()).hexdigest()


def essentials_of(study: dict[str, Any]) -> dict[str, Any]:
    """A study's tables, as far as they decide the results."""
    sampler = {k: v for k, v in study.get("sampler", {}).items() if k not in ("cores", "seed")}
    states = list(study["model"].get("equations") or ())
    kept = {k: v for k, v in study.items() if k not in ("title", "labels", "scenarios")}
    return kept | {
        "sampler": sampler,
        "order": {"observe": list(study["observe"]), "states": states},
    }


def _manifest(folder: Path, layout: Layout) -> dict[str, Any] | None:
    try:
        found = json.loads((folder / layout.manifest).read_text())
    except (OSError, ValueError):
        return None
    return found if isinstance(found, dict) else None


def seed_in(folder: Path, layout: Layout) -> int | None:
    """The seed of the run that a folder holds."""
    return (_manifest(folder, layout) or {}).get("seed")


class Checkpoint:
    """A run's folder. The ``fingerprint`` has all that decides its results."""

    def __init__(
        self, folder: Path, layout: Layout, fingerprint: dict[str, Any], force: bool
    ) -> None:
        self.folder, self.task, self.records = folder, layout.task, folder / f"{layout.task}s"
        ours, theirs = json.loads(json.dumps(fingerprint)), _manifest(folder, layout)
        check_destination(folder, force or theirs is not None, (layout.manifest, *layout.outputs))
        if theirs is not None and theirs != ours and not force:
            changed = listed(key for key in ours if theirs.get(key) != ours[key])
            raise InputError(
                f"{folder} holds a run that differs in: {changed}. Results are never mixed: choose "
                "another folder, undo the change to resume, or start again with --force."
            )
        earlier = list(self.records.glob("[0-9]" * 6 + ".json"))
        if theirs is None and earlier and not force:
            raise InputError(
                f"{folder} holds {self.task}s, but {layout.manifest} is gone, so their study is "
                "unknown. Choose another folder, or start again with --force."
            )
        with saving_in(folder):
            self.records.mkdir(parents=True, exist_ok=True)
            if force:
                for path in (*earlier, *(folder / name for name in layout.outputs)):
                    path.unlink(missing_ok=True)
            write_atomically(folder / layout.manifest, json.dumps(ours, indent=1))

    def _path(self, index: int) -> Path:
        return self.records / f"{index:06d}.json"

    def read(self, index: int) -> Record | None:
        """A task's saved record; None if it is missing or damaged, and so still to be run."""
        try:
            record = json.loads(self._path(index).read_text())
        except (OSError, ValueError):
            return None
        return record if isinstance(record, dict) and record.get(self.task) == index else None

    def write(self, record: Record) -> None:
        """A record that cannot be saved stays in the result, and the run goes on."""
        try:
            write_atomically(self._path(record[self.task]), json.dumps(record))
        except OSError as error:
            message = f"{self.task.title()}s cannot be saved in {self.folder}: {error.strerror}."
            warnings.warn(f"{message} {remedy_for(error)}", FracinferWarning, stacklevel=1)


def write_outputs(folder: Path, files: dict[str, str]) -> None:
    """A run's results are still returned if they cannot be saved."""
    try:
        for name, text in files.items():
            write_atomically(folder / name, text)
    except OSError as error:
        message = f"The tables cannot be saved in {folder}: {error}. {remedy_for(error)}"
        warnings.warn(message, FracinferWarning, stacklevel=3)


class Tasks(NamedTuple):
    """Numbered tasks, and where to run them: see `workers.results`."""

    word: str  # as in `Layout`
    number: int
    work: Callable[[int], Record]
    lost: Callable[[int], Record]
    executor: Any
    workers: int | None


def run_tasks(tasks: Tasks, checkpoint: Checkpoint | None, progress: bool) -> list[Record]:
    """Every task's record. Those that the checkpoint lacks are run."""
    indices = range(tasks.number)
    done = {k: record for k in indices if checkpoint and (record := checkpoint.read(k))}
    console = Console(stderr=True, quiet=not progress)
    if done:
        text = f"Resuming: {len(done)} of {len(indices)} {tasks.word}s are done."
        console.print(text, highlight=False)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    left = [k for k in indices if k not in done]
    with (
        Progress(*columns, console=console, disable=not progress) as bar,
        closing(results(tasks.work, tasks.lost, left, tasks.executor, tasks.workers)) as finished,
    ):
        shown = bar.add_task(f"{tasks.word.title()}s", total=len(indices), completed=len(done))
        for record in finished:
            if checkpoint is not None:
                checkpoint.write(record)
            done[record[tasks.word]] = record
            bar.advance(shown)
    return [done[k] for k in indices]
