"""Work in threads, and safe replacements for three tools that are not safe among them."""

import functools
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from fracinfer.cores import granted_cores, granting

Value = TypeVar("Value", covariant=True)
_silent: ContextVar[tuple[type[Warning], ...]] = ContextVar("silent", default=())
_limits, _limits_lock, _limited = ExitStack(), threading.Lock(), 0


def in_threads(count: int, work: Callable[..., Value], *each: Iterable[Any]) -> Iterator[Value]:
    """Like `map`. After an error or Ctrl-C, the work that has not begun is dropped."""

    each_has = max(granted_cores() // count, 1)

    def with_its_cores(*arguments: Any) -> Value:
        with granting(each_has):
            return work(*arguments)

    pool = ThreadPoolExecutor(count)
    try:
        yield from pool.map(with_its_cores, *each)
    finally:
        pool.shutdown(cancel_futures=True)


class cached_property(functools.cached_property[Value]):
    """A cached property. Where threads compute it at once, all get the first result.

    The standard one would keep the last, and so free machine code whose address is in use.
    """

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))


class _SilentHere(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return category is cls or issubclass(category, _silent.get())


class _Silenced(Warning, metaclass=_SilentHere):
    """A category of warnings that matches whatever the warning's own thread has silenced."""


@contextmanager
def silenced(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore these warnings in this thread. `warnings.catch_warnings` acts on all, and two that
    overlap can leave their filters in place for good.
    """
    first, ours = warnings.filters[:1], ("ignore", None, _Silenced, None, 0)
    if first != [ours]:
        warnings.filterwarnings("ignore", category=_Silenced)
    token = _silent.set((*_silent.get(), category))
    try:
        yield
    finally:
        _silent.reset(token)


@contextmanager
def serial_linear_algebra() -> Iterator[None]:
    """Hold the linear algebra libraries to one thread, until the last caller has left."""
    from threadpoolctl import threadpool_limits

    global _limited
    with _limits_lock:
        _limits.enter_context(threadpool_limits(1))  # again, for libraries loaded since
        _limited += 1
    try:
        yield
    finally:
        with _limits_lock:
            _limited -= 1
            if not _limited:
                _limits.close()
