"""Annealing as a way to optimise the block of variables that appear only in clauses."""

import threading

import numpy as np

from acpgnn.arrays import Floats
from acpgnn.search.annealing.landscape import Landscape, build_landscape
from acpgnn.search.annealing.sweeps import anneal
from acpgnn.search.jobs import Job, Operator, ThreadJob
from acpgnn.search.state import State, Step
from acpgnn.solvers.base import Outcome

_TEMPERATURES = (0.45, 1.1, 0.18)  # in mean clause weights; each is tried once, briefly
_TRIAL_SWEEPS = 40
_GROWTH = 5
_MOST_SWEEPS = 2_000_000
_LAST_RUN_SHARE = 0.9  # of the remaining time; the rest is for the solvers to polish
_SECONDS_PER_VISIT = 8e-9
_FAVOURED_SHARE = 200.0


class Annealing(Operator):
    """Runs of growing length from the incumbent. The merge keeps the better parts of each.

    A long run gains nothing until it ends, so the portfolio's rates would starve it. It claims
    the cores itself while its last run paid, and falls back to a small share when it did not.
    """

    name = "annealing"
    share = _FAVOURED_SHARE

    def __init__(self) -> None:
        self._landscape: Landscape | None = None
        self._applies = True
        self._origin: Floats | None = None
        self._trials: dict[float, float] = {}
        self._sweeps = _TRIAL_SWEEPS
        self._done = 1
        self._sweep_seconds = 0.0

    def ready(self, state: State) -> bool:
        if state.point is None or not self._applies:
            return False
        if self._landscape is None or self._in_trials:
            return not self.running
        return state.repeatable or state.remaining > _TRIAL_SWEEPS * self._sweep_seconds

    @property
    def _in_trials(self) -> bool:
        return len(self._trials) < len(_TEMPERATURES)

    def propose(self, state: State) -> Job:
        model, x, seed = state.model, state.incumbent.x.copy(), state.draw_seed()
        trial = self._in_trials
        if trial:
            x = self._origin = x if self._origin is None else self._origin
            temperature, sweeps = _TEMPERATURES[len(self._trials)], _TRIAL_SWEEPS
        else:
            temperature, sweeps = min(self._trials, key=self._trials.__getitem__), self._plan(state)
        seconds = np.inf if state.repeatable else max(_LAST_RUN_SHARE * state.remaining, 1e-3)
        known = self._landscape
        # Columns outside the landscape are constants in it, and may have moved since.
        stale = known is None or (len(known.columns) < state.movable_count and not trial)

        def run(stop: threading.Event) -> Outcome:
            landscape = build_landscape(model, x, stop) if stale else known
            if landscape is None:
                self._applies = False
                return Outcome("skipped")
            self._landscape, job.columns = landscape, landscape.columns
            job.block_size = len(landscape.columns)
            values, done = anneal(landscape, x, temperature, sweeps, seconds, seed, stop)
            if trial and values is not None:
                self._trials[temperature] = float(np.sum(model.cost[landscape.columns] * values))
            self._done = max(done, 1)
            return Outcome("limit", values, work=_SECONDS_PER_VISIT * done * len(landscape.core))

        job = ThreadJob(run=run)
        return job

    def learn(self, state: State, step: Step) -> None:
        if self._landscape is None or step.status == "skipped":
            return
        self._sweep_seconds = step.effort / self._done
        if not self._in_trials and self._done > _TRIAL_SWEEPS:
            if step.gain > 0:
                self.share = _FAVOURED_SHARE
                self._sweeps = min(max(self._sweeps, _GROWTH * self._done), _MOST_SWEEPS)
            else:
                self.share = min(self.share / 2, 1.0)

    def _plan(self, state: State) -> int:
        """The next length, or all the time left if there would be no room for a longer run."""
        self._sweeps = max(self._sweeps, _GROWTH * _TRIAL_SWEEPS)
        crowded = 4 * self._sweeps * self._sweep_seconds > state.remaining
        last = crowded and self.share == _FAVOURED_SHARE and not state.repeatable
        return _MOST_SWEEPS if last else self._sweeps
