"""Priced sweeps as an operator: ever longer runs, and the solver's help where a run needs it."""

import threading

import numpy as np

from acpgnn.kernels.tableau.space import SECONDS_PER_WORK
from acpgnn.model.arrays import Floats
from acpgnn.search.execution.jobs import Job, ThreadJob
from acpgnn.search.operators.priced_jobs import (
    CompletionJob,
    PricedJob,
    UnitJob,
    completion_job,
    priced_job,
    unit_job,
)
from acpgnn.search.priced.relaxed import RelaxedModel
from acpgnn.search.priced.run import PricedRuns
from acpgnn.search.priced.stiffness import CLOSING
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import Approach, OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.search.state.stores import LpAccuracy
from acpgnn.solvers.base import Outcome

_FIRST_RUN, _GROWTH = 3.0, 5.0  # in coverings; and how much longer each later run is
_FIRST_RUN_SHARE = 0.25  # of the cores' time; a slower first run leaves no room for a longer one
# A run is the last if under so many times its length is left. It takes this share of what is.
_LAST_WITHIN, _LAST_SHARE = 3.0, 0.96
_OFFER_SECONDS = 6e-7  # of sweeps for each nonzero, between two offers of a feasible walk
# A copy of the walk is closed whenever its run has doubled, within this share of the run so far.
_FIRST_COPY, _COPY_SHARE = 3.0, 0.05
_MOST_FAILED_COPIES = 3  # in a row; then the run itself is unlikely to close
_LP_SECONDS_PER_NONZERO, _LP_SHARE = 1.5e-6, 0.2  # and the most of a run that its LP may take
_LONGEST_UNIT_JOB = 4.0  # seconds; each failure doubles the next job's


