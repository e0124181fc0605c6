"""Methods as named choices of parts, and their assembly into stages of the loop."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from acpgnn.auto.factory import Options
from acpgnn.auto.table import kernels_for, operator_specs, why_no_network, why_no_presolve
from acpgnn.errors import InputError
from acpgnn.gnn.load_policy import find_accelerator, load_policy
from acpgnn.kernels import loading
from acpgnn.names import AUTO_METHODS, METHOD_NAMES
from acpgnn.runtime import plugins
from acpgnn.runtime.waiting import OutOfTimeError
from acpgnn.search.operators.blocks import CONTINUOUS_PER_BLOCK, BlockSearch
from acpgnn.search.operators.first_solution import first_solution_stage
from acpgnn.search.operators.user import as_part
from acpgnn.search.operators.whole import WholeSolver, usable_solver
from acpgnn.search.parts.choices import InTurn, RandomChoice
from acpgnn.search.parts.k_rules import FixedK, OutcomeK, PaperK, TimedK
from acpgnn.search.parts.learned import GuidedBlocks
from acpgnn.search.parts.partitions import (
    Connected,
    Consecutive,
    RandomConstraints,
    RandomVariables,
)
from acpgnn.search.parts.protocols import Start
from acpgnn.search.parts.starts import Constructed
from acpgnn.search.policy import Policy
from acpgnn.search.reporting.result import Overview
from acpgnn.search.scheduling.specs import OperatorSpec, Share, has_solution
from acpgnn.search.state import State
from acpgnn.settings import Method, MethodSettings, Settings

PRESETS = {
    "lns": Method("constructed", "variables", "in-turn", "fixed"),
    "acp": Method("constructed", "constraints", "random", "paper"),
    "acp2": Method("solver", "constraints", "random", "paper"),
    "connected": Method("constructed", "connected", "in-turn", "timed"),
    "acp-gnn": Method("gnn", "gnn", "gnn", "gnn"),
}
SINGLE_WORKER_METHODS = ("lns", "acp", "acp2", "solver")

_PART_CALLS = {
    "start": "first_solution",
    "partition": "split",
    "choice": "pick",
    "k_rule": "next_k",
}
# So few integers are often solved outright, which blocks could never prove. A quarter of the time
# limit leaves the blocks most of it where they are not. Neither is tuned.
_OUTRIGHT_DECISIONS, _OUTRIGHT_SHARE = 1000, 0.25
_GROWN_BLOCK = 1000  # decisions; a solver settles that many in hundredths of a second
_RANDOM_BLOCK = 5000  # decisions, beyond which the first k grows with the model
# The paper's p, its epsilon and its t, where the user gives none. Other blocks get less time.
_STEP_SHARE, _QUICK_STEP_SHARE, _EPSILON, _PATIENCE = 0.1, 0.03, 0.002, 3
# These keep the solver's defaults, as in the paper. All others, a user's too, share the quick ones.
_PAPER_PARTITIONS = ("constraints", "variables")


@dataclass(frozen=True)
class Plan:
    """`start` makes the first point, then the loop runs each stage until it has nothing to do."""

    start: Start | None
    stages: Iterable[list[OperatorSpec]]
    essential: bool = True  # whether the failure of one operator ends the method


def resolve(method: str | Method) -> str | Method:
    """The parts of a method; `auto`, `auto-no-gnn` and `solver` stay names."""
    if isinstance(method, Method):
        for part, builders in _builders(Settings(), None).items():
            name = getattr(method, part)
            if isinstance(name, str) and not plugins.is_reference(name) and name not in builders:
                raise InputError(f"unknown {part} {name!r}; choose from {', '.join(builders)}")
        return method
    if method in METHOD_NAMES:
        return PRESETS.get(method, method)
    if not plugins.is_reference(method):
        raise InputError(f"unknown method {method!r}; choose from {', '.join(METHOD_NAMES)}")
    own = plugins.instantiate(method)
    if isinstance(own, Method):
        return own
    parts = {part: own for part, call in _PART_CALLS.items() if hasattr(own, call)}
    if not parts:
        raise InputError(f"{method!r} has none of {', '.join(_PART_CALLS.values())}")
    return replace(PRESETS["acp"], **parts)


def may_use_policy(settings: MethodSettings) -> bool:
    method = settings.method
    return has_learned_part(PRESETS.get(method, method) if isinstance(method, str) else method)


def has_learned_part(method: str | Method) -> bool:
    """Of a method that has been resolved."""
    return "gnn" in vars(method).values() if isinstance(method, Method) else method == "auto"


def user_operators(settings: MethodSettings) -> list[Any]:
    if settings.operators and settings.method not in AUTO_METHODS:
        raise InputError(f"operators of your own join only {' and '.join(AUTO_METHODS)}")
    if settings.emphasis and settings.method in (*AUTO_METHODS, "solver"):
        raise InputError(f"emphasis is for a method with one block search, not {settings.method}")
    return [as_part(given) for given in settings.operators or ()]


def kernels_of(method: str | Method, overview: Overview) -> Sequence[str]:
    """The modules that a resolved method may call."""
    if method in AUTO_METHODS:
        return kernels_for(overview)
    if has_learned_part(method):
        return loading.DIVES + loading.PROFILE
    return loading.POINTS if method == "solver" else loading.BLOCKS


def make_plan(
    state: State, settings: Settings, method: str | Method, own: Sequence[Any] = ()
) -> Plan:
    """`method` and `own` are those of the settings, resolved."""
    if not has_learned_part(method):
        state.statistics.note(why_no_gnn="the method has no learned part")
    elif not state.problem.integrality.any():
        state.statistics.note(why_no_gnn="the model has no integer variable to decide")
    if method not in AUTO_METHODS:
        state.statistics.note(presolve="not used, since the method has none")
    if method == "solver":
        solver = WholeSolver(usable_solver(state), threads=state.workers, counted=True)
        return Plan(None, [[OperatorSpec(solver)]])
    if isinstance(method, str):
        policy = _policy(state, settings, required=False) if method == "auto" else None
        accelerator = cache(lambda: find_accelerator(settings.device))
        options = Options(settings.k, settings.step_fraction, policy, accelerator, own)
        if policy is not None and state.problem.integrality.any():
            state.statistics.note(why_no_gnn=why_no_network(state, policy))
        return Plan(Constructed(), _auto_stages(state, options), essential=False)
    return _plan_from_parts(state, settings, method)


def _auto_stages(state: State, options: Options) -> Iterator[list[OperatorSpec]]:
    """The table reads the whole model, and so waits until the start has been reported."""
    with contextlib.suppress(OutOfTimeError):
        table, why = state.clock.in_time(
            lambda: (operator_specs(state, options), why_no_presolve(state))
        )
        state.statistics.note(presolve=why and f"not used, since {why}")
        for spec in table[len(table) - len(options.own) :]:  # a row each, even if never called
            state.statistics.calls[spec.operator.name] = 0
        yield table


def _plan_from_parts(state: State, settings: Settings, method: Method) -> Plan:
    learned = [part for part in _PART_CALLS if getattr(method, part) == "gnn"]
    policy = _policy(state, settings, required=True) if learned else None
    parts = {part: _build(part, getattr(method, part), settings, policy) for part in _PART_CALLS}
    grown = method.partition in ("connected", "gnn")
    as_in_paper = method.partition in _PAPER_PARTITIONS
    share = settings.step_fraction or (_STEP_SHARE if as_in_paper else _QUICK_STEP_SHARE)
    step_seconds = share * state.clock.time_limit
    search = BlockSearch(
        settings.method if settings.method in PRESETS else "blocks",
        parts["partition"],
        parts["choice"],
        parts["k_rule"],
        settings.k or _first_k(state, method, grown),
        step_seconds if settings.step_fraction else max(step_seconds, 1.0),
        emphasis=settings.emphasis or ("default" if as_in_paper else "quick"),
        least_continuous=CONTINUOUS_PER_BLOCK if grown else None,
    )

    stages: list[list[OperatorSpec]] = []
    small = len(state.columns.decisions) <= _OUTRIGHT_DECISIONS or not state.columns.integer.any()
    if small and settings.iterations is None:
        stages.append(
            [_solver_for(state, _OUTRIGHT_SHARE * state.clock.time_limit, keep_going=False)]
        )
    if method.start == "solver" and not stages:
        stages.append([_solver_for(state, step_seconds, keep_going=True)])
    stages.append(first_solution_stage(state))
    stages.append([OperatorSpec(search)])
    if policy is not None and (network_operator := policy.network_operator(state, learned)):
        stages[-1].insert(0, OperatorSpec(network_operator, Share(100.0)))  # it rations itself
    elif policy is not None:
        state.statistics.note(
            why_no_gnn="the run is too short for it; the scores and k use only the run's history"
        )
    return Plan(parts["start"], stages)


def _policy(state: State, settings: Settings, required: bool) -> Policy:
    return load_policy(state, settings.checkpoint, settings.module, settings.device, required)


def _solver_for(state: State, seconds: float, keep_going: bool) -> OperatorSpec:
    """The whole problem for `seconds`; with `keep_going`, longer if it has no solution yet."""

    def until(s: State) -> bool:
        return s.elapsed > seconds and (has_solution(s) or not keep_going)

    return OperatorSpec(WholeSolver(usable_solver(state)), until=until)


def _first_k(state: State, method: Method, grown: bool) -> int:
    """A variable is freed by any of its rows, so below their number a block is nearly all."""
    if grown:
        return max(2, len(state.columns.decisions) // _GROWN_BLOCK)
    problem = state.problem
    rows_per_column = problem.matrix.nnz / problem.num_columns
    least = 2 if method.partition == "variables" else int(np.ceil(rows_per_column))
    return max(
        2,
        min(least, problem.num_rows),
        int(least * (len(state.columns.decisions) / _RANDOM_BLOCK) ** 0.3),
    )


def _build(part: str, choice: Any, settings: Settings, policy: Policy | None) -> Any:
    if plugins.is_reference(choice):
        choice = plugins.instantiate(choice)
    if not isinstance(choice, str):
        if not hasattr(choice, _PART_CALLS[part]):
            raise InputError(f"a {part} needs a method named {_PART_CALLS[part]}: {choice!r}")
        return choice() if isinstance(choice, type) else choice
    return _builders(settings, policy)[part][choice]()


def _builders(settings: Settings, policy: Policy | None) -> dict[str, dict[str, Callable[[], Any]]]:
    epsilon = _EPSILON if settings.epsilon is None else settings.epsilon
    return {
        "start": {"constructed": Constructed, "solver": lambda: None, "gnn": Constructed},
        "partition": {
            "constraints": RandomConstraints,
            "variables": RandomVariables,
            "connected": Connected,
            "consecutive": Consecutive,
            "gnn": GuidedBlocks,
        },
        "choice": {
            "random": RandomChoice,
            "in-turn": InTurn,
            "gnn": lambda: policy and policy.choice(),
        },
        "k_rule": {
            "fixed": FixedK,
            "paper": lambda: PaperK(epsilon, settings.patience or _PATIENCE),
            "timed": TimedK,
            "outcome": OutcomeK,
            "gnn": lambda: policy and policy.k_rule(),
        },
    }
