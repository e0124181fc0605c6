"""Methods as named choices of parts, and their assembly into stages of the loop."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acpgnn.auto import portfolio
from acpgnn.errors import InputError
from acpgnn.gnn import open_guide
from acpgnn.runtime import plugins
from acpgnn.search.guidance import Guide, GuidedBlocks, LearnedK, ScoredChoice
from acpgnn.search.jobs import Operator
from acpgnn.search.operators.blocks import CONTINUOUS_PER_BLOCK, BlockSearch
from acpgnn.search.operators.whole import WholeSolver
from acpgnn.search.parts.choices import InTurn, RandomChoice
from acpgnn.search.parts.k_rules import FixedK, OutcomeK, PaperK, TimedK
from acpgnn.search.parts.partitions import (
    Connected,
    Consecutive,
    RandomConstraints,
    RandomVariables,
)
from acpgnn.search.parts.protocols import Start
from acpgnn.search.parts.starts import Constructed, first_solution_race, has_solution
from acpgnn.search.state import State
from acpgnn.settings import Method, Settings, Tuning

PRESETS = {
    "lns": Method("constructed", "variables", "in-turn", "fixed"),
    "acp": Method("constructed", "constraints", "random", "paper"),
    "acp2": Method("solver", "constraints", "random", "paper"),
    "connected": Method("constructed", "connected", "in-turn", "timed"),
    "acp-gnn": Method("gnn", "gnn", "gnn", "gnn"),
}
METHOD_NAMES = ("auto", "auto-no-gnn", "solver", *PRESETS)
SINGLE_WORKER_METHODS = ("lns", "acp", "acp2", "solver")

_PART_CALLS = {
    "start": "first_solution",
    "partition": "split",
    "choice": "pick",
    "k_rule": "next_k",
}
_OUTRIGHT_DECISIONS = 1000
_GROWN_BLOCK = 1000
_RANDOM_BLOCK = 5000


@dataclass(frozen=True)
class Plan:
    """`start` makes the first point, then the loop runs each stage until it has nothing to do."""

    start: Start | None
    stages: list[list[Operator]]
    essential: bool = True  # whether the failure of one operator ends the method


def resolve(method: str | Method) -> str | Method:
    """The parts of a method; `auto`, `auto-no-gnn` and `solver` stay names."""
    if isinstance(method, Method):
        for part, makers in _makers(Settings(), None).items():
            name = getattr(method, part)
            if isinstance(name, str) and not plugins.is_reference(name) and name not in makers:
                raise InputError(f"unknown {part} {name!r}; choose from {', '.join(makers)}")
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


def may_use_policy(tuning: Tuning) -> bool:
    method = tuning.method
    if isinstance(method, Method):
        return "gnn" in vars(method).values()
    return method in ("auto", "acp-gnn")


def make_plan(state: State, settings: Settings, method: str | Method) -> Plan:
    """`method` is that of the settings, resolved."""
    if method == "solver":
        return Plan(None, [[WholeSolver(state.solver, threads=state.workers, counted=True)]])
    if isinstance(method, str):
        guide = None
        if method == "auto":
            guide = open_guide(state, settings.checkpoint, settings.device, required=False)
        operators = portfolio(state, guide, settings.k, settings.step_fraction)
        return Plan(Constructed(), [operators], essential=False)
    return _plan_from_parts(state, settings, method)


def _plan_from_parts(state: State, settings: Settings, method: Method) -> Plan:
    learned = [part for part in _PART_CALLS if getattr(method, part) == "gnn"]
    guide = (
        open_guide(state, settings.checkpoint, settings.device, required=True) if learned else None
    )
    parts = {part: _build(part, getattr(method, part), settings, guide) for part in _PART_CALLS}
    grown = method.partition in ("connected", "gnn")
    share = settings.step_fraction or (0.03 if grown else 0.1)
    step_seconds = share * state.time_limit
    search = BlockSearch(
        settings.method if settings.method in PRESETS else "blocks",
        parts["partition"],
        parts["choice"],
        parts["k_rule"],
        settings.k or _first_k(state, method, grown),
        step_seconds if settings.step_fraction else max(step_seconds, 1.0),
        profile="quick" if grown else "default",
        least_continuous=CONTINUOUS_PER_BLOCK if grown else None,
    )

    stages: list[list[Operator]] = []
    small = len(state.decisions) <= _OUTRIGHT_DECISIONS or not state.integer.any()
    if small and settings.iterations is None:
        stages.append([_solver_for(state, state.time_limit / 4, keep_going=False)])
    if method.start == "solver" and not stages:
        stages.append([_solver_for(state, step_seconds, keep_going=True)])
    stages.append(first_solution_race(state))
    if guide is not None:
        guide.configure(round_predictions="start" in learned, refresh=learned != ["start"])
    stages.append([search] if guide is None else [guide, search])
    return Plan(parts["start"], stages)


def _solver_for(state: State, seconds: float, keep_going: bool) -> WholeSolver:
    """The whole problem for `seconds`; with `keep_going`, longer if it has no solution yet."""

    def until(s: State) -> bool:
        return s.elapsed > seconds and (has_solution(s) or not keep_going)

    return WholeSolver(state.solver, until=until)


def _first_k(state: State, method: Method, grown: bool) -> int:
    if grown:
        return max(2, len(state.decisions) // _GROWN_BLOCK)
    problem = state.problem
    rows_per_column = problem.matrix.nnz / problem.num_columns
    least = 2 if method.partition == "variables" else int(np.ceil(rows_per_column))
    return max(
        2, min(least, problem.num_rows), int(least * (len(state.decisions) / _RANDOM_BLOCK) ** 0.3)
    )


def _build(part: str, choice: Any, settings: Settings, guide: Guide | None) -> Any:
    if plugins.is_reference(choice):
        choice = plugins.instantiate(choice)
    if not isinstance(choice, str):
        if not hasattr(choice, _PART_CALLS[part]):
            raise InputError(f"a {part} needs a method named {_PART_CALLS[part]}: {choice!r}")
        return choice() if isinstance(choice, type) else choice
    return _makers(settings, guide)[part][choice]()


def _makers(settings: Settings, guide: Any) -> dict[str, dict[str, Callable[[], Any]]]:
    epsilon = 0.002 if settings.epsilon is None else settings.epsilon
    return {
        "start": {"constructed": Constructed, "solver": lambda: None, "gnn": Constructed},
        "partition": {
            "constraints": RandomConstraints,
            "variables": RandomVariables,
            "connected": Connected,
            "consecutive": Consecutive,
            "gnn": lambda: GuidedBlocks(guide),
        },
        "choice": {"random": RandomChoice, "in-turn": InTurn, "gnn": lambda: ScoredChoice(guide)},
        "k_rule": {
            "fixed": FixedK,
            "paper": lambda: PaperK(epsilon, settings.patience or 3),
            "timed": TimedK,
            "outcome": OutcomeK,
            "gnn": lambda: LearnedK(guide),
        },
    }
