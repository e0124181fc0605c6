"""A user's module as guidance: beside the search, or in lockstep with it."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.special import expit

from acpgnn.kernels.model import Model
from acpgnn.learning.data.observation import (
    INCUMBENTS,
    Progress,
    Question,
    recent_steps,
)
from acpgnn.learning.model.interface import SEARCH_OUTPUTS, Traits
from acpgnn.learning.serving.guidance import Guidance
from acpgnn.learning.serving.tasks import ModulePass, NetworkOutcome, Pass
from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.lp.views import best_lp_view
from acpgnn.search.operators.blocks import best_block, candidate_blocks, taken
from acpgnn.search.operators.guided import first_guided_k
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.parts.weighted import lp_chances
from acpgnn.search.policy import NETWORK
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State
from acpgnn.search.state.prediction import LpView

CANDIDATES = 8  # for one step; as in the environment
_SHARE_FOR_GROWTH, _SHARE_FOR_STEPS = 1 / 3, 1.0  # of the time of the steps that go by it
_MOST_STEPS_AHEAD = 4  # whose candidates one pass scores
_LP_SHARE = 0.1  # of the time limit, at most, if the search has no LP to offer

Answerer = Callable[[Model, LpView | None, Question], NetworkOutcome]


class ModuleGuidance(Guidance):
    """The module runs in the network's worker. No step waits: each goes by its last answer."""

    def __init__(self, traits: Traits) -> None:
        super().__init__()
        self._outputs = tuple(name for name in traits.outputs if name in SEARCH_OUTPUTS)
        each_step = self._outputs != ("destroy",) and not traits.allows_sweeps
        self._each_step = each_step or traits.selection != "grow"
        self._answers: dict[str, Floats] = {}
        self._incumbent = np.zeros(0)  # as of the last step
        self._changed_since: list[Ints] = []
        self._undone: deque[tuple[Ints, Floats]] = deque(maxlen=INCUMBENTS - 1)  # newest first
        self._k = 0.0
        self._picks: list[Partition] = []  # since it was last asked
        self._candidates: list[Ints] = []
        self._best: deque[Ints] = deque()

    @property
    def share_of_use(self) -> float:
        return _SHARE_FOR_STEPS if self._each_step else _SHARE_FOR_GROWTH

    def follow(self, state: State, operator: str | None) -> None:
        self._incumbent = self._incumbent if self.history else state.x.copy()
        super().follow(state, operator)

    def next_pass(self, state: State) -> Pass:
        picks, self._picks, k = self._picks, [], self._present_k(state)
        count = CANDIDATES * min(len(picks), _MOST_STEPS_AHEAD)
        self._candidates = candidate_blocks(state, picks[-1], round(k), count) if picks else []
        # A change of k is about the steps so far, so there must be some.
        unasked = {"score": not picks, "change_k": not state.trace}
        names = tuple(name for name in self._outputs if not unasked.get(name))
        return ModulePass(self._question(state, k, names, self._candidates))

    def answered(self, state: State, outcome: NetworkOutcome) -> None:
        self._answers = dict(outcome.answers)
        if (scores := self._answers.get("score")) is not None:
            best = scores.reshape(-1, CANDIDATES).argmax(1) + np.arange(0, len(scores), CANDIDATES)
            self._best = deque(self._candidates[number] for number in best)
        if self._answers:
            super().answered(state, outcome)

    def __call__(self, state: State) -> Floats:
        logits = self._answer("destroy", state, self._present_k(state))
        return lp_chances(state) if logits is None else expit(logits)

    def logits(self, state: State, k: float) -> Floats:
        logits = self._answer("destroy", state, k)
        return np.zeros(len(state.x)) if logits is None else logits

    def pick(self, state: State, partition: Partition, k: int) -> Ints:
        self._picks.append(partition)
        self._k = k
        block = self._best.popleft() if self._best else candidate_blocks(state, partition, k, 1)[0]
        return taken(block, partition, k)

    def log_block_size(self, state: State, k: float) -> float:
        size = self._answer("predict_size", state, k)
        assert size is not None
        return float(size[0].clip(0, np.log(state.columns.movable_count)))

    def k_logits(self, state: State, k: float) -> Floats | None:
        """Each answer is given once, or k would run on while the module has not seen it move."""
        logits = self._answer("change_k", state, k)
        self._answers.pop("change_k", None)
        return None if logits is None else logits[0]

    def _answer(self, name: str, state: State, k: float) -> Floats | None:
        return self._answers.get(name)

    def _present_k(self, state: State) -> float:
        return self._k or first_guided_k(state)

    def _question(
        self, state: State, k: float, names: tuple[str, ...], blocks: Sequence[Ints]
    ) -> Question:
        incumbents = [state.x.copy()]
        for columns, values in self._undone:
            incumbents.append(incumbents[-1].copy())
            incumbents[-1][columns] = values
        remaining = max(1 - state.clock.now / state.clock.time_limit, 0.0)
        seconds = remaining * state.clock.time_limit * state.workers
        progress = Progress(len(state.trace), k, remaining, recent_steps(state.trace), seconds)
        return Question(names, incumbents, [each.copy() for each in self.history], progress, blocks)

    def _changed(self, state: State, columns: Ints) -> None:
        super()._changed(state, columns)
        self._changed_since.append(columns)

    def _stepped(self, state: State, step: Step) -> None:
        super()._stepped(state, step)
        if self.goes_by_it(step):
            self._k, self.stale = step.k, True
        if self._changed_since:
            columns, self._changed_since = np.concatenate(self._changed_since), []
            self._undone.appendleft((columns, self._incumbent[columns]))
            self._incumbent[columns] = state.x[columns]


class LockstepGuidance(ModuleGuidance):
    """The module runs in the loop's thread, and is asked at each step, as in the environment."""

    def __init__(self, traits: Traits, answerer: Answerer) -> None:
        super().__init__(traits)
        self._answerer, self._due = answerer, 0.0
        self._lp: LpView | None = None
        self.version = 1

    def __call__(self, state: State) -> Floats:
        began, chances = time.monotonic(), super().__call__(state)
        rest = (time.monotonic() - began) / _SHARE_FOR_GROWTH * state.clock.mode.by_clock
        self._due = time.monotonic() + rest
        return chances

    def logits(self, state: State, k: float) -> Floats:
        self.version += 1
        return super().logits(state, k)

    def pick(self, state: State, partition: Partition, k: int) -> Ints:
        return best_block(state, partition, k, CANDIDATES, partial(self._answer, "score", state, k))

    def _answer(self, name: str, state: State, k: float, blocks: Sequence[Ints] = ()) -> Floats:
        if not self.history:
            self.follow(state, None)
            self._lp = _lp_of(state)
        began = time.monotonic()
        outcome = self._answerer(state.model, self._lp, self._question(state, k, (name,), blocks))
        state.statistics.called(NETWORK, time.monotonic() - began)
        state.statistics.network_answered(outcome.device)
        return outcome.answers[name]

    def _stepped(self, state: State, step: Step) -> None:
        super()._stepped(state, step)
        if time.monotonic() >= self._due:  # growth then asks again
            self.version, self._due = self.version + 1, np.inf


def _lp_of(state: State) -> LpView | None:
    if (known := state.stores.relaxation) is not None:
        return LpView(known.x, known.reduced_cost, known.duals)
    seconds = min(_LP_SHARE * state.clock.time_limit, state.remaining)
    return best_lp_view(state.model, state.clock.mode.allowed(seconds))
