"""One solve, from settings to a checked result."""

import contextlib
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.auto.selection import members
from acpgnn.batches.pool import gpus_for_run
from acpgnn.display import Display, sentence
from acpgnn.errors import AcpgnnError, InputError, described, within_system_limits
from acpgnn.interop.converted import Converted
from acpgnn.io.models import given_model
from acpgnn.io.schema import validated
from acpgnn.kernels import loading
from acpgnn.methods import SINGLE_WORKER_METHODS, block_solver_of, has_learned_part, has_steps
from acpgnn.model.arrays import Floats
from acpgnn.model.feasibility import check
from acpgnn.model.problem import Problem, as_point, given_column_names
from acpgnn.plans import Loaded, kernels_of, load_method, make_plan, with_module, worker_modules
from acpgnn.runtime.descriptors import most_workers
from acpgnn.runtime.lifetime import core_count
from acpgnn.runtime.memory import available_memory
from acpgnn.runtime.stopping import Stop, stop_on_signals
from acpgnn.runtime.streams import ForgivingStream
from acpgnn.runtime.waiting import OutOfTimeError
from acpgnn.search.execution.jobs import SolverJob
from acpgnn.search.execution.pool import Pool
from acpgnn.search.final_status import final_result
from acpgnn.search.loop import Loop
from acpgnn.search.operators.first_solution import start_repairs
from acpgnn.search.operators.verifier import ExactFirst
from acpgnn.search.operators.whole import usable_solver
from acpgnn.search.parts.protocols import Neighbourhood, Observer, Operator, Partition
from acpgnn.search.policy import NETWORK
from acpgnn.search.polish import polish
from acpgnn.search.reporting.result import Ending, Improvement, Result
from acpgnn.search.reporting.statistics import RunStatistics, overview_of
from acpgnn.search.scheduling.specs import OperatorSpec
from acpgnn.search.scheduling.stopping import StoppingRules
from acpgnn.search.state import State
from acpgnn.search.state.clock import clock_mode_for
from acpgnn.settings import Method, Settings
from acpgnn.solvers import require_solver
from acpgnn.solvers.options import require_accepted, trial_task

