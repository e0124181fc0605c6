"""Algorithm 1 of the paper: partition, pick a block, optimise it, adjust k."""

from collections.abc import Callable

import numpy as np

from acpgnn.errors import InputError
from acpgnn.kernels.growth import spread
from acpgnn.kernels.subproblem import extract
from acpgnn.model.arrays import Ints
from acpgnn.search.jobs import Job, Operator, SolverJob
from acpgnn.search.parts.protocols import Choice, KRule, Partition
from acpgnn.search.state import State, Step
from acpgnn.solvers.base import Profile, Task

CONTINUOUS_PER_BLOCK = 20_000
_BRIEF_SECONDS = 0.25


class BlockSearch(Operator):
    """With `least_continuous`, that many tied continuous columns or more are freed with a block."""

    def __init__(
        self,
        name: str,
        partition: Partition,
        choice: Choice,
        k_rule: KRule,
        k: float,
        step_seconds: float,
        *,
        profile: Profile = "default",
        least_continuous: int | None = None,
        when: Callable[[State], bool] = lambda _: True,
    ) -> None:
        self.name = name
        self.k = k
        self.misses = 0  # iterations since its last gain
        self._partition = partition
        self._choice = choice
        self._k_rule = k_rule
        self._step_seconds = step_seconds
        self._profile = profile
        self._least_continuous = least_continuous
        self._when = when
        self._last_seconds = np.inf

    def ready(self, state: State) -> bool:
        return state.point is not None and state.movable_count > 0 and self._when(state)

    def propose(self, state: State) -> Job:
        self.k = min(max(self.k, 1), max(state.movable_count, state.problem.num_rows))
        k = round(self.k)
        block = _as_columns(self._choice.pick(state, self._partition, k), state)
        if self._least_continuous is not None and len(state.decisions) < state.movable_count:
            extra = max(self._least_continuous, 3 * len(block))
            block = spread(state.model, state.scratch, block, state.continuous, extra)
        subproblem = extract(state.model, state.incumbent, state.scratch, block)
        start = state.incumbent.x[subproblem.columns]
        whole = len(block) >= state.movable_count == state.movable[block].sum()
        seconds = state.within_time(self.step_seconds(state))
        seed, profile = state.draw_seed(), self.profile(state)
        return SolverJob(
            task=Task(subproblem.milp, seconds, start, seed, profile, proving=bool(whole)),
            solver=state.solver,
            columns=subproblem.columns,
            k=k,
            brief=self.brief(state),
            block_size=len(block),
            constant=state.value - float(np.sum(subproblem.milp.cost * start)) if whole else None,
        )

    def brief(self, state: State) -> bool:
        """Queued blocks see an older incumbent, which is harmless only if they rarely meet."""
        apart = self.k >= 10 * state.workers and not state.repeatable
        return apart and self._profile == "quick" and self._last_seconds < _BRIEF_SECONDS

    def step_seconds(self, state: State) -> float:
        return self._step_seconds

    def profile(self, state: State) -> Profile:
        return self._profile

    def learn(self, state: State, step: Step) -> None:
        if step.status == "unbounded":
            state.claims.unbounded = True  # the block's ray starts at a solution of the model
        self._last_seconds = step.seconds
        self.misses = 0 if step.gain > 0 else self.misses + 1
        self.k = self._k_rule.next_k(state, self.k, step)


def _as_columns(block: Ints, state: State) -> Ints:
    """Parts may be anyone's, and the kernels check no index."""
    columns = np.asarray(block)
    if columns.size == 0:
        return np.zeros(0, np.int32)
    count = len(state.model.cost)
    indices = columns.ndim == 1 and columns.dtype.kind in "iu"
    if not indices or columns.min() < 0 or columns.max() >= count:
        raise InputError(f"a block must be a list of variable indices from 0 to {count - 1}")
    ordered = np.sort(columns.astype(np.int32))
    return ordered[np.concatenate([[True], ordered[1:] != ordered[:-1]])]
