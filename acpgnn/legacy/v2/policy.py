"""What a version 2 checkpoint offers the search: one prediction, and two small heads."""

from collections.abc import Collection
from dataclasses import dataclass

from acpgnn.gnn.operators import STAGES, NetworkOperator
from acpgnn.gnn.tasks import NetworkSource
from acpgnn.legacy.v2.heads import Heads
from acpgnn.legacy.v2.parts import GuidedBlocks, LearnedK, ScoredChoice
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
    sees_search = False

    @property
    def on_gpu(self) -> bool:
        return self.source.on_gpu

    def has_part(self, part: str) -> bool:
        return True

    def network_operator(self, state: State, parts: Collection[str]) -> SearchOperator | None:
        needed = "start" in parts or "partition" in parts
        worthwhile = needed or network_share(state, self.on_gpu) <= _SHARE_FOR_HEADS
        return (
            NetworkOperator(self.source, STAGES if "start" in parts else 0) if worthwhile else None
        )

    def portfolio_operator(self) -> SearchOperator:
        return NetworkOperator(self.source, STAGES, trusted=self.required, in_portfolio=True)

    def partition(self) -> Partition:
        return GuidedBlocks()

    def choice(self) -> Choice:
        return ScoredChoice(self.heads.scores)

    def k_rule(self) -> KRule:
        return LearnedK(self.heads.k)