_WORKER_BYTES = 2**28  # an estimate for a worker with its solver and a large block
_WORKER_START_SECONDS = 0.5  # the least that a worker needs before the network can begin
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
    verbose: bool | TextIO = False,
    absolute_gap: float | None = None,
    emphasis: str | None = None,
    trace_blocks: bool = False,
    only_operators: Sequence[str] | None = None,
    exclude_operators: Sequence[str] | None = None,
    block_solver: str | None = None,
    selection: str | None = None,
    solver_options: Mapping[str, bool | int | float | str] | None = None,
) -> Result:
    """Search for a fixed time, and return the best solution, checked against the model.

    Args:
        problem: A `Problem`, a file's path, or a gurobipy, PySCIPOpt or highspy model.
        time_limit: Seconds of wall-clock time, or infinity for no limit.
        method: A name from docs/methods.md, or a `Method` made of parts.
        solver: `highs`, `scip`, `gurobi` or `cp-sat`: the external solver.
        workers: How many cores to use. By default `auto` takes all that memory allows.
        seed: For all random choices.
        start: A point, or a mapping from names. What is NaN or missing is filled in. It takes the
            place of the starts that a library's model holds.
        k: The first number of blocks.
        epsilon: The paper's relative gain, below which a step counts as a failure.
        patience: The paper's t: after so many failures in a row, k falls.
        step_fraction: The paper's p: one block's share of the time limit.
        iterations: Stop after so many. With one worker the run is then repeatable.
        checkpoint: A trained policy, in place of the shipped one.
        module: The class whose weights the checkpoint holds, as `file.py:Class`, if it is yours.
        device: `auto`, `cpu`, or CUDA devices such as `cuda:0`.
        callback: Called with each `Improvement`, in the calling thread.
        gap: Stop at this relative gap to the bound.
        target: Stop at an objective this good.
        stall: Stop after so many seconds without a gain.
        stop: Stop when this event is set.
        operators: Operators, neighbourhoods or partitions of your own, to join `auto`'s.
        verbose: True for a log on standard output, or a text stream for it.
        absolute_gap: Stop at this distance from the bound.
        emphasis: The solver's settings for a block, `quick` or `default`.
        trace_blocks: Keep each step's variables in the trace, as `Step.block`.
        only_operators: Of `auto`'s own, run only these and their helpers: see `operator_names`.
        exclude_operators: Leave these out. Here too a group's name stands for its operators.
        block_solver: `tableau` for our own solver of small blocks, `external` for `solver`, or
            `auto` for each where it pays. That is the default, except in the paper's methods.
            `gpu` is `auto` with GPUs required, which otherwise take blocks only where they pay.
        selection: How a policy's logits become a block: `grow`, `sample` or `greedy`. By default
            the policy says.
        solver_options: Parameters of `solver` for its blocks, by that solver's own names.

    Returns:
        The result, whose `stopped_by` says what ended the search. Ctrl-C ends it and returns.
        SIGTERM ends it too, and is then passed on to your handler, or to the default one.

    Raises:
        InputError: If the model or an argument cannot be used.
        AcpgnnError: If a solver, a device or a package is missing or fails. Any exception that
            ends a search carries the result so far as its attribute `result`.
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
            "absolute_gap": absolute_gap,
            "emphasis": emphasis,
            "trace_blocks": trace_blocks,
            "only_operators": only_operators,
            "exclude_operators": exclude_operators,
            "block_solver": block_solver,
            "selection": selection,
            "solver_options": solver_options,
        },
    )
    if stop is not None and not callable(getattr(stop, "is_set", None)):
        raise InputError(f"stop takes a threading.Event, not {stop!r}")
    given = given_model(problem)
    first = given.point(start) if isinstance(start, Mapping) else start
    starts = given.starts if first is None else [first]
    observers: list[Observer] = [_Callback(callback)] if callback else []
    stream: Any = verbose if hasattr(verbose, "write") else sys.stdout
    log: Any = ForgivingStream(stream) if verbose else None
    with stop_on_signals(stop, pass_on_sigterm=True) as stopping:
        with Display(log, settings.time_limit) as display:
            try:
                result = _refuted(given, settings) or run(
                    given.problem, settings, stopping, starts, [*observers, display]
                )
            except Exception as error:
                if isinstance(so_far := getattr(error, "result", None), Result):
                    error.result = replace(so_far, _names=given.names)  # type: ignore[attr-defined]
                raise
        display.close(result)
        if log is not None:
            print(sentence(result), file=log, flush=True)
            if log.failure:
                _log.warning("the log could not be written: %s", log.failure)
    return replace(result, _names=given.names)


def _refuted(given: Converted, settings: Settings) -> Result | None:
    """The result for a library's model whose bounds cross."""
    if given.contradiction is None:
        return None
    statistics = RunStatistics(overview_of(given.problem, settings.workers or 1, settings.solver))
    result = _without_search(given.problem, [], time.monotonic(), statistics, "proof")
    return replace(result, reason=given.contradiction)


