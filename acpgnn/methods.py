"""Methods as named choices of parts."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from acpgnn.auto.selection import Selection
from acpgnn.errors import InputError
from acpgnn.names import AUTO_METHODS, METHOD_NAMES
from acpgnn.runtime import plugins
from acpgnn.search.operators.user import as_part
from acpgnn.search.parts.choices import InTurn, RandomChoice
from acpgnn.search.parts.k_rules import FixedK, GainShareK, OutcomeK, PaperK, TimedK
from acpgnn.search.parts.neighbourhoods import RandomDecisions, Rins
from acpgnn.search.parts.partitions import (
    Connected,
    Consecutive,
    RandomConstraints,
    RandomUnits,
    RandomVariables,
)
from acpgnn.search.parts.starts import Constructed
from acpgnn.search.parts.weighted import WeightedGrowth
from acpgnn.search.policy import Policy
from acpgnn.settings import Method, MethodSettings, Settings

PRESETS = {
    "lns": Method("constructed", "variables", "in-turn", "fixed"),
    "acp": Method("constructed", "constraints", "random", "paper"),
    "acp2": Method("solver", "constraints", "random", "paper"),
    "connected": Method("constructed", "connected", "in-turn", "timed"),
    "acp-gnn": Method("gnn", "gnn", "gnn", "gnn"),
    "adaptive-random": Method("constructed", "integers", "random", "outcome"),
    "rins": Method("constructed", "rins", "random", "outcome"),
    "lp-guided": Method("constructed", "lp-guided", "random", "gain-share"),
}
SINGLE_WORKER_METHODS = (
    "lns",
    "acp",
    "acp2",
    "solver",
    "adaptive-random",
    "rins",
    "local-branching",
    "lb-relax",
)

_PAPERS, _WITHOUT_BLOCKS = ("lns", "acp", "acp2"), ("solver", "local-branching")

PART_CALLS = {
    "start": "first_solution",
    "partition": "split",
    "choice": "pick",
    "k_rule": "next_k",
}
_LEARNED = ("gnn", "chance")  # the parts that need the network
_EPSILON, _PATIENCE = 0.002, 3  # the paper's epsilon and its t, where the user gives none


def resolve(method: str | Method) -> str | Method:
    """The parts of a method; one that is not made of parts stays a name."""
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
    parts = {part: own for part, call in PART_CALLS.items() if hasattr(own, call)}
    if not parts:
        raise InputError(f"{method!r} has none of {', '.join(PART_CALLS.values())}")
    return replace(PRESETS["acp"], **parts)


def may_use_policy(settings: MethodSettings) -> bool:
    method = settings.method
    return has_learned_part(PRESETS.get(method, method) if isinstance(method, str) else method)


def has_learned_part(method: str | Method) -> bool:
    """Of a method that has been resolved."""
    return bool(learned_parts(method)) if isinstance(method, Method) else method == "auto"


def learned_parts(method: Method) -> list[str]:
    return [part for part in PART_CALLS if getattr(method, part) in _LEARNED]


def user_operators(settings: MethodSettings) -> list[Any]:
    if settings.operators and settings.method not in AUTO_METHODS:
        raise InputError(f"operators of your own join only {' and '.join(AUTO_METHODS)}")
    if settings.emphasis and settings.method in (*AUTO_METHODS, "solver"):
        raise InputError(f"emphasis is for a method with one block search, not {settings.method}")
    return [as_part(given) for given in settings.operators or ()]


def has_steps(settings: MethodSettings) -> bool:
    """Whether each block must be a step of its own."""
    return bool(getattr(settings, "trace_blocks", False)) or settings.iterations is not None


def block_solver_of(settings: MethodSettings) -> str:
    if settings.method == "solver" and settings.solver_options:
        raise InputError("solver_options are for blocks, and the method solver has none")
    if settings.method in _WITHOUT_BLOCKS and settings.block_solver in ("tableau", "gpu"):
        raise InputError(f"{settings.method} has no small blocks, which the tableau solver is for")
    if settings.method == "priced" and settings.block_solver == "external":
        raise InputError(
            "priced sweeps need the tableau solver, so the block solver cannot be external"
        )
    if settings.block_solver == "gpu" and (settings.method in _PAPERS or has_steps(settings)):
        raise InputError(
            "the block solver gpu takes many blocks at once, so it cannot serve the paper's "
            "methods, iterations or trace_blocks"
        )
    if settings.method in _WITHOUT_BLOCKS:
        return "external"
    return settings.block_solver or ("external" if settings.method in _PAPERS else "auto")


def selection_of(settings: MethodSettings) -> Selection:
    only, excluded = settings.only_operators, settings.exclude_operators
    if (only is not None or excluded) and settings.method not in AUTO_METHODS:
        raise InputError(f"only {' and '.join(AUTO_METHODS)} have operators to choose among")
    return Selection.of(only, excluded)


def build_part(part: str, choice: Any, settings: Settings, policy: Policy | None) -> Any:
    if plugins.is_reference(choice):
        choice = plugins.instantiate(choice)
    if not isinstance(choice, str):
        if not hasattr(choice, PART_CALLS[part]):
            raise InputError(f"a {part} needs a method named {PART_CALLS[part]}: {choice!r}")
        return choice() if isinstance(choice, type) else choice
    return _builders(settings, policy)[part][choice]()


def build_plain_part(part: str, given: Any) -> Any:
    """One part by itself, from a name, a reference, a class or an object."""
    if given in _LEARNED:
        raise InputError(f"the {part} {given!r} runs only inside solve")
    if isinstance(given, str):
        resolve(Method(**{part: given}))
    return build_part(part, given, Settings(), None)


def _builders(settings: Settings, policy: Policy | None) -> dict[str, dict[str, Callable[[], Any]]]:
    epsilon = _EPSILON if settings.epsilon is None else settings.epsilon
    return {
        "start": {"constructed": Constructed, "solver": lambda: None, "gnn": Constructed},
        "partition": {
            "constraints": RandomConstraints,
            "variables": RandomVariables,
            "units": RandomUnits,
            "connected": Connected,
            "consecutive": Consecutive,
            "integers": RandomDecisions,
            "rins": Rins,
            "lp-guided": WeightedGrowth,
            "gnn": lambda: policy and policy.partition(),
        },
        "choice": {
            "random": RandomChoice,
            "in-turn": InTurn,
            "chance": lambda: policy and policy.choice_by_chance(),
            "gnn": lambda: policy and policy.choice(),
        },
        "k_rule": {
            "fixed": FixedK,
            "paper": lambda: PaperK(epsilon, settings.patience or _PATIENCE),
            "timed": TimedK,
            "outcome": OutcomeK,
            "gain-share": GainShareK,
            "gnn": lambda: policy and policy.k_rule(),
        },
    }
