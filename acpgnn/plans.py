"""A method as stages of the loop."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acpgnn.auto.factory import OUTRIGHT_NONZEROS, Options
from acpgnn.auto.selection import Selection, warn_of_former_names
from acpgnn.auto.table import kernels_for, operator_specs, why_no_network, why_no_presolve
from acpgnn.errors import InputError
from acpgnn.kernels import loading
from acpgnn.learning.serving.gpu_lp import gpu_lp_task
from acpgnn.learning.serving.load_policy import PolicyRequest, load_module_policy, load_policy
from acpgnn.learning.serving.tasks import DecodeTask
from acpgnn.methods import (
    PRESETS,
    build_part,
    has_learned_part,
    learned_parts,
    resolve,
    selection_of,
    user_operators,
)
from acpgnn.names import AUTO_METHODS
from acpgnn.runtime import plugins
from acpgnn.runtime.waiting import OutOfTimeError
from acpgnn.search.execution.jobs import WorkerJob
from acpgnn.search.lp.diving import DiveTask
from acpgnn.search.lp.dual_bounds import bound_without_rows
from acpgnn.search.operators.blocks import BlockSearch
from acpgnn.search.operators.first_order import FirstOrderLp
from acpgnn.search.operators.first_solution import first_solution_stage
from acpgnn.search.operators.guided import (
    FIRST_BLOCK,
    LP_GUIDED,
    first_guided_k,
    first_k_of,
    guided_search,
)
from acpgnn.search.operators.local_branching import FIRST_RADIUS, LbRelax, LocalBranching
from acpgnn.search.operators.priced import PricedSweeps
from acpgnn.search.operators.whole import WholeSolver, usable_solver
from acpgnn.search.parts.protocols import Start
from acpgnn.search.parts.selection import CONTINUOUS_PER_BLOCK, Selected
from acpgnn.search.parts.starts import Constructed
from acpgnn.search.parts.weighted import WeightedGrowth
from acpgnn.search.policy import NETWORK, Policy
from acpgnn.search.reporting.result import Overview
from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.scheduling.specs import OperatorSpec, has_solution
from acpgnn.search.state import State
from acpgnn.settings import Method, Settings
from acpgnn.solvers.base import Emphasis, Outcome

# So few integers are often solved outright, which blocks could never prove. A quarter of the time
# limit leaves the blocks most of it where they are not. Neither is tuned.
_OUTRIGHT_DECISIONS, _OUTRIGHT_SHARE = 1000, 0.25
_GROWN_BLOCK = 1000  # decisions; a solver settles that many in hundredths of a second
_RANDOM_BLOCK = 5000  # decisions, beyond which the first k grows with the model
# The paper's p, where the user gives none. Other blocks get less time.
_STEP_SHARE, _QUICK_STEP_SHARE = 0.1, 0.03
# These keep the solver's defaults, as in the paper. All others, a user's too, share the quick ones.
_PAPER_PARTITIONS = ("constraints", "variables")


_WITH_CONTINUOUS = ("connected", "gnn", "integers", "rins")  # these free continuous neighbours too


@dataclass(frozen=True)
class Plan:
    """`start` makes the first point, then the loop runs each stage until it has nothing to do."""

    start: Start | None
    stages: Iterable[list[OperatorSpec]]
    essential: bool = True  # whether the failure of one operator ends the method


@dataclass(frozen=True)
class Loaded:
    """A method with all the user's code imported. That can take seconds, and precedes the clock."""

    method: str | Method
    operators: Sequence[Any] = ()
    policy: Policy | None = None  # the user's own module
    selection: Selection = field(default_factory=Selection)


def load_method(settings: Settings) -> Loaded:
    method = resolve(settings.method)
    if isinstance(method, Method):
        given = vars(method).items()
        method = replace(
            method, **{part: plugins.instantiate(v) for part, v in given if plugins.is_reference(v)}
        )
    warn_of_former_names(settings.only_operators, settings.exclude_operators)
    if settings.selection and not (method == "auto" or getattr(method, "partition", "") == "gnn"):
        raise InputError("selection is for a method whose partition is 'gnn'")
    return Loaded(method, user_operators(settings), None, selection_of(settings))


def with_module(
    loaded: Loaded, settings: Settings, run_job: Callable[[WorkerJob], Outcome | None]
) -> Loaded:
    """A run that counts its steps asks the module at each, so that it repeats."""
    if not has_learned_part(loaded.method):
        return loaded
    policy = load_module_policy(_request(settings), settings.iterations is not None, run_job)
    return replace(loaded, policy=policy)


def kernels_of(
    method: str | Method, overview: Overview, block_solver: str = "auto"
) -> Sequence[str]:
    """The modules that a resolved method may call. The slowest to compile come first."""
    learns = has_learned_part(method)  # the scores solve a block's LP on the tableau
    has_tableau = learns or (block_solver != "external" and method != "solver")
    others = _other_kernels(method, overview)
    return [*loading.SWEEPS * has_tableau, *loading.NETWORK * learns, *others]


