"""What becomes of an operator that fails."""

import logging
import os
from collections.abc import Callable
from typing import Any, TypeVar

from acpgnn.errors import AcpgnnError, SolverError, described, system_limit
from acpgnn.kernels.point import new_scratch
from acpgnn.model.arrays import Floats
from acpgnn.search.execution.jobs import Job
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.specs import OperatorSpec
from acpgnn.search.state import State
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
        is_bug = not isinstance(error, (AcpgnnError, MemoryError)) and not system_limit(error)
        if essential or (is_bug and os.environ.get(STRICT_VARIABLE)):
            raise error
        self.last = error
        self.warn_once(described(error), f"going on without {name}: {described(error)}")

    def warn_once(self, cause: str, message: str) -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            _log.warning("%s", message)


class OperatorHandle:
    """The loop's handle on an operator. After a failure it is never ready again."""

    def __init__(
        self, spec: OperatorSpec, state: State, failures: Failures, essential: bool
    ) -> None:
        self.spec, self.operator = spec, spec.operator
        self.state = state  # of the model that it works on
        self.dropped = False
        self._failures = failures
        self._essential = essential
        self._crashes = 0

    def ready(self) -> bool:
        applies = self.spec.when(self.state) and not self.spec.until(self.state)
        return applies and self._call(self.operator.ready, False)

    def seconds_needed(self) -> float | None:
        return self._call(self.operator.seconds_needed, None)

    def untried(self) -> bool:
        return self._call(self.operator.untried, False)

    def promised_gain(self) -> float:
        return self._call(self.operator.promised_gain, 0.0)

    def brief(self) -> bool:
        return self._call(self.operator.brief, False)

    def retired(self) -> bool:
        return self.spec.until(self.state) or self._call(self.operator.retired, True)

    def propose(self) -> Job | None:
        return self._call(self.operator.propose, None)

    def point_to_send(self) -> Floats | None:
        return self._call(self.operator.point_to_send, None)

    def absorb(self, job: Job, outcome: Outcome) -> None:
        if outcome.error is None:
            self._call(self.operator.absorb, None, job, outcome)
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
            self._failures.warn_once(outcome.message, f"{outcome.message}; the search goes on")

    def progressed(self, step: Step) -> bool:
        return self._call(self.operator.progressed, False, step)

    def learn(self, step: Step) -> None:
        self._call(self.operator.learn, None, step)

    def _call(self, method: Callable[..., Value], instead: Value, *more: Any) -> Value:
        if self.dropped:
            return instead
        try:
            return method(self.state, *more)
        except Exception as error:
            self.state.incumbent.scratch = new_scratch(
                self.state.model
            )  # a kernel may have left its marks
            self._drop(error, self._essential)
            return instead

    def _drop(self, error: Exception, essential: bool) -> None:
        self.dropped = True
        self.state.statistics.errors[self.operator.name] = described(error)
        self._failures.note(self.operator.name, error, essential)
