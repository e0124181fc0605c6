"""The learned block search in the caller's thread, so that it can be saved and run on in two ways.

It has a solve's own sweeps, scores and passes of the network. Its clock is their counted work, so
it repeats on any machine. Only the external solver is timed.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from acpgnn.env.search import SteppedSearch, as_relaxation
from acpgnn.kernels.point import Point
from acpgnn.kernels.scores import LOGGED, Scores, drain_log
from acpgnn.kernels.tableau.space import SECONDS_PER_WORK
from acpgnn.learning.model.checkpoint import Checkpoint
from acpgnn.learning.serving.completion import finished_in_training
from acpgnn.learning.serving.engine import HostEngine, blank_outputs, engine_weights
from acpgnn.learning.serving.guidance import EngineGuidance
from acpgnn.learning.serving.operators import STAGES
from acpgnn.learning.serving.scores import ScoredChoice, score_weights
from acpgnn.learning.serving.sizes import RecentJobs
from acpgnn.learning.serving.tasks import NetworkOutcome, pass_seconds
from acpgnn.model.arrays import Floats, Ints, Singles
from acpgnn.search.operators.blocks import as_columns
from acpgnn.search.operators.sweeps import SweepRule, Sweeps
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.parts.weighted import WeightedGrowth, WeightedPasses
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State
from acpgnn.search.state.prediction import LpView

_LOG_ROWS = 2**14  # of one sweep
_EXPLORING = 0.15  # so that the blocks which the scores would drop get labels too


class Saved(NamedTuple):
    point: Point
    value: float
    seconds: float  # of the search that led here
    history: Singles | None
    readouts: list[Singles]


@dataclass
class Run:
    """After each job: the seconds and the gain so far, and the scores' rows of `LOGGED`."""

    times: list[float] = field(default_factory=lambda: [0.0])
    gains: list[float] = field(default_factory=lambda: [0.0])
    rows: list[Singles] = field(default_factory=list)
    recent: RecentJobs = field(default_factory=RecentJobs)
    blocks: int = 0

    def mean_gain(self, seconds: float) -> float:
        """Over the time until then, as in the primal integral."""
        return float(np.interp(np.linspace(0, seconds, 65), self.times, self.gains).mean())


class _LoggingChoice(ScoredChoice):
    def __init__(self, guidance: EngineGuidance, weights: tuple[Singles, Singles] | None) -> None:
        super().__init__(guidance, weights)
        self.dropped: list[Singles] = []

    def keep_log(self) -> None:
        log = np.zeros(_LOG_ROWS * len(LOGGED), np.float32)
        self.of_sweeps, self.of_steps = (
            each._replace(log=log, exploring=_EXPLORING) for each in (self.of_sweeps, self.of_steps)
        )

    def is_worth(self, state: State, block: Ints) -> bool:
        self.dropped.append(drain_log(self.of_steps))
        return super().is_worth(state, block)


