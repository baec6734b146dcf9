"""The folder of a recovery run: each replicate is a small file, written as soon as it ends."""

import json
import warnings
from pathlib import Path
from typing import Any

from fracinfer.errors import FracinferWarning, InputError, listed
from fracinfer.files import remedy_for, write_atomically
from fracinfer.study.recovery.replicate import Job, Record
from fracinfer.study.results.storage import REPORT, check_destination, saving_in

MANIFEST, TABLE, OUTCOMES, RECORDS = "recovery.json", "recovery.csv", "replicates.csv", "replicates"


def _manifest(folder: Path) -> dict[str, Any] | None:
    try:
        found = json.loads((folder / MANIFEST).read_text())
    except (OSError, ValueError):
        return None
    return found if isinstance(found, dict) else None


def seed_in(folder: Path) -> int | None:
    """The seed of the run that a folder holds."""
    return (_manifest(folder) or {}).get("seed")


class Checkpoint:
    def __init__(self, folder: Path, job: Job, force: bool) -> None:
        self.folder, ours, theirs = folder, job.fingerprint(), _manifest(folder)
        check_destination(folder, force or theirs is not None, (MANIFEST, TABLE, OUTCOMES, REPORT))
        if theirs is not None and theirs != ours and not force:
            changed = listed(key for key in ours if theirs.get(key) != ours[key])
            raise InputError(
                f"{folder} holds a run that differs in: {changed}. Results are never mixed: choose "
                "another folder, undo the change to resume, or start again with --force."
            )
        earlier = list((folder / RECORDS).glob("[0-9]" * 6 + ".json"))
        if theirs is None and earlier and not force:
            raise InputError(
                f"{folder} holds replicates, but {MANIFEST} is gone, so their study is unknown. "
                "Choose another folder, or start again with --force."
            )
        with saving_in(folder):
            (folder / RECORDS).mkdir(parents=True, exist_ok=True)
            if force:
                for path in (*earlier, *(folder / name for name in (TABLE, OUTCOMES, REPORT))):
                    path.unlink(missing_ok=True)
            write_atomically(folder / MANIFEST, json.dumps(ours, indent=1))

    def _path(self, index: int) -> Path:
        return self.folder / RECORDS / f"{index:06d}.json"

    def read(self, index: int) -> Record | None:
        """A replicate's saved record; None if it is missing or damaged, and so still to be run."""
        try:
            record = json.loads(self._path(index).read_text())
        except (OSError, ValueError):
            return None
        return record if isinstance(record, dict) and record.get("replicate") == index else None

    def write(self, record: Record) -> None:
        """A replicate that cannot be saved stays in the result, and the run goes on."""
        try:
            write_atomically(self._path(record["replicate"]), json.dumps(record))
        except OSError as error:
            message = f"Replicates cannot be saved in {self.folder}: {error.strerror}."
            warnings.warn(f"{message} {remedy_for(error)}", FracinferWarning, stacklevel=1)
