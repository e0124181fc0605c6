"""What each version of checkpoint offers the search."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

from acpgnn.errors import missing_extra
from acpgnn.gnn.checkpoint import Checkpoint
from acpgnn.gnn.errands import Origin
from acpgnn.gnn.first import parts as first_parts
from acpgnn.gnn.first.guide import FirstGuide
from acpgnn.gnn.heads import Heads
from acpgnn.gnn.operators import BlockDecoder, Guide
from acpgnn.search.guidance import network_share
from acpgnn.search.jobs import Operator
from acpgnn.search.parts.learned import LearnedK, ScoredChoice
from acpgnn.search.parts.protocols import Choice, KRule
from acpgnn.search.state import State

if TYPE_CHECKING:
    from acpgnn.gnn.first.policy import NetworkPolicy

_SHARE_FOR_HEADS = 0.07  # of a run; an estimate of what a prediction is worth to them


@dataclass(frozen=True)
class StagedPolicy:
    origin: Origin
    heads: Heads
    required: bool

    def guide(self, state: State, parts: Collection[str]) -> Operator | None:
        needed = "start" in parts or "partition" in parts
        worthwhile = needed or network_share(state) <= _SHARE_FOR_HEADS
        return Guide(self.origin, decodes="start" in parts) if worthwhile else None

    def trial(self) -> Operator:
        return Guide(self.origin, decodes=True, trusted=self.required)

    def sub_solver(self) -> Operator | None:
        return BlockDecoder(self.origin)

    def choice(self) -> Choice:
        return ScoredChoice(self.heads.scores)

    def k_rule(self) -> KRule:
        return LearnedK(self.heads.k)


@dataclass(frozen=True)
class FirstPolicy:
    checkpoint: Checkpoint
    device: str
    required = True  # no such checkpoint is shipped, so the user has named it

    def guide(self, state: State, parts: Collection[str]) -> Operator | None:
        only_start = set(parts) == {"start"}
        return FirstGuide(self._load, round_predictions="start" in parts, refresh=not only_start)

    def trial(self) -> Operator:
        return FirstGuide(self._load, on_trial=True)

    def sub_solver(self) -> Operator | None:
        return None

    def choice(self) -> Choice:
        return first_parts.ScoredChoice()

    def k_rule(self) -> KRule:
        return first_parts.LearnedK()

    def _load(self) -> "NetworkPolicy":
        """Runs in the guide's thread."""
        try:
            from acpgnn.gnn.first.policy import NetworkPolicy
        except (ImportError, OSError) as error:  # installed, but broken
            raise missing_extra(f"a working torch ({error})", "gnn", "the GNN") from error
        return NetworkPolicy(self.checkpoint, self.device)
