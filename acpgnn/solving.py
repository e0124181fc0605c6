"""One solve, from settings to a checked result."""

import contextlib
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.display import Display, sentence
from acpgnn.errors import AcpgnnError, InputError, described
from acpgnn.interop import convert
from acpgnn.io.schema import validated
from acpgnn.kernels import loading
from acpgnn.methods import (
    SINGLE_WORKER_METHODS,
    Plan,
    kernels_of,
    make_plan,
    own_operators,
    resolve,
)
from acpgnn.model.arrays import Floats
from acpgnn.model.feasibility import check
from acpgnn.model.problem import Problem, as_point, given_column_names
from acpgnn.runtime.lifetime import core_count
from acpgnn.runtime.memory import available_memory
from acpgnn.runtime.stopping import Stop, stop_on_signals
from acpgnn.runtime.waiting import OutOfTimeError
from acpgnn.search.conclusion import conclude
from acpgnn.search.journal import Journal, overview_of
from acpgnn.search.loop import Loop
from acpgnn.search.operators.referee import ExactTrial
from acpgnn.search.operators.whole import able_solver
from acpgnn.search.pace import pace_for
from acpgnn.search.parts.protocols import Neighbourhood, Observer, Operator, Partition
from acpgnn.search.pool import Pool
from acpgnn.search.races import start_repair
from acpgnn.search.result import Ending, Improvement, Result
from acpgnn.search.seats import Seat
from acpgnn.search.state import State
from acpgnn.search.stopping import Rules
from acpgnn.settings import Method, Settings
from acpgnn.solvers import require_solver

_WORKER_BYTES = 2**28  # an estimate for a worker with its solver and a large block
_log = logging.getLogger("acpgnn")


def solve(
    problem: Any,
    time_limit: float = 60.0,
    *,
    method: str | Method = "auto",
    solver: str = "highs",
    workers: int | None = None,
    seed: int = 0,
    start: ArrayLike | Mapping[str, float] | None = None,
    k: int | None = None,
    epsilon: float | None = None,
    patience: int | None = None,
    step_fraction: float | None = None,
    iterations: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    module: str | None = None,
    device: str = "auto",
    callback: Callable[[Improvement], object] | None = None,
    gap: float | None = None,
    target: float | None = None,
    stall: float | None = None,
    stop: threading.Event | None = None,
    operators: Sequence[Operator | Neighbourhood | Partition | str] | None = None,
    verbose: bool = False,
) -> Result:
    """Search for `time_limit` seconds of wall-clock time and return the best solution, checked.

    `problem` is a `Problem`, a file's path, or a gurobipy, PySCIPOpt or highspy model. `start` is
    a point or a mapping from names; what is NaN or missing is filled in. `callback` is called on
    each improvement.

    The search ends early at a relative `gap`, at a `target` objective, after `stall` seconds
    without a gain, when the event `stop` is set, or on Ctrl-C; `stopped_by` in the result says
    which. An exception that ends the search carries the result so far as its attribute `result`.
    """
    settings = validated(
        Settings,
        {
            "time_limit": time_limit,
            "method": method,
            "solver": solver,
            "workers": workers,
            "seed": seed,
            "k": k,
            "epsilon": epsilon,
            "patience": patience,
            "step_fraction": step_fraction,
            "iterations": iterations,
            "checkpoint": checkpoint,
            "module": module,
            "device": device,
            "gap": gap,
            "target": target,
            "stall": stall,
            "operators": operators,
        },
    )
    if stop is not None and not callable(getattr(stop, "is_set", None)):
        raise InputError(f"stop takes a threading.Event, not {stop!r}")
    given = convert(problem)
    first = given.point(start) if isinstance(start, Mapping) else start
    first = given.start if first is None else first
    observers: list[Observer] = [_Callback(callback)] if callback else []
    with Display(sys.stdout if verbose else None, settings.time_limit) as display:
        try:
            result = run(given.problem, settings, first, [*observers, display], stop)
        except Exception as error:
            if isinstance(so_far := getattr(error, "result", None), Result):
                error.result = replace(so_far, _names=given.names)  # type: ignore[attr-defined]
            raise
    display.close(result)
    if verbose:
        print(sentence(result), flush=True)
    return replace(result, _names=given.names)


def run(
    problem: Problem,
    settings: Settings,
    start: ArrayLike | None = None,
    observers: Sequence[Observer] = (),
    request: threading.Event | None = None,
) -> Result:
    """The clock starts once the kernels are ready. Setting `request` ends the search."""
    require_solver(settings.solver)
    method, own = resolve(settings.method), own_operators(settings)
    given = None if start is None else as_point(problem, start, "a start")
    alone = settings.method in SINGLE_WORKER_METHODS
    workers = settings.workers or (1 if alone else _default_workers())
    journal = Journal(overview_of(problem, workers, settings.solver))
    journal.ran_on("cpu" if settings.device == "auto" else settings.device)
    if problem.num_columns == 0:
        return _without_search(problem, np.zeros(0), time.monotonic(), journal, "proof")
    with stop_on_signals(request) as stop, Pool(settings.solver) as pool:
        repairs = loading.BLOCKS if given is not None else ()
        loading.load([*kernels_of(method, journal.overview), *repairs], stop)
        began = time.monotonic()
        try:
            if stop.is_set():  # the kernels may not be there
                raise OutOfTimeError
            pool.warm_up(1 if settings.method == "solver" else workers)
            state = State(
                problem,
                settings.time_limit,
                settings.seed,
                solver=settings.solver,
                workers=workers,
                pace=pace_for(workers, settings.iterations),
                shared=pool.shared,
                began=began,
                stop=stop,
                journal=journal,
            )
        except OutOfTimeError:
            ending: Ending = "stop" if stop.is_set() else "time_limit"
            return _signed(_without_search(problem, given, began, journal, ending), stop)
        rules = Rules(settings.gap, settings.target, settings.stall, settings.iterations)
        loop = Loop(state, pool, observers, rules)
        try:
            _search(state, loop, make_plan(state, settings, method, own), given)
            ending = loop.ending or "exhausted"
            loop.finish()
            loop.notify()
        except Exception as error:
            pool.stop_work(state.remaining)
            with contextlib.suppress(AttributeError):  # a user's own exception may be frozen
                error.result = _concluded(state, "error", stop)  # type: ignore[attr-defined]
            raise
        result = _concluded(state, ending, stop)
    if settings.checkpoint is not None and (why := journal.overview.why_no_gnn):
        _log.warning("the network of %s was not used: %s", settings.checkpoint, why)
    return result


