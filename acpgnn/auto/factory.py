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
from acpgnn.search.operators.presolve import Presolve
from acpgnn.search.operators.user import OneBlock, UserOperator, name_of
from acpgnn.search.parts.choices import InTurn, RandomChoice
from acpgnn.search.parts.k_rules import OutcomeK, TimedK
from acpgnn.search.parts.partitions import Connected
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.parts.selection import CONTINUOUS_PER_BLOCK
from acpgnn.search.policy import LEARNED_BLOCKS, Policy
from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.scheduling.specs import Condition, OperatorSpec, always
from acpgnn.search.state import State
from acpgnn.solvers import EXACT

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
        self.rows_per_column = state.profile.nonzeros / len(state.model.cost)

    def presolve(self, specs: Callable[[State, Options], list[OperatorSpec]]) -> SearchOperator:
        options = replace(self._options, presolve=False, own=())
        return Presolve(lambda reduced: specs(reduced, options))

    def first_order(self) -> SearchOperator:
        return FirstOrderLp(gpu_lp_task(self._state, self._options.device))

    def lp_guided(self) -> SearchOperator:
        return lp_guided(self._state, self._options.k, self.seconds)

    def blocks(
        self,
        name: str,
        partition: Partition,
        k_factor: float = 1,
        continuous: int | None = CONTINUOUS_PER_BLOCK,
        solver: str | None = None,
        applies: Condition = always,
    ) -> SearchOperator:
        first = (
            _HARD_BLOCK
            if self._state.profile.equalities_or_continuous
            else self._state.clock.mode.first_block
        )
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
                operators.append(self.blocks(name, partition, continuous=None))
        return operators

    def learned_search(self, policy: Policy) -> SearchOperator:
        parts = policy.partition(), policy.usual_choice(), policy.k_rule()
        applies = always if policy.is_users else lambda state: state.statistics.has_answer
        k = self._options.k
        return guided_search(LEARNED_BLOCKS, self._state, *parts, k, self.seconds, applies)
