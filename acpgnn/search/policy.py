"""What a learned policy gives the loop. The networks themselves live in `acpgnn.gnn`."""

from collections.abc import Collection
from typing import Protocol

from acpgnn.search.parts.protocols import Choice, KRule, Partition
from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.state import State

NETWORK, LEARNED_BLOCKS = "gnn", "gnn-blocks"  # operators' names
# Its worker's start and its decoding, as measured on the generated families.
_NETWORK_SECONDS, _NETWORK_SECONDS_PER_NONZERO = 1.2, 1.2e-5


class Policy(Protocol):
    """Makes the operators and parts that go by one checkpoint."""

    @property
    def required(self) -> bool:
        """The user asked for it, so it runs whatever it costs."""

    def has_part(self, part: str) -> bool:
        """Whether that part of a `Method` is learned, and not a plain rule in its place."""

    def network_operator(self, state: State, parts: Collection[str]) -> SearchOperator | None:
        """Leaves a prediction in the stores, if a method's learned parts need one."""

    def portfolio_operator(self) -> SearchOperator | None:
        """The same for `auto`. None if the parts call the network themselves."""

    def sub_solver(self) -> SearchOperator | None: ...

    def partition(self) -> Partition: ...

    def choice(self) -> Choice: ...

    def k_rule(self) -> KRule: ...


def network_seconds(state: State) -> float:
    return _NETWORK_SECONDS + _NETWORK_SECONDS_PER_NONZERO * state.profile.nonzeros


def network_share(state: State) -> float:
    """The part of a run that the network would take. It uses one core, so a third does not help."""
    return network_seconds(state) / (state.clock.time_limit * min(state.workers, 2))
