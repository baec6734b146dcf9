"""Hand replicates to a process pool, a Dask cluster or any other executor."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any

from fracinfer.cores import available_cores
from fracinfer.errors import FracinferError, FracinferWarning, InputError, shown
from fracinfer.study.recovery.replicate import Job, Record, failure, run_replicate

_IN_FLIGHT = 512  # tasks handed over at once: enough for a cluster, and bounded in memory
_MOST_DEATHS = 3  # in a row: then the machine is at fault, and not a replicate
_PATIENCE = 2.0  # seconds without a result, before looking whether a cluster has workers
_KILLED = "Its worker died each time that it ran, perhaps for lack of memory."
_NO_WORKERS = (
    "The Dask cluster has no workers, so the replicates are waiting. Start some with "
    "`dask worker ADDRESS`, or stop with Ctrl-C."
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ADVICE = "Replicates saved in a folder are kept: run the same command again to resume."


def check_executor(given: Any) -> None:
    if given is not None and not hasattr(given, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client; got {shown(given)}."
        )


def records(
    job: Job, indices: Sequence[int], executor: Any, workers: int | None
) -> Generator[Record, None, None]:
    """Each replicate's record, as it ends. Without an executor, a local pool does the work."""
    try:
        if executor is None:
            yield from _locally(job, indices, workers or available_cores())
        else:
            yield from _elsewhere(executor, job, indices)
    except Exception as error:
        raise FracinferError(f"The workers failed: {error!r}. {_ADVICE}") from error


def _locally(job: Job, indices: Sequence[int], workers: int) -> Iterator[Record]:
    """Run in a local pool. If a worker dies, those that were running are each tried alone."""
    left, suspects, deaths = dict.fromkeys(indices), list[int](), 0
    while left:
        batch = [suspects.pop(0)] if (is_alone := bool(suspects)) else list(left)
        try:
            with _pool(min(workers, len(batch))) as pool:
                for record in _results(pool, job, batch):
                    del left[record["replicate"]]
                    deaths = 0
                    yield record
        except BrokenExecutor:
            if not is_alone:
                suspects = list(left)[:workers]
                continue
            del left[batch[0]]
            yield failure(batch[0], _KILLED)
            if left and (deaths := deaths + 1) == _MOST_DEATHS:
                raise


def _elsewhere(executor: Any, job: Job, indices: Sequence[int]) -> Iterator[Record]:
    """Dask counts a worker's death against all the tasks in its queue, so each is tried alone."""
    suspects: list[int] = []
    yield from _results(executor, job, indices, suspects)
    for index in suspects:
        yield from _results(executor, job, [index])


def _results(
    executor: Any, job: Job, indices: Sequence[int], suspects: list[int] | None = None
) -> Iterator[Record]:
    client = executor if hasattr(executor, "get_executor") else None  # of Dask
    executor = executor if client is None else client.get_executor(pure=False)
    waiting, running, has_workers = iter(indices), dict[Future[Record], int](), True
    try:
        while True:
            for index in islice(waiting, _IN_FLIGHT - len(running)):
                running[executor.submit(run_replicate, job, index)] = index
            if not running:
                return
            done = wait(running, _PATIENCE, FIRST_COMPLETED).done
            if client is not None and not done:
                had_workers, has_workers = has_workers, bool(client.nthreads())
                if had_workers and not has_workers:
                    warnings.warn(_NO_WORKERS, FracinferWarning, stacklevel=1)
            for future in sorted(done, key=lambda one: one.exception() is not None):
                # Dask says this of a task that was running each time that several workers died.
                is_fatal = type(future.exception()).__name__ == "KilledWorker"
                index = running.pop(future)
                if is_fatal and suspects is not None:
                    suspects.append(index)
                else:
                    yield failure(index, _KILLED) if is_fatal else future.result()
    finally:
        if not hasattr(executor, "is_ours"):
            for future in running:
                future.cancel()


@contextmanager
def _pool(workers: int) -> Iterator[Any]:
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
