"""An operator's place in a stage: when it may run, and with what share."""

from collections.abc import Callable
from dataclasses import dataclass

from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.state import State

Condition = Callable[[State], bool]


@dataclass(frozen=True)
class Share:
    """An operator's claim on the cores apart from what it gains. A block search has 1."""

    usual: float = 1.0
    first: float | None = None  # at least, while it has something untried
    fading: float = 1.0  # what is left of the usual share after each job without progress
    least: float = 0.05
    leading: float = 0.0  # more while it gains fast and often, beyond what any leader gets


def always(_: State) -> bool:
    return True


def never(_: State) -> bool:
    return False


def has_solution(state: State) -> bool:
    return state.incumbent.found


@dataclass(frozen=True)
class OperatorSpec:
    operator: SearchOperator
    share: Share = Share()
    when: Condition = always  # it may start a job
    until: Condition = never  # then its unfinished solver jobs are thrown away too
    after_presolve: bool = False  # or it would do its work twice
    beside_presolved: bool = False  # it keeps to the user's model while the others have moved on
