"""The decisions that plug into the loop."""

from collections.abc import Sequence
from typing import Protocol

from numpy.random import Generator
from numpy.typing import ArrayLike

from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.problem import Problem
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State


class SearchState(Protocol):
    """What a part of your own may read. Whatever else the object has is internal."""

    @property
    def problem(self) -> Problem:
        """The model, with your own variables in your own order."""

    @property
    def x(self) -> Floats:
        """The incumbent. It is read-only, and changes as the search goes on: copy it to keep it."""

    @property
    def objective(self) -> float | None:
        """The incumbent's, in the model's own sense; None before the first solution."""

    @property
    def trace(self) -> Sequence[Step]:
        """The iterations so far."""

    @property
    def elapsed(self) -> float:
        """Seconds since the run began."""

    @property
    def remaining(self) -> float:
        """Seconds left to search."""

    @property
    def rng(self) -> Generator:
        """Draw from this, so that seeded runs repeat."""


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

    def free(self, state: SearchState, size: int) -> ArrayLike:
        """The indices of about `size` variables, which a solver then optimises."""


class Operator(Protocol):
    """Joins `auto` through `solve(..., operators=[...])`. It is called in a thread of its own."""

    def improve(self, state: SearchState) -> ArrayLike | None:
        """A whole point. Those of its changes are taken that are feasible and no worse."""
