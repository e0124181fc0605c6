"""What a checkpoint of the built-in network offers the search."""

from collections.abc import Collection

from acpgnn.gnn.checkpoint import Checkpoint
from acpgnn.gnn.migration import network_weights
from acpgnn.gnn.operators import STAGES, NetworkOperator
from acpgnn.gnn.parts import Guidance, LearnedK, ScoredChoice
from acpgnn.gnn.tasks import NetworkSource
from acpgnn.search.parts.protocols import Choice, KRule, Partition
from acpgnn.search.parts.weighted import WeightedGrowth
from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.state import State


class NetworkPolicy:
    """It serves one model in one run."""

    sees_search = True

    def __init__(self, checkpoint: Checkpoint, source: NetworkSource, required: bool) -> None:
        self.required, self.on_gpu, self._source = required, source.on_gpu, source
        self._guidance = Guidance(network_weights(checkpoint))

    def has_part(self, part: str) -> bool:
        return True

    def network_operator(self, state: State, parts: Collection[str]) -> SearchOperator:
        guidance = None if set(parts) == {"start"} else self._guidance
        return NetworkOperator(self._source, STAGES if "start" in parts else None, guidance)

    def portfolio_operator(self) -> SearchOperator:
        return NetworkOperator(
            self._source, STAGES, self._guidance, trusted=self.required, in_portfolio=True
        )

    def partition(self) -> Partition:
        return WeightedGrowth(self._guidance, varied=True)

    def choice(self) -> Choice:
        return ScoredChoice(self._guidance)

    def k_rule(self) -> KRule:
        return LearnedK(self._guidance)
