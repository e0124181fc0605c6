"""The operators of `auto` whose arguments follow from the model's size and the user's options."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, count
from typing import Any

from acpgnn.auto.selection import Selection
from acpgnn.learning.serving.gpu_lp import gpu_lp_task
from acpgnn.search.operators.blocks import BlockSearch
from acpgnn.search.operators.first_order import FirstOrderLp
from acpgnn.search.operators.guided import guided_search, lp_guided
from acpgnn.search.operators.in_turns import InTurns
from acpgnn.search.operators.presolve import Presolve
from acpgnn.search.operators.user import OneBlock, UserOperator, name_of
from acpgnn.search.parts.choices import RandomChoice
from acpgnn.search.parts.clusters import Clusters, Slices
from acpgnn.search.parts.k_rules import OutcomeK
from acpgnn.search.parts.neighbourhoods import Crossover, ReducedCosts, Rins, Support
from acpgnn.search.parts.partitions import Connected, Consecutive
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.parts.selection import CONTINUOUS_PER_BLOCK
from acpgnn.search.parts.weighted import WeightedGrowth, excess_cost_weights
from acpgnn.search.policy import LEARNED_BLOCKS, Policy
from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.scheduling.specs import Condition, OperatorSpec, always
from acpgnn.search.state import State
from acpgnn.solvers import CP_SAT, EXACT

OUTRIGHT_NONZEROS = 10_000  # such models are often solved in a few seconds
_HARD_BLOCK = 800  # decisions; with the usual 3,000, most first blocks run out of time


@dataclass(frozen=True)
class Options:
    k: int | None = None
    step_fraction: float | None = None
    policy: Policy | None = None
    device: str = "cpu"
    own: Sequence[Any] = ()  # the user's operators
    selection: Selection = field(default_factory=Selection)
    presolve: bool = True


class OperatorFactory:
    def __init__(self, state: State, options: Options) -> None:
        self._state, self._options, self._count = state, options, len(state.columns.decisions)
        usual = min(max(0.025 * state.clock.time_limit, state.clock.mode.least_step_seconds), 20.0)
        self.seconds = (
            options.step_fraction * state.clock.time_limit if options.step_fraction else usual
        )

    def presolve(self, specs: Callable[[State, Options], list[OperatorSpec]]) -> SearchOperator:
        options = replace(self._options, presolve=False, own=())
        return Presolve(lambda reduced: specs(reduced, options))

    def first_order(self) -> SearchOperator:
        return FirstOrderLp(gpu_lp_task(self._state, self._options.device))

    def lp_guided(self) -> SearchOperator:
        return lp_guided(self._state, self._options.k, self.seconds)

    def by_structure(self, moderate: bool, cp_sat: bool) -> SearchOperator:
        model = self._state.profile
        sliced = not model.packing_or_covering and model.has_long_rows
        searches = [
            (True, self.blocks(Connected(), 3)),
            (moderate, self.blocks(Clusters(), 4)),
            (sliced, self.blocks(Slices(), continuous=0)),
            (cp_sat, self.blocks(Clusters(), 2, solver=CP_SAT)),
            (True, self.blocks(Consecutive())),
        ]
        return InTurns("clusters", [search for applies, search in searches if applies])

    def by_values(self, with_support: bool) -> SearchOperator:
        searches = [
            self.blocks(ReducedCosts(), applies=_has_relaxation),
            self.blocks(WeightedGrowth(excess_cost_weights)),
            self.blocks(Rins(), applies=_has_relaxation),
            *[self.blocks(Support())] * with_support,
            self.blocks(Crossover(), applies=lambda state: bool(state.incumbent.elite_solutions)),
        ]
        return InTurns("guided", searches)

    def blocks(
        self,
        partition: Partition,
        k_factor: float = 1,
        continuous: int | None = CONTINUOUS_PER_BLOCK,
        solver: str | None = None,
        applies: Condition = always,
        name: str = "",
    ) -> SearchOperator:
        is_hard = self._state.profile.equalities_or_continuous
        first = _HARD_BLOCK if is_hard else self._state.clock.mode.first_block
        k = self._options.k or k_factor * max(6, self._count / first)
        return BlockSearch(
            name, partition, RandomChoice(), OutcomeK(), k, self.seconds,
            least_continuous=continuous, solver=solver, patient=True, applies=applies,
        )  # fmt: skip

    def own(self, taken: Collection[str]) -> list[SearchOperator]:
        """Each needs a name of its own, for its row in the closing table."""
        operators: list[SearchOperator] = []
        names = {*taken, "start", "verifier", EXACT}
        for part in self._options.own:
            wanted = name_of(part)
            choices = chain([wanted], (f"{wanted} {number}" for number in count(2)))
            names.add(name := next(choice for choice in choices if choice not in names))
            if hasattr(part, "improve"):
                operators.append(UserOperator(name, part))
            else:
                partition = OneBlock(part) if hasattr(part, "free") else part
                operators.append(self.blocks(partition, continuous=None, name=name))
        return operators

    def learned_search(self, policy: Policy) -> SearchOperator:
        parts = policy.partition(), policy.usual_choice(), policy.k_rule()
        applies = always if policy.is_users else lambda state: state.statistics.has_answer
        k = self._options.k
        return guided_search(LEARNED_BLOCKS, self._state, *parts, k, self.seconds, applies)


def _has_relaxation(state: State) -> bool:
    return state.stores.relaxation is not None