class InlineSearch:
    """Without a checkpoint, its blocks are those of `lp-guided`."""

    def __init__(
        self, state: State, lp: LpView | None, checkpoint: Checkpoint | None, logs: bool = False
    ) -> None:
        self.state, self._lp, self._logs = state, lp, logs
        self.seconds = self._pass_seconds = state.clock.began = 0.0
        state.clock.timer = lambda: self.seconds
        state.stores.relaxation = lp and as_relaxation(state, lp)
        self._engine = HostEngine(checkpoint) if checkpoint else None
        self._weights = score_weights(engine_weights(checkpoint)) if checkpoint else None
        outputs = blank_outputs(checkpoint, state.model) if checkpoint else []
        self.guidance = EngineGuidance(lambda _: outputs)
        self.guidance.outputs = outputs
        self.guidance.follow(state, None)
        self._listeners = [*state.incumbent.listeners], [*state.step_listeners]
        self._choice = _LoggingChoice(self.guidance, self._weights)

    def decode(self) -> None:
        """Offer the network's own start."""
        if self._engine is not None:
            _, x = self._engine.decode(self.state.model, self._lp, STAGES, np.inf)
            self.state.incumbent.offer(finished_in_training(self.state.model, x))

    def save(self) -> Saved:
        incumbent, history = self.state.incumbent, self._choice.history
        return Saved(
            Point(*map(np.copy, incumbent.point)), incumbent.value, self.seconds,
            None if history is None else history.copy(), [*map(np.copy, self.guidance.outputs)],
        )  # fmt: skip

    def restore(self, saved: Saved) -> None:
        state, self.seconds = self.state, saved.seconds
        state.incumbent.go_back(Point(*map(np.copy, saved.point)), saved.value)
        state.incumbent.listeners = [*self._listeners[0]]
        state.step_listeners = [*self._listeners[1]]
        self._choice = _LoggingChoice(self.guidance, self._weights)
        self._choice.history = None if saved.history is None else saved.history.copy()
        for output, kept in zip(self.guidance.outputs, saved.readouts, strict=True):
            output[:] = kept

    def sweep(self, rule: SweepRule, seconds: float, least_jobs: int = 1) -> Run:
        state, passes = self.state, WeightedPasses(self.guidance, self._engine is not None)
        sweeps = Sweeps(passes, rule=rule, scores=self._choice.sweep_scores)

        def job(run: Run) -> None:
            job, before = sweeps.job(state, idle=True), state.incumbent.value
            took = job.run(state.clock.stop).work
            assert job.swept is not None
            self.seconds += took
            sweeps.absorb(state, job, took)
            gain = before - state.incumbent.value
            figures = gain, took, took, took, None, job.blocks
            step = Step(
                self.seconds, state.objective, job.k, job.block_size, "optimal", "", *figures
            )
            state.record(step)
            run.recent.add(job.swept, took)
            run.rows.append(drain_log(self._choice.of_sweeps))
            run.blocks += job.blocks

        return self._run(job, seconds, least_jobs)

    def step(
        self,
        solver: SteppedSearch,
        partition: Partition | None,
        k: float,
        seconds: float,
        least_jobs: int = 1,
    ) -> Run:
        """Single blocks, which by default are grown."""
        state, choice, k = self.state, self._choice, max(round(k), 1)
        partition = partition or WeightedGrowth(self.guidance, self._engine is not None)

        def job(run: Run) -> None:
            began, expected = time.monotonic(), self.guidance.usual_seconds
            block = as_columns(choice.pick(state, partition, k), state)
            result = solver.solve_block(block, state.draw_seed(), keep=True)
            self.seconds += time.monotonic() - began
            figures = result.gain, result.seconds, result.seconds, result.seconds, block
            step = Step(self.seconds, state.objective, k, len(block), result.status, "", *figures)
            state.record(step)
            run.recent.add_step(step)
            solved = _labelled(choice.of_steps, result.gain, result.seconds - expected)
            run.rows.append(np.concatenate([*choice.dropped, solved]))
            choice.dropped, run.blocks = [], run.blocks + 1

        return self._run(job, seconds, least_jobs)

    def _run(self, job: Callable[[Run], None], seconds: float, least_jobs: int) -> Run:
        run, began, value = Run(), self.seconds, self.state.incumbent.value
        while run.times[-1] < seconds or len(run.times) <= least_jobs:
            self._read_if_due()
            if len(run.times) == 1 and self._logs and self._engine:
                self._choice.begin(self.state)
                self._choice.keep_log()
            job(run)
            run.times.append(self.seconds - began)
            run.gains.append(value - self.state.incumbent.value)
        return run

    def _read_if_due(self) -> None:
        state, guidance = self.state, self.guidance
        earned = guidance.share_of_use * guidance.used_seconds
        if self._engine and guidance.stale and earned >= self._pass_seconds:
            guidance.asked()
            x: Floats = state.x.copy()
            took = pass_seconds(self._engine.observe(state.model, self._lp, x, guidance.outputs))
            self._pass_seconds = took if guidance.version else took / 3
            self.seconds += took
            guidance.answered(state, NetworkOutcome("optimal"))


def _labelled(scores: Scores, gain: float, more_seconds: float) -> Singles:
    """The rows of the block that was chosen, which hold the work that was expected of it."""
    rows = drain_log(scores)
    rows[:, -2] = gain / scores.unit
    rows[:, -1] = np.maximum(rows[:, -1] + more_seconds / SECONDS_PER_WORK, 1)
    return rows
