"""Hand replicates to a process pool, a Dask cluster or any other executor."""

import os
import signal
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any

from fracinfer.cores import available_cores
from fracinfer.errors import FracinferError, InputError, shown
from fracinfer.study.recovery.replicate import Job, Record, run_replicate

_IN_FLIGHT = 512  # tasks handed over at once: enough for a cluster, and bounded in memory
_RESTARTS = 2
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ADVICE = "Replicates saved in a folder are kept: run the same command again to resume."


def as_executor(given: Any) -> Any:
    if hasattr(given, "get_executor"):  # a Dask client
        return given.get_executor(pure=False)
    if given is not None and not hasattr(given, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client; got {shown(given)}."
        )
    return given


def records(
    job: Job, indices: Sequence[int], executor: Any, workers: int | None
) -> Generator[Record, None, None]:
    """Each replicate's record, as it ends. Without an executor, a local pool does the work."""
    left = dict.fromkeys(indices)
    for restarts in reversed(range(_RESTARTS + 1)):
        try:
            with _pool(executor, min(workers or available_cores(), len(left))) as pool:
                for record in _results(pool, job, list(left)):
                    del left[record["replicate"]]
                    yield record
            return
        except Exception as error:
            if executor is None and isinstance(error, BrokenExecutor) and restarts:
                continue  # a worker was killed, and took the pool with it
            raise FracinferError(f"The workers failed: {error!r}. {_ADVICE}") from error


def _results(executor: Any, job: Job, indices: list[int]) -> Iterator[Record]:
    waiting, running = iter(indices), set[Future[Record]]()
    try:
        while True:
            running |= {
                executor.submit(run_replicate, job, k)
                for k in islice(waiting, _IN_FLIGHT - len(running))
            }
            if not running:
                return
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for future in sorted(done, key=lambda one: one.exception() is not None):
                yield future.result()
    finally:
        if not hasattr(executor, "is_ours"):
            for future in running:
                future.cancel()


@contextmanager
def _pool(executor: Any, workers: int) -> Iterator[Any]:
    if executor is not None or not workers:
        yield executor
        return
    # Unlike the standard library's, this pool needs no `if __name__ == "__main__"` in a script.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        workers, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    pool.is_ours = True  # its tasks end with it, and cancelling them as well upsets it
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def connect(address: str) -> Any:
    """A Dask client, to be used in a ``with`` block."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install fracinfer with its extra [dask]."
        ) from None
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Start one with `dask "
            "scheduler`, and workers with `dask worker ADDRESS`."
        ) from None
