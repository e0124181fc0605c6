"""What the loop asks of an operator."""

from abc import ABC, abstractmethod
from enum import Enum, auto

from acpgnn.model.arrays import Floats
from acpgnn.search.execution.jobs import UNFINISHED, Job, WorkerJob
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome


class OperatorKind(Enum):
    WHOLE = auto()  # one long solve of the whole problem
    FIRST_SOLUTION = auto()  # builds points afresh, and so needs no incumbent
    INCOMPLETE = auto()  # improves the incumbent
    HELPER = auto()  # works for the others, or on proofs


class Approach(Enum):
    """Nothing tells which suits a model, so all get equal time apart from what they gain."""

    SOLVERS = auto()  # with presolve, which they wait for
    LP = auto()  # with its roundings
    SEARCH = auto()
    PRICES = auto()  # priced sweeps


class SearchOperator(ABC):
    """A source of jobs. It says what it can do, and the portfolio decides when.

    All methods run in the loop's thread, and only `propose`, `point_to_send`, `absorb` and `learn`
    may change anything.
    """

    name: str
    kind: OperatorKind
    approach = Approach.SEARCH
    counted = True
    running = 0

    @abstractmethod
    def ready(self, state: State) -> bool: ...

    @abstractmethod
    def propose(self, state: State) -> Job: ...

    def counts(self, state: State) -> bool:
        """Whether its next job is an iteration, in the trace and for `iterations`."""
        return self.counted and (state.incumbent.found or self.kind is OperatorKind.WHOLE)

    def untried(self, state: State) -> bool:
        """Whether it has something new to try, of which its past gains tell nothing."""
        return False

    def seconds_needed(self, state: State) -> float | None:
        """Until its next result, if it can tell that better than its last job does."""
        return None

    def progressed(self, state: State, step: Step) -> bool:
        """Whether its last job got on towards a gain or a proof. Asked before `learn`."""
        return False

    def promised_gain(self, state: State) -> float:
        """How far below the incumbent its present work is expected to end."""
        return 0.0

    def point_to_send(self, state: State) -> Floats | None:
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
            state.incumbent.offer(outcome.x)
        else:
            state.incumbent.offer_block(job.columns, outcome.x)

    def learn(self, state: State, step: Step) -> None:  # noqa: B027
        """Adapt to a finished job."""


class PausableOperator(SearchOperator):
    """Has one long job at a time, which shares its core by being paused."""

    counted = False
    pauses = True
    job: WorkerJob | None = None
    spent = 0.0  # seconds

    @abstractmethod
    def begin(self, state: State) -> WorkerJob: ...

    @abstractmethod
    def ended(self, state: State, job: WorkerJob, step: Step) -> None: ...

    def ready(self, state: State) -> bool:
        return not self.running and not self.retired(state)

    def propose(self, state: State) -> Job:
        self.job = self.job or self.begin(state)
        if self.pauses and state.clock.mode.by_clock:
            self.job.time_slice = state.clock.turn_seconds
        return self.job

    def learn(self, state: State, step: Step) -> None:
        self.spent += step.seconds
        if step.status not in UNFINISHED and self.job is not None:
            job, self.job = self.job, None
            self.ended(state, job, step)
