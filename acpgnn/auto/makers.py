"""The operators of `auto` whose arguments follow from the model's size and the user's options."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any

from acpgnn.search.guidance import Policy
from acpgnn.search.jobs import TURN_SECONDS, Operator
from acpgnn.search.lp.pdhg import Accelerator
from acpgnn.search.operators.blocks import CONTINUOUS_PER_BLOCK, BlockSearch
from acpgnn.search.operators.escape import PatientSearch, Perturbation
from acpgnn.search.operators.first_order import FirstOrderLp
from acpgnn.search.operators.own import OneBlock, OwnBlocks, OwnOperator, name_of
from acpgnn.search.operators.presolve import Presolve
from acpgnn.search.operators.sweep import Sweep
from acpgnn.search.operators.whole import WholeSolver, able_solver
from acpgnn.search.parts.choices import InTurn, RandomChoice
from acpgnn.search.parts.k_rules import OutcomeK, TimedK
from acpgnn.search.parts.partitions import Connected
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.seats import Seat
from acpgnn.search.state import State
from acpgnn.solvers import EXACT
from acpgnn.solvers.base import Emphasis

OUTRIGHT_NONZEROS = 10_000  # such models are often solved in a few seconds
_OUTRIGHT_SECONDS = 4.0  # a short first turn would go on starting up. Not tuned.
_GPU_NONZEROS = 200_000  # an estimate of where a card repays loading torch
_TIED_BLOCK = 800  # decisions; with the usual 3,000, most first blocks run out of time
_LEARNED_BLOCK = 200  # variables, from which the k head sets out


@dataclass(frozen=True)
class Options:
    k: int | None = None
    step_fraction: float | None = None
    policy: Policy | None = None
    find_accelerator: Callable[[], Accelerator | None] = lambda: None
    own: Sequence[Any] = ()  # the user's operators
    presolve: bool = True


class Makers:
    def __init__(self, state: State, options: Options) -> None:
        self._state, self._options, self._count = state, options, len(state.decisions)
        usual = min(max(0.025 * state.time_limit, state.pace.least_step_seconds), 20.0)
        self.seconds = options.step_fraction * state.time_limit if options.step_fraction else usual
        self.rows_per_column = state.profile.nonzeros / len(state.model.cost)

    def whole(self, solver: str) -> Operator:
        small = self._state.profile.nonzeros <= OUTRIGHT_NONZEROS
        first_turn = min(_OUTRIGHT_SECONDS, self._state.time_limit / 4) if small else 0.0
        return WholeSolver(solver, turn=max(first_turn, TURN_SECONDS))

    def racer(self, solver: str, emphasis: Emphasis = "default") -> Operator:
        return WholeSolver(solver, turn=TURN_SECONDS, emphasis=emphasis)

    def primal(self, solver: str) -> Operator:
        """It has another name than the plain one, which runs too."""
        operator = WholeSolver(solver, turn=TURN_SECONDS, emphasis="primal")
        operator.name = f"{solver}-primal"
        return operator

    def presolve(self, seats: Callable[[State, Options], list[Seat]]) -> Operator:
        options = replace(self._options, presolve=False, own=())
        return Presolve(lambda reduced: seats(reduced, options))

    def first_order(self) -> Operator:
        large = self._state.profile.nonzeros >= _GPU_NONZEROS
        return FirstOrderLp(self._options.find_accelerator) if large else FirstOrderLp()

    def sweep(self, name: str, clusters: bool) -> Operator:
        k = self._options.k
        columns = max(1, self._state.movable_count / k) if k else None
        return Sweep(name, able_solver(self._state), self.seconds, clusters, columns)

    def connected(self) -> Operator:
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
        kind: type[BlockSearch] = PatientSearch,
        continuous: int | None = CONTINUOUS_PER_BLOCK,
        solver: str | None = None,
    ) -> Operator:
        first = _TIED_BLOCK if self._state.profile.tied else self._state.pace.first_block
        k = self._options.k or k_factor * max(6, self._count / first)
        return kind(
            name, partition, RandomChoice(), OutcomeK(), k, self.seconds,
            least_continuous=continuous, solver=solver,
        )  # fmt: skip

    def perturbation(self) -> Operator:
        return self.blocks("perturbation", Connected(), kind=Perturbation)

    def own(self, taken: Collection[str]) -> list[Operator]:
        """Each needs a name of its own, for its row in the closing table."""
        operators: list[Operator] = []
        names = {*taken, "start", "referee", EXACT}
        for part in self._options.own:
            wanted = name_of(part)
            choices = chain([wanted], (f"{wanted} {number}" for number in count(2)))
            names.add(name := next(choice for choice in choices if choice not in names))
            if hasattr(part, "improve"):
                operators.append(OwnOperator(name, part))
            else:
                partition = OneBlock(part) if hasattr(part, "free") else part
                operators.append(self.blocks(name, partition, kind=OwnBlocks, continuous=None))
        return operators

    def learned_blocks(self, policy: Policy, name: str, partition: Partition) -> Operator:
        return BlockSearch(
            name, partition, policy.choice(), policy.k_rule(),
            max(2, self._state.movable_count / _LEARNED_BLOCK), self.seconds, emphasis="quick",
        )  # fmt: skip
