"""The network's last word on a search, as the loop's thread holds it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import logit

from acpgnn.kernels.model import Model
from acpgnn.learning.data.observation import NEVER
from acpgnn.learning.data.search_features import USUAL_CHANCE
from acpgnn.learning.serving.tasks import NetworkOutcome, Pass, SharedPass
from acpgnn.model.arrays import Floats, Ints, Singles
from acpgnn.search.parts.weighted import lp_chances
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State

# Later passes may take this part of the time of the steps that go by them, and more once those have
# used the chances up. On auction and knapsacks, blocks then gain little until the next pass.
_SHARE_OF_USE, _SHARE_AFTER_COVERING = 0.12, 0.7


class Guidance(ABC):
    """Before the network's first answer, it guides as `lp-guided` does."""

    def __init__(self) -> None:
        self.version = 0  # how often the network has answered
        self.stale = True  # whether the search has moved on since it was last asked
        self.used_seconds = 0.0  # since then, by steps that went by it
        self.usual_seconds = 0.02  # of one of them
        self.is_used_up = False  # they have covered the model, and have begun to fail
        self._freed = 0  # by them
        self._operator: str | None = None  # whose they are, if there are several
        self.history: tuple[Ints, ...] = ()  # when each variable was last freed, and changed

    @property
    def share_of_use(self) -> float:
        return _SHARE_AFTER_COVERING if self.is_used_up else _SHARE_OF_USE

    @abstractmethod
    def next_pass(self, state: State) -> Pass: ...

    @abstractmethod
    def __call__(self, state: State) -> Floats | Singles:
        """Each variable's chance to change."""

    def logits(self, state: State, k: float) -> Floats:
        odds: Floats = logit(np.clip(self(state), 1e-6, 1 - 1e-6))
        return odds

    def follow(self, state: State, operator: str | None) -> None:
        """From the first pass on. Only the steps of `operator`, if there is one, count as use."""
        if not self.history:
            self.history = tuple(np.full((2, len(state.model.cost)), NEVER, np.int32))
            state.incumbent.listeners.append(partial(self._changed, state))
            state.step_listeners.append(partial(self._stepped, state))
            self._operator = operator

    def goes_by_it(self, step: Step) -> bool:
        return self._operator in (None, step.operator)

    def asked(self) -> None:
        self.stale, self.used_seconds, self.is_used_up, self._freed = False, 0.0, False, 0

    def answered(self, state: State, outcome: NetworkOutcome) -> None:
        self.version += 1
        state.statistics.network_answered(outcome.device)

    def _changed(self, state: State, columns: Ints) -> None:
        self.history[1][columns], self.stale = len(state.trace), True

    def _stepped(self, state: State, step: Step) -> None:
        if step.block is not None:
            self.history[0][step.block] = len(state.trace) - 1
        if self.goes_by_it(step):
            self.used_seconds += step.effort
            self._freed += step.block_size * step.blocks
            self.is_used_up |= step.gain == 0 and self._freed >= state.columns.movable_count
            if step.block is not None:
                self.usual_seconds += 0.1 * (step.effort - self.usual_seconds)


class EngineGuidance(Guidance):
    """Our network's. Its worker writes the outputs into shared memory, and nobody locks: a block
    that is scored in between merely gets a mixture of two good scores."""

    def __init__(self, blank: Callable[[Model], list[Singles]]) -> None:
        """`blank` makes the arrays that a pass writes."""
        super().__init__()
        self._blank, self.mean_chance = blank, USUAL_CHANCE
        self._pass: SharedPass | None = None
        self.outputs: list[Singles] = []

    def next_pass(self, state: State) -> Pass:
        if self._pass is None:
            blank = self._blank(state.model)
            region = state.shared.add(each.ravel() for each in blank)
            self._pass = SharedPass(state.shared.x, region, tuple(each.shape for each in blank))
            self.outputs = self._pass.mapped()
        return self._pass

    def answered(self, state: State, outcome: NetworkOutcome) -> None:
        super().answered(state, outcome)
        self.mean_chance = float(self.outputs[0][:, 0].sum()) / state.columns.movable_count

    def __call__(self, state: State) -> Floats | Singles:
        return self.outputs[0][:, 0] if self.version else lp_chances(state)
