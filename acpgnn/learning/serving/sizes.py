"""k by our size head: from the pace of the last blocks, the setting that suits the time left."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from acpgnn.kernels.sweep import Swept
from acpgnn.kernels.tableau.space import MOST_COLUMNS
from acpgnn.learning.data.observation import RECENT_STEPS
from acpgnn.learning.data.search_features import REACH, Pace, run_features
from acpgnn.learning.serving.guidance import EngineGuidance
from acpgnn.model.arrays import Floats
from acpgnn.search.parts.k_rules import OutcomeK
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State

_SMALLEST_BLOCK = 12
# A search that gains mostly does so early, and spends the rest on the proof.
_PATIENCE = 3.0


class RecentJobs:
    def __init__(self) -> None:
        self._jobs: deque[tuple[float, ...]] = deque(maxlen=RECENT_STEPS)

    def __len__(self) -> int:
        return len(self._jobs)

    def add(self, swept: Swept, seconds: float) -> None:
        counts = swept.freed, seconds, swept.gaining, swept.blocks - swept.finished
        means = swept.too_large > 0, swept.branching / swept.work
        self._jobs.append((swept.blocks, *counts, *means))

    def add_step(self, step: Step) -> None:
        swept = Swept(1, step.block_size, step.gain > 0, step.status == "optimal", 0, step.gain, 1)
        self.add(swept, step.effort)

    def pace(self, state: State, chance: float) -> Pace:
        (blocks, *counts), jobs = np.sum(self._jobs, 0)[:5], np.mean(self._jobs, 0)[5:]
        left = (state.clock.time_limit - state.clock.now) * state.workers
        whole = state.columns.movable_count, left, chance
        return Pace._make([*np.divide(counts, blocks), *whole, *jobs])


class SizeOutputs:
    """The head: the logarithm of the best size, for single blocks and for a sweep's."""

    def __init__(self, guidance: EngineGuidance, weights: Mapping[str, np.ndarray]) -> None:
        self._guidance, self._bias = guidance, weights["size_change.bias"]
        self._weight = weights["size_change.weight"]
        # Labels for one solver teach nothing of the other.
        self.is_trained = [bool(row.any()) for row in self._weight]

    def __call__(self, state: State, recent: RecentJobs) -> Floats:
        pace = recent.pace(state, self._guidance.mean_chance)
        changes: Floats = REACH * np.tanh(self._weight @ run_features(np, pace) + self._bias)
        return math.log(pace.size) + changes


class LearnedK:
    allows_sweeps = True

    def __init__(self, outputs: SizeOutputs) -> None:
        self._outputs, self._recent = outputs, RecentJobs()
        self._plain = None if outputs.is_trained[0] else OutcomeK()

    def sweep_rule(self, first_size: float) -> "LearnedSize | None":
        return LearnedSize(self._outputs, first_size) if self._outputs.is_trained[1] else None

    def next_k(self, state: State, k: float, step: Step) -> float:
        if self._plain or not step.block_size:
            return self._plain.next_k(state, k, step) if self._plain else k
        if step.status != "optimal":  # for safety: each further such block would cost as much
            self._recent = RecentJobs()
        self._recent.add_step(step)
        most = math.inf if step.status == "optimal" else math.log(step.block_size) - REACH
        return k_for_size(step, min(self._outputs(state, self._recent)[0], most))


class HeldSize:
    """A rule for sweeps that keeps its size."""

    def __init__(self, log_size: float) -> None:
        self.patience, self.recent = _PATIENCE, RecentJobs()
        self._hold(log_size)

    def trial(self, state: State) -> Floats:
        return self.setting

    def learn(self, state: State, trial: Floats, swept: Swept, seconds: float) -> None:
        self.recent.add(swept, seconds)

    def _hold(self, log_size: float) -> None:
        size = np.clip(log_size, math.log(_SMALLEST_BLOCK), math.log(MOST_COLUMNS))
        self.setting = np.array([size, np.inf])


class LearnedSize(HeldSize):
    def __init__(self, outputs: SizeOutputs, first_size: float) -> None:
        super().__init__(math.log(first_size))
        self._outputs = outputs

    def learn(self, state: State, trial: Floats, swept: Swept, seconds: float) -> None:
        super().learn(state, trial, swept, seconds)
        self._hold(self._outputs(state, self.recent)[1])


def k_for_size(step: Step, log_size: float) -> float:
    """By the size that the block really had, so that any partition's k can follow."""
    return step.k * math.exp(min(max(math.log(step.block_size) - log_size, -1), 1))
