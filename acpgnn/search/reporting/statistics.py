"""What each operator did in a run, and the facts of the log's header.

The search reads back when it last gained, and whether the network has answered.
"""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from acpgnn.model.arrays import INTEGER, SEMI_CONTINUOUS
from acpgnn.model.problem import Problem
from acpgnn.search.reporting.result import Contribution, Overview


class RunStatistics:
    """The user's model and the presolved one share it, in the loop's thread.

    Values are those of the user's model: minimised, and without the constant.
    """

    def __init__(self, overview: Overview | None = None) -> None:
        self.overview = overview or Overview()
        self.calls: Counter[str] = Counter()
        self.blocks: Counter[str] = Counter()  # by `tableau`, of those `gpu`, and `external`
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.errors: dict[str, str] = {}  # why each operator that failed did so
        self.has_answer = False  # from the network
        self.gained_at = math.inf
        self.bounds: list[tuple[float, float]] = []
        self._levels: list[tuple[str, float]] = []

    def note(self, **facts: Any) -> None:
        self.overview = replace(self.overview, **facts)

    def note_units(self, count: int, links: int) -> None:
        self.note(units=count, linking_constraints=links)

    def ran_on(self, device: str) -> None:
        if device != "cpu":
            self.note(device=device)

    def network_answered(self, device: str) -> None:
        self.has_answer = True
        self.ran_on(device)

    def called(self, name: str, seconds: float) -> None:
        """For work in the loop's own thread, which no job accounts for."""
        self.calls[name] += 1
        self.seconds[name] += seconds

    def reached(self, operator: str, value: float, time: float) -> None:
        """A solution that passes between the two models is a gain only once."""
        best = self._levels[-1][1] if self._levels else None
        if best is None or value < best - 1e-13 * abs(best):
            self._levels.append((operator, value))
            self.gained_at = time

    def bounded(self, bound: float, time: float) -> None:
        while self.bounds and self.bounds[-1][1] > bound:  # it has been withdrawn
            self.bounds.pop()
        if math.isfinite(bound) and (not self.bounds or bound > self.bounds[-1][1]):
            self.bounds.append((time, bound))

    def contributions(self, final: float) -> tuple[Contribution, ...]:
        """Gains beyond `final` never got back from the presolved model, and do not count."""
        gains: defaultdict[str, float] = defaultdict(float)
        improvements: Counter[str] = Counter()
        before = math.inf
        for operator, value in self._levels:
            if before <= final:
                break
            improvements[operator] += 1
            gains[operator] += before - max(value, final) if before < math.inf else 0.0
            before = value
        rows = [
            Contribution(
                name,
                self.seconds[name],
                self.calls[name],
                improvements[name],
                gains[name],
                self.errors.get(name),
            )
            for name in self.calls.keys() | improvements.keys() | self.errors.keys()
        ]
        return tuple(sorted(rows, key=lambda row: (-row.gain, -row.seconds, row.name)))


def overview_of(problem: Problem, cores: int, solver: str) -> Overview:
    integer = (problem.integrality & INTEGER).astype(bool)
    binaries = int(np.count_nonzero(integer & (problem.lower >= 0) & (problem.upper <= 1)))
    integers = int(np.count_nonzero(integer))
    return Overview(
        variables=problem.num_columns,
        binaries=binaries,
        integers=integers - binaries,
        continuous=problem.num_columns - integers,
        semi_continuous=int(np.count_nonzero(problem.integrality >= SEMI_CONTINUOUS)),
        constraints=problem.num_rows,
        equalities=int(np.count_nonzero(problem.row_lower == problem.row_upper)),
        nonzeros=int(problem.matrix.nnz),
        cores=cores,
        solver=solver,
    )
