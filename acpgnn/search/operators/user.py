"""The user's own operators and neighbourhoods, as `auto` runs them."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from acpgnn.errors import InputError
from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.problem import Problem, as_point
from acpgnn.runtime import plugins
from acpgnn.runtime.waiting import OutOfTimeError, call_within
from acpgnn.search.execution.jobs import Job, ThreadJob
from acpgnn.search.parts import protocols
from acpgnn.search.parts.partitions import as_indices
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome

_CALLS = ("improve", "free", "split")
_WORK = 0.01  # seconds that a call counts for in a repeatable run, where none can be measured


def as_part(given: Any) -> Any:
    """An object from a class or a reference, checked."""
    part = plugins.instantiate(given) if plugins.is_reference(given) else given
    if isinstance(part, str) or not any(callable(getattr(part, call, None)) for call in _CALLS):
        raise InputError(
            f"an operator needs a method named {', '.join(_CALLS[:-1])} or {_CALLS[-1]}, and is "
            f"given as an object or as FILE.py:CLASS: {given!r}"
        )
    return part() if isinstance(part, type) else part


def name_of(part: Any) -> str:
    return str(getattr(part, "name", None) or type(part).__name__)


@dataclass(frozen=True)
class Snapshot:
    """The search goes on beside a user's operator, which so gets copies."""

    problem: Problem
    x: Floats
    objective: float | None
    rng: np.random.Generator
    elapsed: float
    remaining: float
    trace: Sequence[Step]


class UserOperator(SearchOperator):
    kind = OperatorKind.INCOMPLETE

    def __init__(self, name: str, part: protocols.Operator) -> None:
        self.name, self._part = name, part

    def ready(self, state: State) -> bool:
        return state.incumbent.found and not self.running

    def propose(self, state: State) -> Job:
        rng = np.random.default_rng(state.draw_seed())
        view = Snapshot(
            state.problem,
            state.x.copy(),
            state.objective,
            rng,
            state.elapsed,
            state.remaining,
            tuple(state.trace),
        )

        def run(stop: threading.Event) -> Outcome:
            try:  # as a daemon, so that a call that never returns holds up no exit
                found = call_within(math.inf, lambda: self._part.improve(view), stop, daemon=True)
            except OutOfTimeError:
                return Outcome("limit")
            x = None if found is None else as_point(view.problem, found, "what it returns")
            return Outcome(
                "limit", None if x is None else np.where(np.isnan(x), view.x, x), work=_WORK
            )

        return ThreadJob(run=run, block_size=state.columns.movable_count)


class OneBlock:
    """A neighbourhood as a partition."""

    def __init__(self, neighbourhood: protocols.Neighbourhood) -> None:
        self._neighbourhood = neighbourhood

    def split(self, state: State, k: int) -> Sequence[Ints]:
        size = math.ceil(state.columns.movable_count / k)
        return [as_indices(self._neighbourhood.free(state, size), state)]