@within_system_limits("the search")
def run(
    problem: Problem,
    settings: Settings,
    stop: Stop,
    starts: Sequence[ArrayLike] = (),
    observers: Sequence[Observer] = (),
) -> Result:
    """The clock starts once the solver, the kernels and the user's code are loaded.

    Setting `stop` ends the search.
    """
    require_solver(settings.solver)
    loaded = load_method(settings)
    method, block_solver = loaded.method, block_solver_of(settings)
    given = [as_point(problem, start, "a start") for start in starts]
    alone = settings.method in SINGLE_WORKER_METHODS
    workers = _affordable(settings.workers or (1 if alone else _default_workers()))
    statistics = RunStatistics(overview_of(problem, workers, settings.solver))
    statistics.ran_on("cpu" if settings.device == "auto" else settings.device)
    if problem.num_columns == 0:
        return _without_search(problem, [np.zeros(0)], time.monotonic(), statistics, "proof")
    opening_gpus = gpus_for_run(block_solver, settings.device, settings.time_limit, stop)
    with opening_gpus as gpus, Pool(settings.solver) as pool:
        repairs = loading.BLOCKS if given else ()
        in_workers = worker_modules(method, statistics.overview)
        pool.preload(in_workers)  # beside this process's own loading
        loading.load([*kernels_of(method, statistics.overview, block_solver), *repairs], stop)
        pool.preload(in_workers, stop)  # again, for the kernels that had to be compiled
        loaded = with_module(loaded, settings, lambda job: pool.run_alone(job, stop))
        if settings.solver_options:
            trial = SolverJob(task=trial_task(settings.solver_options), solver=settings.solver)
            require_accepted(pool.run_alone(trial, stop))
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
                block_solver=block_solver,
                workers=workers,
                mode=clock_mode_for(workers, settings.iterations),
                shared=pool.shared,
                began=began,
                stop=stop,
                statistics=statistics,
            )
        except OutOfTimeError:
            ending: Ending = "stop" if stop.is_set() else "time_limit"
            return _signed(_without_search(problem, given, began, statistics, ending), stop)
        state.solver_options = settings.solver_options or {}
        state.traces_blocks = bool(settings.trace_blocks)
        state.sweeps, state.gpus = block_solver != "external" and not has_steps(settings), gpus
        rules = StoppingRules(
            settings.gap,
            settings.target,
            settings.stall,
            settings.iterations,
            settings.absolute_gap,
        )
        loop = Loop(state, pool, observers, rules)
        try:
            _search(state, loop, settings, loaded, given)
            ending = loop.ending or "exhausted"
            loop.finish()
            polish(state)
            loop.notify()
        except Exception as error:
            pool.stop_work(state.remaining)
            with contextlib.suppress(AttributeError):  # a user's own exception may be frozen
                error.result = _concluded(state, "error", stop)  # type: ignore[attr-defined]
            raise
        finally:
            loop.close()
        result = _concluded(state, ending, stop)
    _warn_of_idle_operators(settings, result)
    if block_solver == "gpu" and not statistics.blocks["gpu"] and ending != "proof":
        _log.warning("no block was solved on a GPU, which takes only the sweeps of a large model")
    asked_for = isinstance(method, Method) and has_learned_part(method) and ending != "proof"
    if (settings.checkpoint is not None or asked_for) and (why := statistics.overview.why_no_gnn):
        source = settings.checkpoint or "the shipped policy"
        _log.warning("the network of %s was not used: %s", source, why)
    return result


def _warn_of_idle_operators(settings: Settings, result: Result) -> None:
    ran = {row.name for row in result.operators}
    idle = [name for name in settings.only_operators or () if ran.isdisjoint(members(name))]
    if idle and result.stopped_by != "proof":
        why = "it does not apply to this model, or what it waits for never came"
        _log.warning("selected but never run: %s; %s", ", ".join(idle), why)


def run_or_fail(
    problem: Problem,
    settings: Settings,
    start: ArrayLike | None = None,
    observers: Sequence[Observer] = (),
) -> tuple[Result, AcpgnnError | None]:
    """As `run`, for the commands: a signal only ends the search, and an error that comes with a
    solution is returned beside it."""
    try:
        with stop_on_signals() as stop:
            return run(problem, settings, stop, [] if start is None else [start], observers), None
    except Exception as error:
        result = getattr(error, "result", None)
        if result is None or result.x is None:
            raise
        failure = AcpgnnError(f"the search ended early: {described(error)}")
        failure.__cause__ = error
        return result, failure


def _concluded(state: State, ending: Ending, stop: Stop) -> Result:
    _close(state.statistics, _why_no_prediction(state, ending))
    result = replace(final_result(state, ending), _names=given_column_names(state.problem))
    return _signed(result, stop)


def _why_no_prediction(state: State, ending: Ending) -> str | None:
    statistics = state.statistics
    if state.stores.prediction is not None or statistics.has_answer:
        return None
    if NETWORK in statistics.errors:
        return f"it failed: {statistics.errors[NETWORK]}"
    if state.proof.is_claimed or state.proof.is_unbounded:
        return "the model was settled before the network had answered"
    if not statistics.calls[NETWORK]:
        awaited = "its turn" if state.incumbent.found else "a first solution"
        return f"the run was too short: the network was still waiting for {awaited}"
    seconds = f"it had run for {statistics.seconds[NETWORK]:.1f} s"
    if ending == "time_limit" and statistics.seconds[NETWORK] < _WORKER_START_SECONDS:
        return f"the run was too short: {seconds} when the time limit came"
    if ending == "time_limit":
        return f"it was too slow: {seconds} when the time limit came"
    return f"the run was stopped early, when {seconds}"