class PricedSweeps(SearchOperator):
    """Its first job finds the units. On a model that has none, it does nothing more.

    A run is feasible only at its end. So copies of the walk are closed on the way, and an
    interrupted solve keeps most of what the run had gained.
    """

    name = "priced"
    kind = OperatorKind.FIRST_SOLUTION
    approach = Approach.PRICES

    def __init__(self) -> None:
        self._runs: PricedRuns | None = None
        self._copy: PricedRuns | None = None  # that is being closed
        self._is_set_up = self._is_over = self._awaits_units = False
        self._has_gained = self._has_led = False  # on the incumbent, ever; and at a run's end
        self._values: list[float] = []  # at which the runs have ended
        self._spent = 0.0  # seconds of the present run's sweeps
        self._began, self._ends = 0.0, np.inf  # the present run, by the clock
        self._copy_due, self._seconds_until_offer, self._unit_seconds = np.inf, 0.0, 1.0
        self._incomplete: tuple[Floats, float] | None = None  # a point, and seconds for its LP
        self._lp_seconds: float | None = None
        self._failed_copies = 0

    def ready(self, state: State) -> bool:
        if not self._is_set_up:
            return not self.running
        has_work = not self._is_over or self._incomplete is not None
        return self._runs is not None and has_work and not self._awaits_units

    def untried(self, state: State) -> bool:
        """It is an approach of its own for as long as a longer run promises to lead."""
        return self.approach is Approach.PRICES

    def seconds_needed(self, state: State) -> float:
        """Its trial lasts for a first run, and once it has led, for most of the time."""
        wanted = np.inf if self._has_led else _first_run_seconds(state)
        return min(wanted, 0.9 * state.remaining) * self.untried(state)

    def progressed(self, state: State, step: Step) -> bool:
        return self._runs is not None and self.untried(state)

    def promised_gain(self, state: State) -> float:
        """The estimate can be far too good, so it counts only after a gain of some kind."""
        is_believed = self._has_gained or self._has_led or not state.incumbent.found
        if self._runs is None or not (is_believed and self.untried(state)):
            return 0.0
        # A walk that has just been freed of its first, rough solution has no telling estimate yet.
        is_young = len(self._values) < 2 and self._runs.swept < _FIRST_RUN
        if is_young and self._has_gained:
            return np.inf
        return state.incumbent.value - self._runs.estimate

    def propose(self, state: State) -> Job:
        if (runs := self._runs) is None:
            return self._set_up(state)
        if self._incomplete is not None:
            (x, seconds), self._incomplete = self._incomplete, None
            return completion_job(state, x, seconds)
        if self._unit_seconds <= _LONGEST_UNIT_JOB and len(runs.stuck_rows):
            self._awaits_units = True
            return unit_job(state, runs, self._unit_seconds)
        if runs.swept >= self._copy_due and runs.progress < CLOSING:
            self._copy_due = 2 * runs.swept
            could_gain = self.untried(state) and runs.estimate < state.incumbent.value
            if could_gain and not len(runs.stuck_rows):
                self._copy = runs.closing_copy(_COPY_SHARE * runs.swept)
        if self._copy is not None:
            return priced_job(state, self._copy, lambda: 0.0, wants_point=True)
        wants_point = self._seconds_until_offer <= 0 or not state.incumbent.found
        return priced_job(state, runs, lambda: self._progress_by_clock(state), wants_point)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if (runs := self._runs) is None:
            self._is_set_up = True
        elif isinstance(job, PricedJob):
            self._take_sweeps(state, runs, job, outcome)
        elif isinstance(job, ThreadJob):
            self._is_set_up = True
            state.statistics.note_units(runs.relaxed.units.number, len(runs.relaxed.units.linking))
            self._begin_run(state, runs, _FIRST_RUN, 0.0)
        elif outcome.status == "running":
            return
        elif isinstance(job, UnitJob):
            self._awaits_units = False
            if outcome.x is None or job.columns is None:
                self._unit_seconds *= 2
            else:
                runs.move(job.columns, outcome.x)
        elif isinstance(job, CompletionJob):
            self._lp_seconds = outcome.seconds or 2 * job.task.time_limit
            if outcome.x is not None:
                job.base[job.columns] = outcome.x
                state.incumbent.offer(job.base)
                self._values[-1] = min(self._values[-1], state.incumbent.value_of(job.base))
                self._judge(state)

    def _set_up(self, state: State) -> Job:
        seed = state.draw_seed()
        x = state.x.copy() if state.incumbent.found else np.zeros(len(state.model.cost))

        def run(_: threading.Event) -> Outcome:
            if (units := state.profile.units) is not None:
                self._runs = PricedRuns(RelaxedModel(state.model, units), x, seed)
            return Outcome("limit", work=50 * SECONDS_PER_WORK * state.profile.nonzeros)

        return ThreadJob(run=run, is_step=False)

    def _take_sweeps(
        self, state: State, runs: PricedRuns, job: PricedJob, outcome: Outcome
    ) -> None:
        state.statistics.blocks.update(tableau=job.blocks, gpu=job.gpu_blocks)
        self._seconds_until_offer -= outcome.work
        self._spent += outcome.work
        if outcome.x is not None:
            self._seconds_until_offer = _OFFER_SECONDS * state.profile.nonzeros
            if state.incumbent.value_of(outcome.x) < state.incumbent.value:
                self._has_gained = True
                state.incumbent.offer(outcome.x)
        if not self._values and runs.swept:
            is_in_time = self._spent * _FIRST_RUN / runs.swept < _first_run_seconds(state)
            self.approach = Approach.PRICES if is_in_time else Approach.SEARCH
        self._failed_copies *= outcome.x is None
        if job.runs is self._copy and (outcome.x is not None or job.runs.is_overdue):
            self._copy, self._failed_copies = None, self._failed_copies + (outcome.x is None)
            if self._failed_copies >= _MOST_FAILED_COPIES and not self._has_gained:
                self.approach = Approach.SEARCH
        has_ended = runs.is_overdue or (runs.progress >= 1 and runs.is_feasible)
        if has_ended and not (self._is_over or state.clock.closing):
            self._end_run(state, runs)

    def _progress_by_clock(self, state: State) -> float:
        """So that a run has closed by the deadline, whatever share of the time it gets."""
        return (state.elapsed - self._began) / (self._ends - self._began)

    def _begin_run(self, state: State, runs: PricedRuns, coverings: float, seconds: float) -> None:
        """It should take `seconds`. If no longer run could follow, it takes all the time left."""
        left = _LAST_SHARE * state.remaining
        if state.profile.mixed and (lp_seconds := self._expected_lp(state)) < _LP_SHARE * left:
            left -= 1.2 * lp_seconds
        self._began = state.elapsed
        self._ends = self._began + state.clock.mode.allowed(max(left, 0.1))
        self._copy, self._copy_due, self._spent = None, _FIRST_COPY, 0.0
        is_last = state.clock.mode.by_clock and left < _LAST_WITHIN * seconds
        # After two runs its own prices are better than the LP's, which ignore integrality.
        lp = state.stores.relaxation if len(self._values) < 2 else None
        duals = lp.duals if lp and lp.accuracy in (LpAccuracy.MODERATE, LpAccuracy.EXACT) else None
        runs.begin(np.inf if is_last else coverings, duals)

    def _end_run(self, state: State, runs: PricedRuns) -> None:
        x, seconds, is_feasible = runs.point(), state.elapsed - self._began, runs.is_feasible
        state.incumbent.offer(x)  # if it violates rows, `repair` may take it up
        self._values.append(state.incumbent.value_of(x) if is_feasible else np.inf)
        self._judge(state)
        lp_seconds = self._expected_lp(state)
        is_needed = not (is_feasible or state.incumbent.found)
        is_worth_lp = is_needed or lp_seconds < _LP_SHARE * max(
            self._spent, seconds * self._has_led
        )
        if state.profile.mixed and is_worth_lp and state.clock.mode.by_clock:
            self._incomplete = x, max(3 * lp_seconds, _LP_SHARE * seconds)
        self._is_over = runs.length == np.inf
        if not self._is_over:
            self._begin_run(state, runs, _GROWTH * max(runs.swept, _FIRST_RUN), _GROWTH * seconds)

    def _judge(self, state: State) -> None:
        """A longer run is promising if the last one has led, or has come half of the way.

        The first is too short to judge by, even if it has not closed.
        """
        *_, before, last = np.inf, *self._values
        behind = last - state.incumbent.value
        self._has_led = behind <= 0 or state.incumbent.source == self.name
        is_promising = self._has_led or behind < before - last or len(self._values) == 1
        self.approach = Approach.PRICES if is_promising else Approach.SEARCH

    def _expected_lp(self, state: State) -> float:
        """The seconds that the LP of the continuous variables should take."""
        return self._lp_seconds or _LP_SECONDS_PER_NONZERO * state.profile.nonzeros


def _first_run_seconds(state: State) -> float:
    return _FIRST_RUN_SHARE * state.clock.time_limit * state.workers
