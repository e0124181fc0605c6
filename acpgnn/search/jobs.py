"""Units of work for one core, and the operators that propose them."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto

from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.result import Step
from acpgnn.search.state import State
from acpgnn.solvers.base import Errand, Outcome, Task

UNFINISHED = ("paused", "waiting")  # the job has given its core back, and is still there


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
class WorkerJob(Job):
    """Runs in a worker process. With `turn`, it is paused after that long, to be resumed."""

    task: Task | Errand
    solver: str
    turn: float | None = None
    brief: bool = False  # expected to be so short that another may queue behind it
    listens: bool = False  # to its operator's `news`
    compiled: bool = False  # it needs the kernels, which take a worker a second to load
    for_network: bool = False  # it goes to the worker that keeps the network, and no other job does


@dataclass(eq=False, kw_only=True)
class SolverJob(WorkerJob):
    task: Task
    constant: float | None = None  # of the objective, where the task's bound holds for the model

    def effort(self, outcome: Outcome) -> float:
        return 2e-3 + 4e-6 * len(self.task.milp.entry_row) + 1e-4 * outcome.work


@dataclass(eq=False, kw_only=True)
class ThreadJob(Job):
    """Runs compiled code in a thread, which must return soon after the event is set."""

    run: Callable[[threading.Event], Outcome]


class Kind(Enum):
    WHOLE = auto()  # one long solve of the whole problem
    FIRST_SOLUTION = auto()  # builds points afresh, and so needs no incumbent
    INCOMPLETE = auto()  # improves the incumbent
    HELPER = auto()  # works for the others, or on proofs


class Operator(ABC):
    """A source of jobs. It says what it can do, and the portfolio decides when.

    All methods run in the loop's thread, and only `propose`, `news`, `absorb` and `learn` may
    change anything.
    """

    name: str
    kind: Kind
    counted = True
    running = 0

    @abstractmethod
    def ready(self, state: State) -> bool: ...

    @abstractmethod
    def propose(self, state: State) -> Job: ...

    def counts(self, state: State) -> bool:
        """Whether its next job is an iteration, in the trace and for `iterations`."""
        return self.counted and (state.point is not None or self.kind is Kind.WHOLE)

    def untried(self, state: State) -> bool:
        """Whether it has something new to try, of which its past gains tell nothing."""
        return False

    def progressed(self, state: State, step: Step) -> bool:
        """Whether the job that just ended got anywhere. Asked before `learn`."""
        return step.gain > 0

    def news(self, state: State) -> Floats | None:
        """A point for its listening job, if it has a new one."""
        return None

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


TURN_SECONDS = 0.5  # long enough that switching costs nothing, and short for a race


class InTurns(Operator):
    """Has one long job at a time, which shares its core by being paused."""

    counted = False
    job: WorkerJob | None = None
    spent = 0.0  # seconds

    @abstractmethod
    def begin(self, state: State) -> WorkerJob: ...

    @abstractmethod
    def ended(self, state: State, job: WorkerJob, step: Step) -> None: ...

    def ready(self, state: State) -> bool:
        return not self.running and not self.retired(state)

    def propose(self, state: State) -> Job:
        if self.job is None:
            self.job = self.begin(state)
        elif self.job.turn:
            self.job.turn = TURN_SECONDS  # the first may have been longer
        return self.job

    def learn(self, state: State, step: Step) -> None:
        self.spent += step.seconds
        if step.status not in UNFINISHED and self.job is not None:
            job, self.job = self.job, None
            self.ended(state, job, step)
