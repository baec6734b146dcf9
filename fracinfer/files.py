"""Write files so that a crash, a full disk or a locked file loses nothing."""

import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.{suffix}")


def write_atomically(
    path: Path, content: str | bytes | Callable[[Path], object], outdated: Iterable[Path] = ()
) -> None:
    """Write so that readers see the old file or all the new one. ``outdated`` files go too."""
    temporary = _beside(path, "part")
    try:
        if callable(content):
            content(temporary)
        else:
            temporary.write_bytes(content.encode() if isinstance(content, str) else content)
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        with _removed(outdated):
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def _removed(paths: Iterable[Path]) -> Iterator[None]:
    """Remove files for good only if the block succeeds. Windows cannot move an open file."""
    aside: dict[Path, Path] = {}
    try:
        for path in filter(Path.exists, paths):
            aside[path] = path.rename(_beside(path, "old"))
        yield
    except BaseException:
        for path, moved in aside.items():
            moved.rename(path)
        raise
    for moved in aside.values():
        with suppress(OSError):
            moved.unlink()


def remedy_for(error: OSError) -> str:
    if isinstance(error, PermissionError):
        return "Close any program that has the file open, or save elsewhere."
    return "Free some space, or save elsewhere."
