"""What a version 1 checkpoint offers the search."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

from acpgnn.errors import importing_torch
from acpgnn.gnn.checkpoint import Checkpoint
from acpgnn.legacy import parts as legacy_parts
from acpgnn.legacy.operator import LegacyNetworkOperator
from acpgnn.legacy.v2.parts import GuidedBlocks
from acpgnn.search.parts.protocols import Choice, KRule, Partition
from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.state import State

if TYPE_CHECKING:
    from acpgnn.legacy.predictor import Predictor


@dataclass(frozen=True)
class LegacyPolicy:
    checkpoint: Checkpoint
    device: str
    required = True  # no such checkpoint is shipped, so the user has named it
    sees_search = on_gpu = False

    def has_part(self, part: str) -> bool:
        return True

    def network_operator(self, state: State, parts: Collection[str]) -> SearchOperator | None:
        only_start = set(parts) == {"start"}
        return LegacyNetworkOperator(
            self._load, round_predictions="start" in parts, refresh=not only_start
        )

    def portfolio_operator(self) -> SearchOperator:
        return LegacyNetworkOperator(self._load, exploring=True)

    def partition(self) -> Partition:
        return GuidedBlocks()

    def choice(self) -> Choice:
        return legacy_parts.ScoredChoice()

    def k_rule(self) -> KRule:
        return legacy_parts.LearnedK()

    def _load(self) -> "Predictor":
        """Runs in the network operator's thread."""
        with importing_torch():
            from acpgnn.legacy.predictor import Predictor
        return Predictor(self.checkpoint, self.device)
