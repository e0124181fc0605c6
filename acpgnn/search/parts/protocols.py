"""The decisions that plug into the loop."""

from collections.abc import Sequence
from typing import Any, Protocol

from numpy.typing import ArrayLike

from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.result import Step
from acpgnn.search.state import State


class Start(Protocol):
    def first_solution(self, state: State) -> Floats | None:
        """A point to start from. An infeasible one is repaired; None leaves it to the search."""


class Partition(Protocol):
    def split(self, state: State, k: int) -> Sequence[Ints]:
        """About `k` blocks, each given as the indices of the variables that it frees."""


class Choice(Protocol):
    def pick(self, state: State, partition: Partition, k: int) -> Ints:
        """The next block to optimise, from a new or an earlier split."""


class KRule(Protocol):
    def next_k(self, state: State, k: float, step: Step) -> float:
        """The number of blocks after `step`. The loop rounds it and keeps it in range."""


class Observer(Protocol):
    def update(self, state: State) -> None:
        """Called after each event of the loop, and at least ten times a second."""


class Neighbourhood(Protocol):
    """Joins `auto` through `solve(..., operators=[...])`. It is called in the loop's thread."""

    def free(self, state: Any, size: int) -> ArrayLike:
        """The indices of about `size` variables, which a solver then optimises."""


class Operator(Protocol):
    """Joins `auto` through `solve(..., operators=[...])`. It is called in a thread of its own."""

    def improve(self, state: Any) -> ArrayLike | None:
        """A whole point. Those of its changes are taken that are feasible and no worse."""
