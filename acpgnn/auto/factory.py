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
from acpgnn.search.operators.user import FIRST_JOBS, OneBlock, UserOperator, name_of
from acpgnn.search.operators.whole import WholeSolver
from acpgnn.search.parts.choices import InTurn, RandomChoice
from acpgnn.search.parts.k_rules import OutcomeK, TimedK
from acpgnn.search.parts.partitions import Connected
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.parts.selection import CONTINUOUS_PER_BLOCK
from acpgnn.search.policy import LEARNED_BLOCKS, Policy
from acpgnn.search.scheduling.operator import TIME_SLICE_SECONDS, SearchOperator
from acpgnn.search.scheduling.specs import OperatorSpec
from acpgnn.search.state import State
from acpgnn.solvers import EXACT
from acpgnn.solvers.base import Emphasis

OUTRIGHT_NONZEROS = 10_000  # such models are often solved in a few seconds
_SMALL_COLUMNS, _SMALL_NONZEROS = 5000, 120_000  # and these at times, unless their rows are pure
# Seconds that the solver has by itself on the two kinds, and the most of the time limit. Of the
# models in a solvers' regression suite that HiGHS proves in 5 s, nine in ten need under 4 s.
_OUTRIGHT_HEAD_START, _SMALL_HEAD_START, _MOST_HEAD_START = 4.0, 1.5, 0.8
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

    def whole(self, solver: str) -> WholeSolver:
        return WholeSolver(solver, time_slice=TIME_SLICE_SECONDS, head_start=self._head_start())

    def _head_start(self) -> float:
        model, clock = self._state.profile, self._state.clock
        if not (self._options.presolve and clock.mode.by_clock):  # the presolved model comes later
            return 0.0
        most = _MOST_HEAD_START * clock.time_limit
        if model.nonzeros <= OUTRIGHT_NONZEROS:
            return min(_OUTRIGHT_HEAD_START, most)
        small = model.columns < _SMALL_COLUMNS and model.nonzeros <= _SMALL_NONZEROS
        return min(_SMALL_HEAD_START, most / 2) if small and not model.packing_or_covering else 0.0

    def paused_solver(self, solver: str, emphasis: Emphasis = "default") -> SearchOperator:
        return WholeSolver(solver, time_slice=TIME_SLICE_SECONDS, emphasis=emphasis)

    def primal(self, solver: str) -> SearchOperator:
        """It has another name than the plain one, which runs too."""
        operator = WholeSolver(solver, time_slice=TIME_SLICE_SECONDS, emphasis="primal")
        operator.name = f"{solver}-primal"
        return operator

    def presolve(self, specs: Callable[[State, Options], list[OperatorSpec]]) -> SearchOperator:
        options = replace(self._options, presolve=False, own=())
        return Presolve(lambda reduced: specs(reduced, options))

    def first_order(self) -> SearchOperator:
        return FirstOrderLp(gpu_lp_task(self._state, self._options.device))

    def lp_guided(self) -> SearchOperator:
        return lp_guided(self._state, self._options.k, self.seconds)

    def connected(self) -> SearchOperator:
        return BlockSearch(
            "connected", Connected(), InTurn(), TimedK(),
            self._options.k or max(10, self._count / 1000), self.seconds, emphasis="quick",
            least_continuous=CONTINUOUS_PER_BLOCK,
        )  # fmt: skip

    def blocks(
        self,
        name: str,
        partition: Partition,
        k_factor: float = 1,
        first_jobs: int = 0,
        continuous: int | None = CONTINUOUS_PER_BLOCK,
        solver: str | None = None,
    ) -> SearchOperator:
        first = (
            _HARD_BLOCK
            if self._state.profile.equalities_or_continuous
            else self._state.clock.mode.first_block
        )
        k = self._options.k or k_factor * max(6, self._count / first)
        return BlockSearch(
            name, partition, RandomChoice(), OutcomeK(), k, self.seconds,
            least_continuous=continuous, solver=solver, first_jobs=first_jobs, patient=True,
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
                operators.append(
                    self.blocks(name, partition, first_jobs=FIRST_JOBS, continuous=None)
                )
        return operators

    def learned_search(self, policy: Policy) -> SearchOperator:
        parts = policy.partition(), policy.usual_choice(), policy.k_rule()
        return guided_search(LEARNED_BLOCKS, self._state, *parts, self._options.k, self.seconds)
