"""One solve, from settings to a checked result."""

import contextlib
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.errors import AcpgnnError, InputError, described
from acpgnn.io.schema import validated
from acpgnn.methods import SINGLE_WORKER_METHODS, Plan, has_learned_part, make_plan, resolve
from acpgnn.model.arrays import Floats
from acpgnn.model.feasibility import check
from acpgnn.model.problem import Problem
from acpgnn.runtime.lifetime import core_count
from acpgnn.runtime.memory import available_memory
from acpgnn.runtime.waiting import OutOfTimeError
from acpgnn.search.conclusion import conclude
from acpgnn.search.loop import Loop
from acpgnn.search.operators.referee import ExactTrial
from acpgnn.search.operators.whole import able_solver
from acpgnn.search.pace import pace_for
from acpgnn.search.parts.protocols import Observer
from acpgnn.search.pool import Pool
from acpgnn.search.races import start_repair
from acpgnn.search.result import Improvement, Result
from acpgnn.search.seats import Seat
from acpgnn.search.state import State
from acpgnn.settings import Method, Settings
from acpgnn.solvers import require_solver

_WORKER_BYTES = 2**28  # an estimate for a worker with its solver and a large block
_log = logging.getLogger("acpgnn")


def solve(
    problem: Problem,
    time_limit: float = 60.0,
    *,
    method: str | Method = "auto",
    solver: str = "highs",
    workers: int | None = None,
    seed: int = 0,
    start: ArrayLike | None = None,
    k: int | None = None,
    epsilon: float | None = None,
    patience: int | None = None,
    step_fraction: float | None = None,
    iterations: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    module: str | None = None,
    device: str = "auto",
    callback: Callable[[Improvement], object] | None = None,
) -> Result:
    """Search for `time_limit` seconds of wall-clock time and return the best solution, checked.

    NaN in `start` marks a value to fill in. `callback` is called on each improvement. Ctrl-C
    ends the search early, with `interrupted` set in the result. An exception that ends the search
    carries the result so far as its attribute `result`.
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
        },
    )
    return run(problem, settings, start, [_Callback(callback)] if callback else [])


def run(
    problem: Problem,
    settings: Settings,
    start: ArrayLike | None = None,
    observers: Sequence[Observer] = (),
) -> Result:
    began = time.monotonic()
    if not isinstance(problem, Problem):
        raise InputError("solve takes a Problem: use acpgnn.read(path) or acpgnn.Problem(...)")
    require_solver(settings.solver)
    method = resolve(settings.method)
    given = None if start is None else _as_point(problem, start)
    if problem.num_columns == 0:
        return _without_search(problem, np.zeros(0), began, only_point=True)
    alone = settings.method in SINGLE_WORKER_METHODS
    workers = settings.workers or (1 if alone else _default_workers())
    with _stop_on_signals() as stop, Pool(settings.solver) as pool:
        pool.warm_up(1 if settings.method == "solver" else workers)
        try:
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
            )
        except OutOfTimeError:
            return replace(_without_search(problem, given, began), interrupted=stop.is_set())
        loop = Loop(state, pool, observers, settings.iterations)
        try:
            _search(state, loop, make_plan(state, settings, method), given)
            loop.finish()
            loop.notify()
            if settings.checkpoint is not None and state.stores.prediction is None:
                why = _why_unused(state, method)
                _log.warning("the network of %s was not used: %s", settings.checkpoint, why)
        except Exception as error:
            pool.stop_work(state.remaining)
            with contextlib.suppress(AttributeError):  # a user's own exception may be frozen
                error.result = conclude(state)  # type: ignore[attr-defined]
            raise
        return conclude(state)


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


def _why_unused(state: State, method: str | Method) -> str:
    if not has_learned_part(method):
        return "the method has no learned part"
    if not state.problem.integrality.any():
        return "the model has no integer variable to decide"
    if state.is_claimed or state.is_unbounded:
        return "the model was settled before the network had answered"
    return "the run was too short for it, or it failed"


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
                state.offer(np.nan_to_num(_as_point(state.problem, first)))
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
    problem: Problem, given: Floats | None, began: float, only_point: bool = False
) -> Result:
    """For a model without variables, or one too large to be set up in the time."""
    x = None if given is None else np.nan_to_num(given)
    verdict = None if x is None else check(problem, x)
    seconds = time.monotonic() - began
    if verdict is None or not verdict.feasible:
        return Result("infeasible" if only_point else "unknown", None, None, None, seconds, (), ())
    value = verdict.objective
    result = Result("feasible", x, value, None, seconds, (), ((seconds, value),))
    return replace(result, status="optimal", bound=value) if only_point else result


def _as_point(problem: Problem, values: ArrayLike) -> Floats:
    count = problem.num_columns
    try:
        point = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        point = np.zeros(0)
    if point.shape != (count,) or np.isinf(point).any():
        raise InputError(f"a start must be {count} finite numbers, one for each variable")
    return point


@contextlib.contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    stop = threading.Event()
    on_main_thread = threading.current_thread() is threading.main_thread()
    handled = (signal.SIGINT, signal.SIGTERM) if on_main_thread else ()
    previous = [signal.signal(number, lambda *_: stop.set()) for number in handled]
    try:
        yield stop
    finally:
        for number, handler in zip(handled, previous, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class _Callback:
    def __init__(self, callback: Callable[[Improvement], object]) -> None:
        self._callback = callback
        self._seen = 0

    def update(self, state: State) -> None:
        if len(state.history) > self._seen:
            self._seen = len(state.history)
            self._callback(Improvement(*state.history[-1], state.x.copy()))
