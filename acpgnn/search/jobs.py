"""Units of work for one core, and the operators that propose them."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

from acpgnn.model.arrays import Ints
from acpgnn.search.state import State, Step
from acpgnn.solvers.base import Outcome, Task


@dataclass(eq=False, kw_only=True)
class Job:
    columns: Ints | None = None  # what the outcome's `x` refers to; None for every column
    k: int = 1
    block_size: int = 0
    began: float = field(default=0.0, init=False)

    def effort(self, outcome: Outcome) -> float:
        """Roughly the seconds that the job took, from counted work alone."""
        return outcome.work


@dataclass(eq=False, kw_only=True)
class SolverJob(Job):
    """Runs in a worker process. With `turn`, it is paused after that long, to be resumed."""

    task: Task
    solver: str
    turn: float | None = None
    brief: bool = False  # expected to be so short that another may queue behind it
    constant: float | None = None  # of the objective, where the task's bound holds for the model

    def effort(self, outcome: Outcome) -> float:
        return 2e-3 + 4e-6 * len(self.task.milp.entry_row) + 1e-4 * outcome.work


@dataclass(eq=False, kw_only=True)
class ThreadJob(Job):
    """Runs compiled code in a thread, which must return soon after the event is set."""

    run: Callable[[threading.Event], Outcome]


class Operator(ABC):
    """A source of jobs. The portfolio shares the cores among the operators that are ready."""

    name: str
    counted = True  # whether its jobs are iterations, in the trace and for `iterations`
    share = 1.0
    running = 0

    @abstractmethod
    def ready(self, state: State) -> bool: ...

    @abstractmethod
    def propose(self, state: State) -> Job: ...

    def claim(self, state: State) -> float:
        """Its share of the time while it gains nothing."""
        return self.share

    def brief(self, state: State) -> bool:
        """Whether its next job is a brief solver job."""
        return False

    def retired(self, state: State) -> bool:
        """Whether its unfinished solver jobs can be thrown away."""
        return False

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if outcome.x is None:
            return
        if job.columns is None:
            state.offer(outcome.x)
        else:
            state.offer_block(job.columns, outcome.x)

    def learn(self, state: State, step: Step) -> None:  # noqa: B027
        """Adapt to a finished job."""
