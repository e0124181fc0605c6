"""What a checkpoint offers the search."""

from collections.abc import Collection
from dataclasses import dataclass

from acpgnn.gnn.heads import Heads
from acpgnn.gnn.operators import BlockDecoder, NetworkOperator
from acpgnn.gnn.tasks import NetworkSource
from acpgnn.search.parts.learned import GuidedBlocks, LearnedK, ScoredChoice
from acpgnn.search.parts.protocols import Choice, KRule, Partition
from acpgnn.search.policy import network_share
from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.state import State

_SHARE_FOR_HEADS = 0.07  # of a run; an estimate of what a prediction is worth to them


@dataclass(frozen=True)
class StagedPolicy:
    source: NetworkSource
    heads: Heads
    required: bool

    def has_part(self, part: str) -> bool:
        return True

    def network_operator(self, state: State, parts: Collection[str]) -> SearchOperator | None:
        needed = "start" in parts or "partition" in parts
        worthwhile = needed or network_share(state) <= _SHARE_FOR_HEADS
        return NetworkOperator(self.source, decodes="start" in parts) if worthwhile else None

    def portfolio_operator(self) -> SearchOperator:
        return NetworkOperator(self.source, decodes=True, trusted=self.required)

    def sub_solver(self) -> SearchOperator | None:
        return BlockDecoder(self.source)

    def partition(self) -> Partition:
        return GuidedBlocks()

    def choice(self) -> Choice:
        return ScoredChoice(self.heads.scores)

    def k_rule(self) -> KRule:
        return LearnedK(self.heads.k)
