"""The portfolio behind `auto`."""

from collections.abc import Callable
from itertools import takewhile

from acpgnn.search.guidance import Guide, GuidedBlocks, LearnedK, ScoredChoice
from acpgnn.search.jobs import Operator
from acpgnn.search.lp.pdhg import Accelerator
from acpgnn.search.operators.annealing import Annealing, Reheating
from acpgnn.search.operators.blocks import CONTINUOUS_PER_BLOCK, BlockSearch
from acpgnn.search.operators.escape import PatientSearch, Perturbation, stalled_seconds
from acpgnn.search.operators.jump import Jump
from acpgnn.search.operators.messages import Messages
from acpgnn.search.operators.relaxation import InteriorPoint, LinearRelaxation
from acpgnn.search.operators.repair import Repair
from acpgnn.search.operators.rounding import Dive, Rens
from acpgnn.search.operators.whole import WHOLE_NONZEROS, WholeSolver, other_solver
from acpgnn.search.parts.choices import InTurn, RandomChoice
from acpgnn.search.parts.clusters import Clusters
from acpgnn.search.parts.k_rules import OutcomeK, TimedK
from acpgnn.search.parts.neighbourhoods import (
    Crossover,
    RandomDecisions,
    ReducedCosts,
    Rins,
    Support,
)
from acpgnn.search.parts.partitions import Connected, Consecutive, RandomConstraints
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.parts.starts import TURN_SECONDS, first_solution_race, has_solution
from acpgnn.search.state import State, Step

_FULL_PASS_NONZEROS = 5_000_000  # beyond this, skip operators that read it all for one answer
_LP_NONZEROS = 30_000_000
# Small models are often solved outright, and a short first turn goes on starting up. Not tuned.
_OUTRIGHT_NONZEROS, _OUTRIGHT_SECONDS = 10_000, 4.0
_FIRST_BLOCK = 3000
_POLICY_FROM_DECISIONS = 5000
_POLICY_FROM_CORE_SECONDS = 40.0
_POLICY_SECONDS_PER_NONZERO = 2.5e-6
_POLICY_TRIAL_SHARE = 0.05
_POLICY_MISSES = 40


def portfolio(
    state: State, guide: Guide | None, k: int | None, step_fraction: float | None
) -> list[Operator]:
    """Operators in the order in which they get their first turn."""
    seconds = step_fraction * state.time_limit if step_fraction else _step_seconds(state)
    annealing = Annealing()
    operators = [*_whole_problem(state), annealing, Reheating(annealing), Messages(annealing)]
    nonzeros = state.problem.matrix.nnz

    def too_slow(state: State) -> bool:
        return nonzeros > _FULL_PASS_NONZEROS and has_solution(state)

    operators.append(Jump(too_slow))
    if nonzeros <= _LP_NONZEROS:
        first_order = LinearRelaxation(lambda: _accelerator(guide))
        operators.append(first_order)
        if _suits_interior_point(state):
            operators.append(InteriorPoint(first_order))
    if not state.repeatable:
        operators += [Dive(seconds, too_slow), Rens(seconds, too_slow), Repair()]
    operators += _block_searches(state, k, seconds)
    return operators if guide is None else operators + _learned(state, guide, seconds)


def _suits_interior_point(state: State) -> bool:
    """Pure packing and covering suit the first-order LP, and fill a factorisation in."""
    model = state.model
    tied = state.continuous.any() or (model.row_lower == model.row_upper).any()
    return bool(tied) and state.problem.matrix.nnz <= WHOLE_NONZEROS and not state.repeatable


def _accelerator(guide: Guide | None) -> Accelerator | None:
    return guide.policy.accelerator if guide and guide.policy else None


def _step_seconds(state: State) -> float:
    least = 5.0 if state.repeatable else 0.7  # a sub-solve that is cut short does not repeat
    return min(max(0.025 * state.time_limit, least), 20.0)