def run_or_fail(
    problem: Problem,
    settings: Settings,
    start: ArrayLike | None = None,
    observers: Sequence[Observer] = (),
) -> tuple[Result, AcpgnnError | None]:
    """As `run`, but an error that comes with a solution is returned beside it."""
    try:
        return run(problem, settings, start, observers), None
    except Exception as error:
        result = getattr(error, "result", None)
        if result is None or result.x is None:
            raise
        failure = AcpgnnError(f"the search ended early: {described(error)}")
        failure.__cause__ = error
        return result, failure


def _concluded(state: State, ending: Ending, stop: Stop) -> Result:
    settled = state.is_claimed or state.is_unbounded
    why = (
        "the model was settled before the network had answered"
        if settled
        else "the run was too short for it, or it failed"
    )
    _close(state.journal, None if state.stores.prediction is not None else why)
    result = replace(conclude(state, ending), _names=given_column_names(state.problem))
    return _signed(result, stop)


def _close(journal: Journal, why_no_gnn: str | None) -> None:
    """Fill in what was still open when the run ended."""
    overview = journal.overview
    journal.note(
        presolve=overview.presolve or "not used, since the run ended first",
        gnn_used=why_no_gnn is None,
        why_no_gnn=why_no_gnn and (overview.why_no_gnn or why_no_gnn),
    )


def _signed(result: Result, stop: Stop) -> Result:
    """Tell a signal from the user's own request."""
    by_signal = stop.signalled and result.stopped_by == "stop"
    ending = "signal" if by_signal else result.stopped_by
    return replace(result, interrupted=stop.signalled, stopped_by=ending)


def _default_workers() -> int:
    return max(1, min(core_count(), available_memory() // _WORKER_BYTES))


def _search(state: State, loop: Loop, plan: Plan, given: Floats | None) -> None:
    if (state.model.lower > state.model.upper).any():
        state.offer_bound(np.inf)  # an integer column with no integer between its bounds
        return
    if able_solver(state) != state.solver:
        _log.warning(
            "CP-SAT takes only bounded integers in rows that scale to whole numbers; "
            "HiGHS solves what it cannot"
        )
    if given is not None:
        _adopt(state, given)
    loop.run([Seat(ExactTrial())], essential=False)
    if given is not None:
        for stage in start_repair(state, np.flatnonzero(np.isnan(given)).astype(np.int32)):
            loop.run(stage, plan.essential)
    if state.point is None and plan.start is not None and not state.is_settled:
        try:
            if (first := plan.start.first_solution(state)) is not None:
                state.offer(np.nan_to_num(as_point(state.problem, first, "a start")))
        except OutOfTimeError:
            return
        except Exception as error:
            loop.failures.note("the constructed start", error, plan.essential)
    loop.notify()
    for stage in plan.stages:
        loop.run(stage, plan.essential)
    loop.run([])
    if not loop.finished and not plan.essential and loop.failures.last is not None:
        raise loop.failures.last  # no operator is left that could go on


def _adopt(state: State, given: Floats) -> None:
    x = np.nan_to_num(given)
    state.offer(x)
    if state.point is None and state.remaining > 0:
        what = "partial or infeasible" if np.isnan(given).any() else "infeasible"
        cause = "".join(check(state.problem, x).violations[:1]) or "rounding it breaks a row"
        _log.warning("the start is %s (%s); repairing it", what, cause)


def _without_search(
    problem: Problem, given: Floats | None, began: float, journal: Journal, ending: Ending
) -> Result:
    """For a model without variables, whose one point is a proof; or one not set up in the time."""
    x = None if given is None else np.nan_to_num(given)
    verdict = None if x is None else check(problem, x)
    seconds = time.monotonic() - began
    _close(journal, "there was no search")
    result = Result(
        "infeasible" if ending == "proof" else "unknown", None, None, None, seconds, (), (),
        stopped_by=ending, overview=journal.overview, _names=given_column_names(problem),
    )  # fmt: skip
    if verdict is None or not verdict.feasible:
        return result
    value = verdict.objective
    result = replace(result, status="feasible", x=x, objective=value, history=((seconds, value),))
    return replace(result, status="optimal", bound=value) if ending == "proof" else result


class _Callback:
    def __init__(self, callback: Callable[[Improvement], object]) -> None:
        self._callback = callback
        self._seen = 0

    def update(self, state: State) -> None:
        if len(state.history) > self._seen:
            self._seen = len(state.history)
            self._callback(Improvement(*state.history[-1], state.x.copy()))
