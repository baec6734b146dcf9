"""How many cores this process may use."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_granted: ContextVar[int | None] = ContextVar("granted", default=None)


def available_cores() -> int:
    """Within its affinity, and within the quota of a container."""
    from loky import cpu_count

    return int(cpu_count())


def granted_cores() -> int:
    """Those that the caller may use: all, unless it runs within `granting`."""
    return _granted.get() or available_cores()


@contextmanager
def granting(cores: int) -> Iterator[None]:
    token = _granted.set(cores)
    try:
        yield
    finally:
        _granted.reset(token)