def _whole_problem(state: State) -> list[Operator]:
    if state.repeatable:
        return first_solution_race(state)[1:]
    large = state.problem.matrix.nnz > WHOLE_NONZEROS
    small = state.problem.matrix.nnz <= _OUTRIGHT_NONZEROS
    first_turn = min(_OUTRIGHT_SECONDS, state.time_limit / 4) if small else 0.0
    main = WholeSolver(
        state.solver,
        turn=TURN_SECONDS,
        first_turn=first_turn,
        until=lambda s: large and has_solution(s),
    )
    other = other_solver(state.solver)
    racer = WholeSolver(other, turn=TURN_SECONDS, profile="first", until=has_solution)
    return [main] if large else [main, racer]


def _block_searches(state: State, k: int | None, seconds: float) -> list[Operator]:
    count = len(state.decisions)
    moderate = state.problem.matrix.nnz <= _FULL_PASS_NONZEROS
    usual_k = max(6, count / (1000 if state.repeatable else _FIRST_BLOCK))

    def search(
        name: str,
        partition: Partition,
        when: Callable[[State], bool] = lambda _: True,
        first_k: float = usual_k,
        kind: type[BlockSearch] = PatientSearch,
        continuous: int = CONTINUOUS_PER_BLOCK,
    ) -> BlockSearch:
        return kind(
            name, partition, RandomChoice(), OutcomeK(), k or first_k, seconds,
            least_continuous=continuous, when=when,
        )  # fmt: skip

    def has_lp(state: State) -> bool:
        return state.relaxation is not None

    def many_continuous(state: State) -> bool:
        return moderate and state.movable_count - count > 1000

    def stalled(state: State) -> bool:
        return stalled_seconds(state) > 0.03 * state.time_limit

    quick = BlockSearch(
        "connected", Connected(), InTurn(), TimedK(), k or max(10, count / 1000), seconds,
        profile="quick", least_continuous=CONTINUOUS_PER_BLOCK,
    )  # fmt: skip
    rows_per_column = state.problem.matrix.nnz / state.problem.num_columns
    return [
        quick,
        search("clusters", Clusters(), lambda _: moderate, 4 * usual_k),
        search("local-clusters", Clusters(), many_continuous, 4 * usual_k, continuous=0),
        search("support", Support(), lambda state: moderate and not state.repeatable),
        search("rins", Rins(), has_lp),
        search("reduced-cost", ReducedCosts(), has_lp),
        search("wide", Connected()),
        search("consecutive", Consecutive()),
        search(
            "constraints",
            RandomConstraints(),
            first_k=rows_per_column * usual_k,
        ),
        search("variables", RandomDecisions()),
        search("crossover", Crossover(), lambda state: bool(state.pool)),
        search("perturbation", Connected(), lambda s: moderate and stalled(s), kind=Perturbation),
    ]


def _learned(state: State, guide: Guide, seconds: float) -> list[Operator]:
    """The policy gets a trial where it is affordable, and stays while it keeps up with the rest."""
    core_seconds = state.time_limit * state.workers
    cost = _POLICY_SECONDS_PER_NONZERO * state.problem.matrix.nnz
    affordable = core_seconds >= max(_POLICY_FROM_CORE_SECONDS, 15 * cost)
    if not affordable or len(state.decisions) < _POLICY_FROM_DECISIONS:
        return []

    def pays(state: State) -> bool:
        """Whether its last rounding and its blocks gained at half the search's rate or more."""
        if guide.last is None:
            return state.clock > _POLICY_TRIAL_SHARE * state.time_limit
        then = guide.last.time
        since = [guide.last, *takewhile(lambda step: step.time > then, reversed(state.trace))]
        own = [step for step in since if step.operator in (guide.name, blocks.name)]
        return _rate(own) > 0.5 * _rate(since)

    blocks: BlockSearch = BlockSearch(
        "gnn-blocks", GuidedBlocks(guide), ScoredChoice(guide), LearnedK(guide),
        max(2, len(state.decisions) / 2000), seconds, profile="quick",
        least_continuous=CONTINUOUS_PER_BLOCK,
        when=lambda _: guide.prediction is not None and blocks.misses < _POLICY_MISSES,
    )  # fmt: skip
    guide.configure(allowed=pays, first_share=_POLICY_TRIAL_SHARE)
    return [guide, blocks]


def _rate(steps: list[Step]) -> float:
    return sum(step.gain for step in steps) / (sum(step.effort for step in steps) + 1e-9)
