"""A solve in Weights & Biases."""

import math
from dataclasses import astuple, fields
from typing import Any

from acpgnn.io.tracking import Tracker
from acpgnn.search.reporting.result import Contribution, Result
from acpgnn.search.state import State


class TrackedProgress:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._due = 0.0
        tracker.axis("seconds", "objective", "bound", "k", "block_size")

    def update(self, state: State) -> None:
        if state.objective is None or state.elapsed < self._due:
            return
        self._due = state.elapsed + max(0.2, state.clock.time_limit / 1000)
        values = {"seconds": state.elapsed, "objective": state.objective}
        if math.isfinite(state.proof.bound):
            values["bound"] = state.incumbent.in_model_sense(state.proof.bound)
        for step in state.trace[-1:]:
            values |= {"k": step.k, "block_size": step.block_size}
        self._tracker.log(values)

    def close(self, result: Result, summary: dict[str, Any]) -> None:
        columns = [field.name for field in fields(Contribution)]
        self._tracker.table("operators", columns, [astuple(row) for row in result.operators])
        self._tracker.log(
            {"seconds": result.seconds, "objective": result.objective, "bound": result.bound}
        )
        self._tracker.summary({key: value for key, value in summary.items() if key != "operators"})
