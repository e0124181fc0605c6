"""One solve, from settings to a checked result."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.errors import InputError
from acpgnn.feasibility import check
from acpgnn.lifetime import usable_cores
from acpgnn.methods import SINGLE_WORKER_METHODS, Plan, make_plan
from acpgnn.problem import Problem
from acpgnn.result import Improvement, Result, Status
from acpgnn.search.loop import Loop
from acpgnn.search.pool import Pool
from acpgnn.search.protocols import Observer
from acpgnn.search.starts import start_repair
from acpgnn.search.state import State
from acpgnn.settings import Method, Settings, validated
from acpgnn.solvers import require_solver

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
    device: str = "auto",
    callback: Callable[[Improvement], object] | None = None,
) -> Result:
    """Search for `time_limit` seconds of wall-clock time and return the best solution, checked.

    NaN in `start` marks a value to fill in. `callback` is called on each improvement. Ctrl-C
    ends the search early, with `interrupted` set in the result.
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
    alone = settings.method in SINGLE_WORKER_METHODS
    workers = settings.workers or (1 if alone else len(usable_cores()))
    pool = Pool(settings.solver)
    with _stop_on_signals() as stop:
        try:
            pool.warm_up(1 if settings.method == "solver" else workers)
            state = State(
                problem,
                settings.time_limit,
                settings.seed,
                solver=settings.solver,
                workers=workers,
                repeatable=workers == 1 and settings.iterations is not None,
                began=began,
            )
            loop = Loop(state, pool, observers, stop, settings.iterations)
            _search(state, loop, make_plan(state, settings), start)
        finally:
            last_events = pool.close()
        loop.finish(last_events)
        return _result(state, stop.is_set())


def _search(state: State, loop: Loop, plan: Plan, start: ArrayLike | None) -> None:
    if (state.model.lower > state.model.upper).any():
        state.proof = "infeasible"  # an integer column with no integer between its bounds
        return
    if start is not None:
        _adopt(state, loop, start)
    if state.point is None and plan.start is not None:
        first = plan.start.first_solution(state)
        if first is not None:
            state.offer(np.nan_to_num(_as_point(state, first)))
    for stage in plan.stages:
        loop.run(stage)


def _adopt(state: State, loop: Loop, start: ArrayLike) -> None:
    given = _as_point(state, start)
    unset = np.isnan(given)
    x = np.where(unset, 0.0, given)
    verdict = check(state.problem, x)
    if not verdict.feasible:
        what = "partial or infeasible" if unset.any() else "infeasible"
        _log.warning("the start is %s (%s); repairing it", what, verdict.violations[0])
    state.offer(x)
    for stage in start_repair(state, np.flatnonzero(unset).astype(np.int32)):
        loop.run(stage)


def _as_point(state: State, values: ArrayLike) -> np.ndarray:
    count = state.problem.num_columns
    try:
        point = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        point = np.zeros(0)
    if point.shape != (count,) or np.isinf(point).any():
        raise InputError(f"a start must be {count} finite numbers, one for each variable")
    return point


def _result(state: State, interrupted: bool) -> Result:
    status: Status = "unknown"
    x, objective = None, None
    if state.proof is not None:
        status = "infeasible" if state.proof == "infeasible" else "unbounded"
    elif state.point is not None:
        verdict = check(state.problem, state.point.x)
        if verdict.feasible:
            x, objective = state.point.x, verdict.objective
            status = "optimal" if state.is_optimal else "feasible"
        else:
            _log.warning("the best point fails the final check: %s", verdict.violations[0])
    bound = min(state.bound, state.value)
    return Result(
        status,
        x,
        objective,
        state.in_model_sense(bound) if np.isfinite(bound) and state.proof is None else None,
        state.elapsed,
        tuple(state.trace),
        tuple(state.history),
        interrupted,
    )


@contextmanager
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
