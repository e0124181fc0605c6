"""What a learned policy gives the loop. The networks themselves live in `acpgnn.learning`."""

import math
from collections.abc import Collection
from typing import Protocol

from acpgnn.search.parts.protocols import Choice, KRule, Partition
from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.state import State

NETWORK, LEARNED_BLOCKS = "gnn", "gnn-blocks"  # operators' names
# Seconds for its worker's start, and for each nonzero that it decodes. The first pair was measured
# on the generated families. The second is an estimate: torch and CUDA take seconds to load, and
# then most of the time goes to propagation on the host.
_ON_A_CORE, _ON_A_GPU = (0.6, 4e-6), (6.0, 1.5e-6)
_MOST_SHARE = 0.25  # of a run, for a network that the user has not asked for


class Policy(Protocol):
    """Makes the operators and parts that go by one checkpoint."""

    @property
    def required(self) -> bool:
        """The user asked for it, so it runs whatever it costs."""

    @property
    def is_users(self) -> bool:
        """Whether a user's module guides the blocks, which then do not wait for its answer."""

    @property
    def has_shipped_weights(self) -> bool: ...

    @property
    def on_gpu(self) -> bool: ...

    def has_part(self, part: str) -> bool:
        """Whether that part of a `Method` is learned, and not a plain rule in its place."""

    def network_operator(
        self, parts: Collection[str], in_portfolio: bool = False
    ) -> SearchOperator | None:
        """Runs the network for these learned parts. None if they call it themselves."""

    def partition(self) -> Partition: ...

    def choice(self) -> Choice: ...

    def usual_choice(self) -> Choice:
        """Where the user has not named one."""

    def choice_by_chance(self) -> Choice:
        """As an untrained score head chooses."""

    def k_rule(self) -> KRule: ...


def network_seconds(state: State, on_gpu: bool) -> float:
    start, per_nonzero = _ON_A_GPU if on_gpu else _ON_A_CORE
    return start + per_nonzero * state.profile.nonzeros


def network_share(state: State, on_gpu: bool) -> float:
    """The part of a run that the network would take. It uses one core, so a third does not help."""
    return network_seconds(state, on_gpu) / (state.clock.time_limit * min(state.workers, 2))


def why_too_slow(state: State, on_gpu: bool) -> str | None:
    if (share := network_share(state, on_gpu)) <= _MOST_SHARE:
        return None
    needed = math.ceil(state.clock.time_limit * share / _MOST_SHARE)
    return f"on a model of this size it needs a time limit of {needed} s"
