"""What watches a solve from the command line: progress and W&B."""

import math
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from acpgnn.cli.common import say
from acpgnn.io.tracking import Tracker
from acpgnn.search.result import relative_gap
from acpgnn.search.state import State


class ProgressDisplay:
    """A live bar on a terminal, and plain lines elsewhere."""

    def __init__(self, time_limit: float) -> None:
        console = Console(stderr=True)
        self._bar = None
        if console.is_terminal:
            columns = (BarColumn(16), TextColumn("{task.description}", markup=False))
            self._bar = Progress(*columns, console=console, transient=True, auto_refresh=False)
            self._task = self._bar.add_task("", total=time_limit)
        self._due = 0.0
        self._shown = 0
        self._announced: set[str] = set()

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def update(self, state: State) -> None:
        now, improved = state.elapsed, len(state.history) > self._shown
        # The first gain of each operator always gets a line of its own.
        if improved and (not self._bar or self._shown) and state.source not in self._announced:
            self._announced.add(state.source)
            say(_status(state))
        elif now < self._due:
            return
        elif self._bar:
            self._bar.update(self._task, completed=now, description=_status(state), refresh=True)
        elif improved or now > self._due + 10:
            say(_status(state))
        else:
            return
        self._shown = len(state.history)
        self._due = now + (0.15 if self._bar else max(1.0, now / 30))


def _status(state: State) -> str:
    if state.objective is None:
        return f"{state.elapsed:6.1f}s  looking for a first solution"
    text = f"{state.elapsed:6.1f}s  objective {state.objective:.9g} ({state.source})"
    if math.isfinite(state.bound):
        text += f"  gap {relative_gap(state.objective, state.in_model_sense(state.bound)):.2%}"
    if state.trace:
        text += f"  iteration {len(state.trace)}  k {state.trace[-1].k}"
    return text


class TrackedProgress:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._due = 0.0
        tracker.axis("seconds", "objective", "k", "block_size")

    def update(self, state: State) -> None:
        if state.objective is None or state.elapsed < self._due:
            return
        self._due = state.elapsed + max(0.2, state.time_limit / 1000)
        values = {"seconds": state.elapsed, "objective": state.objective}
        for step in state.trace[-1:]:
            values |= {"k": step.k, "block_size": step.block_size}
        self._tracker.log(values)
