"""Hand fits to a process pool, a Dask cluster or any other executor."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar

from fracinfer._version import __version__
from fracinfer.cores import available_cores
from fracinfer.errors import FracinferError, FracinferWarning, InputError, shown
from fracinfer.values import whole

_IN_FLIGHT = 512  # tasks handed over at once: enough for a cluster, and bounded in memory
_MOST_DEATHS = 3  # in a row: then the machine is at fault, and not a task
_PATIENCE = 2.0  # seconds without a result, before looking whether a cluster has workers
KILLED = "Its worker died each time that it ran, perhaps for lack of memory."
_NO_WORKERS = (
    "The Dask cluster has no workers, so the work is waiting. Start some with "
    "`dask worker ADDRESS`, or stop with Ctrl-C."
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
FAULTS = (ArithmeticError, MemoryError, RuntimeError, ValueError)  # of a library, within one task
Result = TypeVar("Result")


class _Job(NamedTuple, Generic[Result]):
    work: Callable[[int], Result]  # it must pickle
    lost: Callable[[int], Result]  # what stands for a task that kills its workers


def require_version(version: str) -> None:
    """On a worker: refuse work from another version."""
    if version != __version__:
        raise FracinferError(
            f"A worker has fracinfer {__version__}, not {version}. Install the same everywhere."
        )


def check_executor(given: Any) -> None:
    if given is not None and not hasattr(given, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client; got {shown(given)}."
        )


def pool_size(workers: Any, executor: Any) -> int | None:
    """Check a call's ``workers`` and ``executor``, and return the first."""
    if workers is not None and executor is not None:
        raise InputError(
            "workers is the size of the local pool. Leave it out with an executor or a scheduler."
        )
    check_executor(executor)
    return None if workers is None else whole(workers, "workers", 1, 4096)


def results(
    work: Callable[[int], Result],
    lost: Callable[[int], Result],
    indices: Sequence[int],
    executor: Any,
    workers: int | None,
) -> Generator[Result, None, None]:
    """Each task's result, as it ends. Without an executor, a local pool does the work."""
    job = _Job(work, lost)
    try:
        if executor is None:
            yield from _locally(job, indices, workers or available_cores())
        else:
            yield from _elsewhere(executor, job, indices)
    except Exception as error:
        raise FracinferError(
            f"The workers failed: {error!r}. What has been saved is kept: run the same command "
            "again to resume."
        ) from error


def _locally(job: _Job[Result], indices: Sequence[int], workers: int) -> Iterator[Result]:
    """Run in a local pool. If a worker dies, those that were running are each tried alone."""
    left, suspects, deaths = dict.fromkeys(indices), list[int](), 0
    while left:
        batch = [suspects.pop(0)] if (is_alone := bool(suspects)) else list(left)
        try:
            with _pool(min(workers, len(batch))) as pool:
                for index, result in _results(pool, job, batch):
                    del left[index]
                    deaths = 0
                    yield result
        except BrokenExecutor:
            if not is_alone:
                suspects = list(left)[:workers]
                continue
            del left[batch[0]]
            yield job.lost(batch[0])
            if left and (deaths := deaths + 1) == _MOST_DEATHS:
                raise


def _elsewhere(executor: Any, job: _Job[Result], indices: Sequence[int]) -> Iterator[Result]:
    """Dask counts a worker's death against all the tasks in its queue, so each is tried alone."""
    suspects: list[int] = []
    yield from (result for _, result in _results(executor, job, indices, suspects))
    for index in suspects:
        yield from (result for _, result in _results(executor, job, [index]))


def _results(
    executor: Any, job: _Job[Result], indices: Sequence[int], suspects: list[int] | None = None
) -> Iterator[tuple[int, Result]]:
    client = executor if hasattr(executor, "get_executor") else None  # of Dask
    executor = executor if client is None else client.get_executor(pure=False)
    waiting, running, has_workers = iter(indices), dict[Future[Result], int](), True
    try:
        while True:
            for index in islice(waiting, _IN_FLIGHT - len(running)):
                running[executor.submit(job.work, index)] = index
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
                    yield index, job.lost(index) if is_fatal else future.result()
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
