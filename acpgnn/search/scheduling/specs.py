"""An operator's place in a stage."""

from collections.abc import Callable
from dataclasses import dataclass

from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.state import State

Condition = Callable[[State], bool]


def always(_: State) -> bool:
    return True


def never(_: State) -> bool:
    return False


def has_solution(state: State) -> bool:
    return state.incumbent.found


@dataclass(frozen=True)
class OperatorSpec:
    operator: SearchOperator
    needs: tuple[str, ...] = ()  # it waits while an operator of these names is on trial
    until: Condition = never  # then its unfinished solver jobs are thrown away too
    when: Condition = always  # or else it waits, and keeps its jobs
    beside_presolved: bool = False  # it keeps to the user's model while the others have moved on
