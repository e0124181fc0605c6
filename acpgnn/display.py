"""A run's log: a header, progress, and a closing table. All of it runs in the loop's thread."""

import math
from typing import Self, TextIO

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from acpgnn.runtime.printable import printable
from acpgnn.search.reporting.result import Contribution, Overview, Result, relative_gap
from acpgnn.search.state import State

_ENDINGS = {
    "time_limit": "at the time limit",
    "gap": "at the gap",
    "target": "at the target",
    "stall": "by a stall",
    "iterations": "at the iteration limit",
    "stop": "on request",
    "signal": "by a signal",
    "exhausted": "with nothing left to try",
    "error": "by an error",
}


class Display:
    """A live bar on a terminal, plain lines elsewhere, and nothing without a stream."""

    def __init__(self, stream: TextIO | None, time_limit: float) -> None:
        self._stream, self._time_limit = stream, time_limit
        self._bar: Progress | None = None
        self._overview: Overview | None = None
        self._header: dict[str, str] = {}
        self._due = 0.0
        self._shown = 0
        self._announced: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def update(self, state: State) -> None:
        if self._stream is None:
            return
        if self._overview is None:
            self._start_bar()
        self._show_header(state.statistics.overview)
        now, improved = state.elapsed, len(state.incumbent.history) > self._shown
        # The first gain of each operator always gets a line of its own.
        if (
            improved
            and (not self._bar or self._shown)
            and state.incumbent.source not in self._announced
        ):
            self._announced.add(state.incumbent.source)
            self._say(_status(state))
        elif now < self._due:
            return
        elif self._bar:
            text = printable(_status(state))
            self._bar.update(self._task, completed=now, description=text, refresh=True)
        elif improved or now > self._due + 10:
            self._say(_status(state))
        else:
            return
        self._shown = len(state.incumbent.history)
        self._due = now + (0.15 if self._bar else max(1.0, now / 30))

    def close(self, result: Result) -> None:
        if self._stream is None:
            return
        if result.overview is not None:
            self._show_header(result.overview)
        for line in _table(result.operators):
            self._say(line)
        if (run := result.overview) and (run.tableau_blocks or run.external_blocks):
            external = f"{run.external_blocks:,} by {run.solver}"
            on_gpu = f" ({run.gpu_blocks:,} on a GPU)" if run.gpu_blocks else ""
            self._say(f"blocks:   {run.tableau_blocks:,} by the tableau{on_gpu}, {external}")

    def _start_bar(self) -> None:
        console = Console(file=self._stream)
        if console.is_terminal:
            columns = (BarColumn(16), TextColumn("{task.description}", markup=False))
            self._bar = Progress(*columns, console=console, transient=True, auto_refresh=False)
            self._task = self._bar.add_task("", total=self._time_limit)
            self._bar.start()

    def _show_header(self, overview: Overview) -> None:
        """Presolve and the GNN take a while, so a line comes when it is known or has changed."""
        if overview is not self._overview:
            self._overview = overview
            for topic, text in _header(overview).items():
                if text and text != self._header.get(topic):
                    self._header[topic] = text
                    self._say(f"{topic + ':':9} {text}")

    def _say(self, line: str) -> None:
        if self._bar:
            self._bar.console.out(printable(line), highlight=False)
        else:
            print(printable(line), file=self._stream, flush=True)


def sentence(result: Result) -> str:
    parts: list[str] = [result.status]
    if result.objective is not None:
        parts.append(f"objective {result.objective:.15g}")
    if result.status == "feasible" and result.gap is not None:
        parts.append(f"bound {result.bound:.9g} (gap {result.gap:.2%})")
    parts.append(f"{result.iterations} iterations in {result.seconds:.1f}s")
    if result.stopped_by in _ENDINGS:
        parts.append(f"stopped {_ENDINGS[result.stopped_by]}")
    if result.status == "infeasible" and result.reason:
        parts.append(f"since {result.reason}")
    return ", ".join(parts)


def _header(run: Overview) -> dict[str, str | None]:
    kinds = {
        "binary": run.binaries,
        "integer": run.integers,
        "continuous": run.continuous,
        "of them semi-continuous": run.semi_continuous,
    }
    counts = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)
    removal = (
        f"removed {run.removed_variables:,} variables, {run.removed_constraints:,} constraints "
        f"and {run.removed_nonzeros:,} nonzeros"
    )
    units = f"{run.units:,}, tied by {run.linking_constraints:,} linking constraints"
    return {
        "model": f"{run.variables:,} variables ({counts or 'none'}), {run.constraints:,} "
        f"constraints ({run.equalities:,} equalities), {run.nonzeros:,} nonzeros",
        "run": f"cores {run.cores}, solver {run.solver}, device {run.device}",
        "units": units if run.units else None,
        "gnn": f"not used, since {run.why_no_gnn}" if run.why_no_gnn else "enabled",
        "presolve": removal if run.presolve == "done" else run.presolve,
    }


def _status(state: State) -> str:
    if state.objective is None:
        return f"{state.elapsed:6.1f}s  looking for a first solution"
    text = f"{state.elapsed:6.1f}s  objective {state.objective:.9g} ({state.incumbent.source})"
    if math.isfinite(state.proof.bound):
        bound = state.incumbent.in_model_sense(state.proof.bound)
        text += f"  gap {relative_gap(state.objective, bound):.2%}"
    if state.trace:
        text += f"  iteration {len(state.trace)}  k {state.trace[-1].k}"
    return text


def _table(operators: tuple[Contribution, ...]) -> list[str]:
    rows = [["operator", "seconds", "calls", "improvements", "gain"]]
    rows += [
        [
            printable(o.name),
            f"{o.seconds:.2f}",
            f"{o.calls:,}",
            f"{o.improvements:,}",
            f"{o.gain:.7g}",
        ]
        for o in operators
    ]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    ]
    lines += [f"{o.name} failed: {o.error}" for o in operators if o.error]
    return ["", *lines, ""] if operators else []
