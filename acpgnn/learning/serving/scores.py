"""The choice of blocks by our score head, which `kernels/scores.py` evaluates."""

from collections.abc import Mapping
from functools import partial
from itertools import islice

import numpy as np

from acpgnn.kernels.prices import NO_PRICES
from acpgnn.kernels.scores import (
    BLOCK_FEATURES,
    HISTORY,
    NO_SCORES,
    SCORE_WIDTH,
    Scores,
    forget_failures,
    new_scores,
    remember,
)
from acpgnn.kernels.sweep import judge
from acpgnn.kernels.tableau.space import SECONDS_PER_WORK
from acpgnn.learning.serving.guidance import EngineGuidance
from acpgnn.model.arrays import Ints, Singles
from acpgnn.search.operators.blocks import candidates_in_turn, taken
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State
from acpgnn.search.state.prediction import cost_unit, spans

_MOST_CANDIDATES = 32  # for one step
_LP_SHARE = 0.1  # of a step's usual time, for a candidate's LP


def score_weights(weights: Mapping[str, np.ndarray]) -> tuple[Singles, Singles]:
    """As the kernel takes them."""
    hidden = np.c_[weights["block_hidden.weight"], weights["block_hidden.bias"]].T
    return np.ascontiguousarray(hidden), np.c_[weights["block.weight"], weights["block.bias"]]


class ScoredChoice:
    """It draws blocks until one is worth solving. Until the network has answered, all are."""

    allows_sweeps = True

    def __init__(self, guidance: EngineGuidance, weights: tuple[Singles, Singles] | None) -> None:
        """Without weights, the summed chance decides."""
        self._guidance, self._lp_share = guidance, _LP_SHARE if weights else 0.0
        shapes = (len(BLOCK_FEATURES) + 1, SCORE_WIDTH), (2, SCORE_WIDTH + 1)
        self._weights = weights or (np.zeros(shapes[0], "f"), np.zeros(shapes[1], "f"))
        self.history: Singles | None = None
        self.of_sweeps = self.of_steps = NO_SCORES

    def sweep_scores(self, state: State) -> Scores:
        self.begin(state)
        return self.of_sweeps

    def pick(self, state: State, partition: Partition, k: int) -> Ints:
        self.begin(state)
        for block in islice(candidates_in_turn(state, partition, k), _MOST_CANDIDATES):
            if k == 1 or self.of_steps is NO_SCORES or self.is_worth(state, block):
                break
        return taken(block, partition, k)

    def is_worth(self, state: State, block: Ints) -> bool:
        work, point = self._guidance.usual_seconds / SECONDS_PER_WORK, state.incumbent.point
        with state.workspaces.borrowed() as space:
            limits = self._lp_share * work, work, state.draw_seed()
            return judge(state.model, point, space, self.of_steps, block, *limits, NO_PRICES)

    def begin(self, state: State) -> None:
        if self.of_steps is not NO_SCORES or not self._guidance.version:
            return
        model = state.model
        if self.history is None:
            self.history = np.zeros((len(model.cost), len(HISTORY)), np.float32)
        unit = cost_unit(model.cost, spans(model.lower, model.upper))
        make = partial(new_scores, self._guidance.outputs[0], self.history, self._weights, unit)
        self.of_sweeps, self.of_steps = make(), make()._replace(external=True)
        state.incumbent.listeners.append(partial(forget_failures, self.history))
        state.step_listeners.append(self._stepped)

    def _stepped(self, step: Step) -> None:
        if step.block is not None and self._guidance.goes_by_it(step):
            remember(self.of_steps, step.block, step.gain > 0, step.effort / SECONDS_PER_WORK)
