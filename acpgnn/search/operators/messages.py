"""Message passing as a second way to optimise the block that annealing has read as clauses."""

import threading

import numpy as np

from acpgnn.kernels.annealing.messages import pass_messages
from acpgnn.search.jobs import Job, Operator, ThreadJob
from acpgnn.search.operators.annealing import Annealing
from acpgnn.search.state import State, Step
from acpgnn.solvers.base import Outcome

_SWEEPS = (40, 300)  # a quick answer, then runs beyond which little more is gained
_TIME_SHARE = 0.2  # of what remains, at most
_SECONDS_PER_LITERAL = 4e-9


class Messages(Operator):
    """Far ahead of annealing on long clauses such as covering rows, and behind it on pairs."""

    name = "messages"

    def __init__(self, annealing: Annealing) -> None:
        self._annealing = annealing
        self._runs = self._barren = 0

    def ready(self, state: State) -> bool:
        landscape = self._annealing.landscape
        if landscape is None or landscape.mostly_pairs:
            return False
        # Columns outside the landscape are constants in it, and may have moved since.
        return not self.running and self._annealing.covers_all(state)

    def claim(self, state: State) -> float:
        return 1000.0 if self._runs < len(_SWEEPS) else max(0.1, 4.0 * 0.7**self._barren)

    def propose(self, state: State) -> Job:
        landscape, seed = self._annealing.landscape, state.draw_seed()
        assert landscape is not None
        sweeps = _SWEEPS[min(self._runs, len(_SWEEPS) - 1)]
        seconds = np.inf if state.repeatable else max(_TIME_SHARE * state.remaining, 1e-3)

        def run(stop: threading.Event) -> Outcome:
            values, done = pass_messages(landscape, sweeps, seconds, seed, stop)
            work = 1e-3 + _SECONDS_PER_LITERAL * done * len(landscape.energy.literal)
            return Outcome("limit", values, work=work)

        return ThreadJob(run=run, columns=landscape.columns, block_size=len(landscape.columns))

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if outcome.x is not None:
            state.offer_from_block(job.columns, outcome.x)

    def learn(self, state: State, step: Step) -> None:
        self._runs += 1
        self._barren = 0 if step.gain > 0 else self._barren + 1
