"""Compile the kernels of the first fit on a machine in several processes, as Numba uses one core.

The processes only fill the cache. If one fails, its kernels are compiled when they are first used.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fracinfer.solver.kernel_cache import cache_folder, is_compiled, kernel_code

# Those in one process share helpers, and the two take about equally long.
_KERNELS = (
    "adaptive.control:forward adaptive.implicit:attempt fixed.implicit:forward "
    "team:share_out team:work batch:forward_part",
    "adaptive.adjoint:backward adaptive.adams:attempt "
    "fixed.adams:forward fixed.adams:backward bundle:forward bundle:backward batch:forward "
    "logp.program:run logp.program:copy logp.transport:forward logp.transport:backward "
    "logp.climb:advance",
)
_LATENT = "logp.whitening:forward logp.whitening:backward logp.paths:forward logp.paths:backward"
_tried: set[str] = set()  # by this process: where the cache cannot be written, they stay missing


@contextmanager
def compiling(is_latent: bool, cores: int, say: Callable[[str], None]) -> Iterator[None]:
    """Compile what a fit lacks while the caller does something else, and then wait for it."""
    groups = [
        [k for k in names.split() if not (k in _tried or is_compiled(*k.split(":")))]
        for names in (*_KERNELS, *[_LATENT] * is_latent)
    ]
    groups, started = list(filter(None, groups)), []
    _tried.update(*groups)
    if groups:
        is_only_latent = {name for names in groups for name in names} <= set(_LATENT.split())
        what = "the code for latent variables" if is_only_latent else "the solver"
        say(f"Compiling {what}. This is needed only once on each machine.")
    try:
        with suppress(OSError):
            if cores > 1 and len(groups) > 1 and not getattr(sys, "frozen", False):
                cache_folder().mkdir(parents=True, exist_ok=True)
                for names in groups if os.access(cache_folder(), os.W_OK) else ():
                    started.append(_start(names))
        yield
        for process in started:
            process.wait()
    finally:
        for process in started:
            process.kill()
            process.wait()


def _start(names: list[str]) -> subprocess.Popen[bytes]:
    """A process that compiles these. It runs beside this package, and so imports the same one."""
    settings = os.environ | {"FRACINFER_CACHE": str(cache_folder().resolve())}
    return subprocess.Popen(
        [sys.executable, "-m", __name__, *names],
        cwd=Path(__file__).parents[2],
        env=settings,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


if __name__ == "__main__":
    for name in sys.argv[1:]:
        kernel_code(*name.split(":"))