def _other_kernels(method: str | Method, overview: Overview) -> Sequence[str]:
    if method in AUTO_METHODS:
        return kernels_for(overview)
    if has_learned_part(method):
        return loading.DIVES + loading.PROFILE + loading.UNITS
    if method == "solver":
        return loading.POINTS
    if method == PricedSweeps.name:
        return loading.BLOCKS + loading.LP + loading.UNITS
    return loading.BLOCKS + loading.UNITS + (loading.LP if _needs_lp(method) else ())


def worker_modules(method: str | Method, overview: Overview) -> list[str]:
    """Those whose jobs call kernels in workers. Small models have too few such jobs to repay it."""
    large = overview.nonzeros > OUTRIGHT_NONZEROS
    tasks = [(method in AUTO_METHODS, DiveTask), (has_learned_part(method), DecodeTask)]
    return [task.__module__ for needed, task in tasks if needed and large]


def make_plan(
    state: State, settings: Settings, loaded: Loaded, repairs_start: bool = False
) -> Plan:
    """With `repairs_start`, a user's start is repaired beside the method's own operators."""
    method = loaded.method
    if not has_learned_part(method):
        state.statistics.note(why_no_gnn="the method has no learned part")
    elif not state.problem.integrality.any():
        state.statistics.note(why_no_gnn="the model has no integer variable to decide")
    if method not in AUTO_METHODS:
        state.statistics.note(presolve="not used, since the method has none")
    if method == "solver":
        solver = WholeSolver(
            usable_solver(state), pauses=repairs_start, threads=state.workers, counted=True
        )
        return Plan(None, [[OperatorSpec(solver)]])
    if method in AUTO_METHODS:
        policy = auto_policy(state, settings, loaded) if method == "auto" else None
        options = Options(
            settings.k,
            settings.step_fraction,
            policy,
            settings.device,
            loaded.operators,
            loaded.selection,
        )
        if policy is not None and state.problem.integrality.any():
            state.statistics.note(why_no_gnn=why_no_network(state, policy, loaded.selection))
        return Plan(Constructed(), _auto_stages(state, options), essential=False)
    if method == PricedSweeps.name:
        return _priced_plan(state, settings, loaded)
    return _single_search_plan(state, settings, loaded)


def _priced_plan(state: State, settings: Settings, loaded: Loaded) -> Plan:
    """Where priced sweeps find no units, and after their last run, the search is `lp-guided`."""
    plain = _single_search_plan(state, settings, replace(loaded, method=PRESETS[LP_GUIDED]))
    *outright, first_solution, search = plain.stages
    priced = [OperatorSpec(PricedSweeps()), *first_solution]
    return replace(plain, stages=[*outright, priced, search])


def _auto_stages(state: State, options: Options) -> Iterator[list[OperatorSpec]]:
    """The table reads the whole model, and so waits until the start has been reported."""
    with contextlib.suppress(OutOfTimeError):
        table, why = state.clock.in_time(
            lambda: (operator_specs(state, options), why_no_presolve(state, options.selection))
        )
        state.proof.offer_bound(state.clock.in_time(lambda: bound_without_rows(state.model)))
        state.statistics.note(presolve=why and f"not used, since {why}")
        for spec in table[len(table) - len(options.own) :]:  # a row each, even if never called
            state.statistics.calls[spec.operator.name] = 0
        yield table


def _single_search_plan(state: State, settings: Settings, loaded: Loaded) -> Plan:
    parts = loaded.method if isinstance(loaded.method, Method) else Method(partition=None)
    learned = learned_parts(parts)
    policy = _policy(state, settings, loaded, required=True) if learned else None
    as_in_paper = parts.partition in _PAPER_PARTITIONS
    share = settings.step_fraction or (_STEP_SHARE if as_in_paper else _QUICK_STEP_SHARE)
    step_seconds = share * state.clock.time_limit
    emphasis = settings.emphasis or ("default" if as_in_paper else "quick")
    seconds = step_seconds if settings.step_fraction else max(step_seconds, 1.0)
    if policy is not None and settings.method != "acp-gnn":
        _require_parts(policy, learned, settings)
    network = policy and policy.network_operator(learned)
    helpers = [OperatorSpec(network, (FirstOrderLp.name,))] if network else []
    if _needs_lp(loaded.method) or network or loaded.policy:
        helpers.append(OperatorSpec(FirstOrderLp(gpu_lp_task(state, settings.device), False)))
    blocks = _search(state, settings, loaded, policy, seconds, emphasis)
    # A run of a few steps would otherwise end before the network's answer.
    awaited = (FirstOrderLp.name, *[NETWORK] * (settings.iterations is not None))
    search = [*helpers, OperatorSpec(blocks, awaited)]
    stages: list[list[OperatorSpec]] = []
    small = len(state.columns.decisions) <= _OUTRIGHT_DECISIONS or not state.columns.integer.any()
    if small and settings.iterations is None:
        outright = _OUTRIGHT_SHARE * state.clock.time_limit
        stages.append([_solver_for(state, outright, keep_going=False)])
    if parts.start == "solver" and not stages:
        stages.append([_solver_for(state, step_seconds, keep_going=True)])
    start = build_part("start", parts.start, settings, policy)
    return Plan(start, [*stages, first_solution_stage(state), search])