def _close(statistics: RunStatistics, why_no_gnn: str | None) -> None:
    """Fill in what was still open when the run ended."""
    overview = statistics.overview
    statistics.note(
        presolve=overview.presolve or "not used, since the run ended first",
        tableau_blocks=statistics.blocks["tableau"],
        gpu_blocks=statistics.blocks["gpu"],
        external_blocks=statistics.blocks["external"],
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


def _affordable(workers: int) -> int:
    if workers > (most := most_workers()):
        _log.warning("using %d of %d workers, since `ulimit -n` allows no more", most, workers)
    return min(workers, most)


def _search(
    state: State, loop: Loop, settings: Settings, loaded: Loaded, starts: list[Floats]
) -> None:
    if starts:
        _adopt(state, starts)
    plan = make_plan(state, settings, loaded, bool(starts) and not state.incumbent.found)
    if (state.model.lower > state.model.upper).any():
        state.proof.offer_bound(np.inf)  # an integer column with no integer between its bounds
        return
    if usable_solver(state) != state.solver:
        _log.warning(
            "CP-SAT takes only bounded integers in rows that scale to whole numbers; "
            "HiGHS solves what it cannot"
        )
    loop.run([OperatorSpec(ExactFirst())], essential=False)
    repairs = start_repairs([] if state.incumbent.found else starts)
    if repairs and settings.iterations == 0:  # the run would end at any other first solution
        loop.run(repairs, plan.essential)
    if not state.incumbent.found and plan.start is not None and not state.proof.is_settled:
        try:
            if (first := plan.start.first_solution(state)) is not None:
                state.incumbent.offer(np.nan_to_num(as_point(state.problem, first, "a start")))
        except OutOfTimeError:
            return
        except Exception as error:
            state.statistics.errors["start"] = described(error)
            loop.failures.note("the constructed start", error, plan.essential)
    loop.notify()
    for stage in plan.stages:
        loop.run([*repairs, *stage], plan.essential)
    loop.run([])
    if not loop.finished and not plan.essential and loop.failures.last is not None:
        raise loop.failures.last  # no operator is left that could go on


def _adopt(state: State, starts: list[Floats]) -> None:
    for given in starts:
        state.incumbent.offer(x := np.nan_to_num(given))
    if not state.incumbent.found and state.remaining > 0:
        what = "partial or infeasible" if np.isnan(given).any() else "infeasible"
        cause = "".join(check(state.problem, x).violations[:1]) or "rounding it breaks a row"
        _log.warning("the start is %s (%s); repairing it", what, cause)


def _without_search(
    problem: Problem, starts: list[Floats], began: float, statistics: RunStatistics, ending: Ending
) -> Result:
    """For a model without variables, whose one point is a proof; or one not set up in the time."""
    solutions = [x for x in map(np.nan_to_num, starts) if check(problem, x).feasible]
    seconds = time.monotonic() - began
    _close(statistics, "there was no search")
    result = Result(
        "infeasible" if ending == "proof" else "unknown", None, None, None, seconds, (), (),
        stopped_by=ending, overview=statistics.overview, _names=given_column_names(problem),
    )  # fmt: skip
    if not solutions:
        return result
    x = (max if problem.maximize else min)(solutions, key=problem.objective)
    value = problem.objective(x)
    result = replace(result, status="feasible", x=x, objective=value, history=((seconds, value),))
    return replace(result, status="optimal", bound=value) if ending == "proof" else result


class _Callback:
    def __init__(self, callback: Callable[[Improvement], object]) -> None:
        self._callback = callback
        self._seen = 0

    def update(self, state: State) -> None:
        if len(state.incumbent.history) > self._seen:
            self._seen = len(state.incumbent.history)
            self._callback(Improvement(*state.incumbent.history[-1], state.x.copy()))
