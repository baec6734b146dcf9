"""Stop symbolic work that takes too long. SymPy has no limit of its own."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

Value = TypeVar("Value")


class _TimeIsUp(BaseException):
    """No ``except Exception`` within SymPy catches it."""


def within(seconds: float, work: Callable[[], Value]) -> Value | None:
    """The result of pure Python work, or None if it has not ended in time.

    A timer raises an exception in the calling thread, which works on every platform.
    """
    if seconds <= 0:
        return None
    thread, lock, is_running = ctypes.c_ulong(threading.get_ident()), threading.Lock(), [True]

    def interrupt() -> None:
        with lock:
            if is_running[0]:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_TimeIsUp))

    timer = threading.Timer(seconds, interrupt)
    timer.daemon = True
    try:
        try:
            timer.start()
            return work()
        finally:
            with lock:
                is_running[0] = False
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, None)  # if it is still pending
    except _TimeIsUp:
        return None
    finally:
        timer.cancel()
