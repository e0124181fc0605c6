"""What becomes of an operator that fails."""

import logging
import os
from collections.abc import Callable
from typing import Any, TypeVar

from acpgnn.errors import AcpgnnError, SolverError, described
from acpgnn.kernels.point import new_scratch
from acpgnn.search.jobs import Job, Operator
from acpgnn.search.state import State, Step
from acpgnn.solvers.base import Outcome

STRICT_VARIABLE = "ACPGNN_STRICT"  # set by the tests, where a bug must not be survived
_MOST_CRASHES = 10  # or solver errors, in a row; each costs a new process
_log = logging.getLogger("acpgnn")

Value = TypeVar("Value")


class Failures:
    """One run's failures. Each cause is warned of once."""

    def __init__(self) -> None:
        self.last: Exception | None = None
        self._warned: set[str] = set()

    def note(self, name: str, error: Exception, essential: bool) -> None:
        """Raise the error unless the run can go on without `name`."""
        is_bug = not isinstance(error, (AcpgnnError, MemoryError))
        if essential or (is_bug and os.environ.get(STRICT_VARIABLE)):
            raise error
        self.last = error
        self.warn_once(described(error), f"going on without {name}: {described(error)}")

    def warn_once(self, cause: str, message: str) -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            _log.warning("%s", message)


class Guarded:
    """The loop's handle on an operator. After a failure it is never ready again."""

    def __init__(self, operator: Operator, failures: Failures, essential: bool) -> None:
        self.operator = operator
        self.dropped = False
        self._failures = failures
        self._essential = essential
        self._crashes = 0

    @property
    def running(self) -> int:
        return self.operator.running

    def ready(self, state: State) -> bool:
        return self._call(self.operator.ready, False, state)

    def claim(self, state: State) -> float:
        return self._call(self.operator.claim, 1.0, state)

    def brief(self, state: State) -> bool:
        return self._call(self.operator.brief, False, state)

    def retired(self, state: State) -> bool:
        return self._call(self.operator.retired, True, state)

    def propose(self, state: State) -> Job | None:
        return self._call(self.operator.propose, None, state)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if outcome.error is None:
            self._call(self.operator.absorb, None, state, job, outcome)
        self._crashes = self._crashes + 1 if outcome.status in ("crashed", "error") else 0
        if outcome.error is not None:
            # A method can do without what does not fit in memory, as a large model's GNN.
            self._drop(outcome.error, self._essential and type(outcome.error) is not MemoryError)
        elif outcome.status == "refused":
            self._drop(SolverError(outcome.message), self._essential)
        elif self._crashes == _MOST_CRASHES:
            message = f"{outcome.message}, {_MOST_CRASHES} times in a row"
            self._drop(SolverError(message), self._essential)
        elif self._crashes:
            self._failures.warn_once(outcome.status, f"{outcome.message}; the search goes on")

    def learn(self, state: State, step: Step) -> None:
        self._call(self.operator.learn, None, state, step)

    def _call(
        self, method: Callable[..., Value], instead: Value, state: State, *more: Any
    ) -> Value:
        if self.dropped:
            return instead
        try:
            return method(state, *more)
        except Exception as error:
            state.scratch = new_scratch(state.model)  # a kernel may have left its marks
            self._drop(error, self._essential)
            return instead

    def _drop(self, error: Exception, essential: bool) -> None:
        self.dropped = True
        self._failures.note(self.operator.name, error, essential)
