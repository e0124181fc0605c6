"""Progress through a known amount of work, on standard error."""

import sys
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn


class ProgressBar:
    """A live bar on a terminal. Elsewhere its text is a line whenever the caller says one."""

    def __init__(self, wording: str, total: int, say: Callable[[str], None]) -> None:
        """`wording` has places for the work done and the total, as in `step {}/{}`."""
        self._wording, self._total, self._say = wording, total, say
        self._bar: Progress | None = None
        self._origin = time.monotonic(), 0
        self._text = wording.format(0, total)

    def __enter__(self) -> Self:
        console = Console(file=sys.stderr)
        if console.is_terminal and self._total:
            columns = BarColumn(24), TextColumn("{task.description}", markup=False)
            self._bar = Progress(*columns, console=console, transient=True, refresh_per_second=4)
            self._task = self._bar.add_task(self._text, total=self._total)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def begin_at(self, done: int) -> None:
        """The rate counts from here, as after resuming."""
        self._origin = time.monotonic(), done

    def update(self, done: int) -> None:
        rate = (done - self._origin[1]) / max(time.monotonic() - self._origin[0], 1e-9)
        self._text = self._wording.format(done, self._total)
        if rate > 0:
            left = timedelta(seconds=round((self._total - done) / rate))
            self._text += f", {rate:.3g}/s, {left} left"
        if self._bar is not None:
            self._bar.update(self._task, completed=done, description=self._text)

    def say(self, detail: str = "", even_on_a_terminal: bool = False) -> None:
        if self._bar is None or even_on_a_terminal:
            self._say(f"{self._text}  {detail}".rstrip())