def _search(
    state: State,
    settings: Settings,
    loaded: Loaded,
    policy: Policy | None,
    seconds: float,
    emphasis: Emphasis,
) -> SearchOperator:
    method, decisions = loaded.method, len(state.columns.decisions)
    if method == LocalBranching.name:
        return LocalBranching(settings.k or max(1, decisions / FIRST_RADIUS), seconds, emphasis)
    if not isinstance(method, Method):
        return LbRelax(settings.k or max(2, decisions / FIRST_BLOCK), seconds, emphasis)
    partition, choice, k_rule = (
        build_part(part, getattr(method, part), settings, policy)
        for part in ("partition", "choice", "k_rule")
    )
    if policy is not None and settings.method == "acp-gnn":
        choice = policy.usual_choice()
    named = LP_GUIDED if settings.method == PricedSweeps.name else settings.method
    name = named if isinstance(named, str) and named in PRESETS else "blocks"
    # These choose among all the variables, and size their blocks by them.
    by_weight = isinstance(partition, WeightedGrowth)
    if by_weight and emphasis == "quick":
        return guided_search(name, state, partition, choice, k_rule, settings.k, seconds)
    count = state.columns.movable_count
    if isinstance(partition, Selected):  # a k-th of the integers, as the baseline draws
        method = replace(method, partition="integers")
    k = first_guided_k(state) if by_weight else _first_k(state, method)
    # Each of a variable's constraints frees it.
    freed = state.profile.nonzeros if method.partition == "constraints" else count
    widened = method.partition in _WITH_CONTINUOUS and not isinstance(
        partition, WeightedGrowth | Selected
    )
    return BlockSearch(
        name, partition, choice, k_rule, settings.k or k, seconds, emphasis=emphasis,
        least_continuous=CONTINUOUS_PER_BLOCK if widened else None,
        first_k=None if settings.k else first_k_of(k_rule, freed),
    )  # fmt: skip


def _needs_lp(method: str | Method) -> bool:
    partition = method.partition if isinstance(method, Method) else None
    return partition in ("rins", LP_GUIDED) or isinstance(partition, WeightedGrowth)


def _policy(state: State, settings: Settings, loaded: Loaded, required: bool) -> Policy:
    return loaded.policy or load_policy(state, _request(settings), required)


def auto_policy(state: State, settings: Settings, loaded: Loaded) -> Policy:
    """The policy for `auto`. Wherever the shipped weights run, any others run in the same way.

    Where `auto` would leave the shipped weights out, a user's own are still used.
    """
    policy = _policy(state, settings, loaded, required=False)
    is_own = settings.checkpoint is not None and not policy.has_shipped_weights
    if is_own and why_no_network(state, policy, loaded.selection):
        return _policy(state, settings, loaded, required=True)
    return policy


def _request(settings: Settings) -> PolicyRequest:
    return PolicyRequest(settings.checkpoint, settings.module, settings.device, settings.selection)


def _require_parts(policy: Policy, learned: list[str], settings: Settings) -> None:
    for part in (part for part in learned if not policy.has_part(part)):
        owner = settings.module or settings.checkpoint
        lack = f"the {part} is 'gnn', but {owner} has no method for it"
        if policy.is_users:
            raise InputError(lack)
        logging.getLogger("acpgnn").warning("%s; it is as in lp-guided", lack)


def _solver_for(state: State, seconds: float, keep_going: bool) -> OperatorSpec:
    """The whole problem for `seconds`; with `keep_going`, longer if it has no solution yet."""

    def until(s: State) -> bool:
        return s.elapsed > seconds and (has_solution(s) or not keep_going)

    return OperatorSpec(WholeSolver(usable_solver(state), pauses=False), until=until)


def _first_k(state: State, method: Method) -> int:
    """A variable is freed by any of its rows, so below their number a block is nearly all."""
    if method.partition in ("integers", "rins"):  # their rule for k enlarges blocks quickly
        return max(2, len(state.columns.decisions) // FIRST_BLOCK)
    if method.partition in (*_WITH_CONTINUOUS, "units"):
        return max(2, len(state.columns.decisions) // _GROWN_BLOCK)
    problem = state.problem
    rows_per_column = problem.matrix.nnz / problem.num_columns
    least = 2 if method.partition == "variables" else int(np.ceil(rows_per_column))
    return max(
        2,
        min(least, problem.num_rows),
        int(least * (len(state.columns.decisions) / _RANDOM_BLOCK) ** 0.3),
    )
