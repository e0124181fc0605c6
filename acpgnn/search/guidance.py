"""What a learned policy gives the loop. The networks themselves live in `acpgnn.gnn`."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from acpgnn.kernels.propagation import BOX
from acpgnn.model.arrays import Floats

if TYPE_CHECKING:
    from acpgnn.search.jobs import Operator
    from acpgnn.search.parts.protocols import Choice, KRule
    from acpgnn.search.state import State

NETWORK, LEARNED_BLOCKS = "gnn", "gnn-blocks"  # operators' names
# Its worker's start and its decoding, as measured on the generated families.
_NETWORK_SECONDS, _NETWORK_SECONDS_PER_NONZERO = 1.2, 1.2e-5


class LpView(NamedTuple):
    x: Floats
    reduced_cost: Floats
    duals: Floats


@dataclass
class Prediction:
    expected: Floats  # each variable's mean value in a very good solution
    span: Floats
    decoded: Floats | None = None  # the network's own answer, which need not be feasible
    lp: LpView | None = None  # that it went by
    convincing: bool = False  # the user chose the policy, or its answer beat the incumbent

    def doubt(self, x: Floats) -> Floats:
        """The chance that a better solution differs from `x`."""
        return np.abs((self.expected - x) / np.where(self.span == 0, 1, self.span))


class Policy(Protocol):
    """Makes the operators and parts that go by one checkpoint. None of this loads torch."""

    @property
    def required(self) -> bool:
        """The user asked for it, so it runs whatever it costs."""

    def guide(self, state: "State", parts: Collection[str]) -> "Operator | None":
        """Leaves a prediction in the stores, if a plain method's learned parts need one."""

    def trial(self) -> "Operator":
        """A guide for a portfolio."""

    def sub_solver(self) -> "Operator | None": ...

    def choice(self) -> "Choice": ...

    def k_rule(self) -> "KRule": ...


def spans(lower: Floats, upper: Floats) -> Floats:
    """The width of each column's range, or 1 where it has no real bound."""
    return np.where(upper - lower < BOX / 2, upper - lower, 1.0)


def cost_unit(cost: Floats, span: Floats) -> float:
    """A usual column's cost over its range. Roots are averaged, since penalties are huge."""
    worth = np.abs(cost * span)
    return float(np.sqrt(worth[worth > 0]).mean() ** 2) if worth.any() else 1.0


def network_seconds(state: "State") -> float:
    return _NETWORK_SECONDS + _NETWORK_SECONDS_PER_NONZERO * state.profile.nonzeros


def network_share(state: "State") -> float:
    """The part of a run that the network would take. It uses one core, so a third does not help."""
    return network_seconds(state) / (state.time_limit * min(state.workers, 2))
