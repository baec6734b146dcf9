"""Tell the user what a fit is doing, and how long that will take."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

Update = Callable[[int, int], None]  # how much is done, and of how much
_FIRST_LINE, _LONGEST_GAP = 5.0, 60.0  # seconds, where there is no terminal to draw a bar on


class Progress:
    def __init__(self, is_shown: bool = False) -> None:
        self.is_shown = is_shown
        self._console = Console(stderr=True, quiet=not is_shown, markup=False, highlight=False)

    def say(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    @contextmanager
    def task(self, text: str) -> Iterator[Update]:
        self.say(text)
        if not (self.is_shown and self._console.is_interactive):
            yield self._in_lines()
            return
        columns = bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeRemainingColumn(), "left"
        bar = bars.Progress(
            *columns,
            console=self._console,
            transient=True,
            redirect_stdout=False,  # other threads share these
            redirect_stderr=False,
        )
        with bar:
            task = bar.add_task(text, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)

    def _in_lines(self) -> Update:
        """Report progress in lines. The clock leaves out compiling, and restarts each run."""
        first = last = 0
        started, due = 0.0, _FIRST_LINE

        def update(done: int, total: int) -> None:
            nonlocal first, last, started, due
            is_new, last = not first or done < last, done
            if is_new:
                first, started, due = done, time.monotonic(), _FIRST_LINE
            elif (spent := time.monotonic() - started) > due and first < done < total:
                due = spent + min(spent, _LONGEST_GAP)
                left = spent * (total - done) / (done - first)
                time_left = f"{left:.0f} s" if left < 120 else f"{left / 60:,.0f} minutes"
                self.say(f"  {done / total:.0%} done, about {time_left} left")

        return update
