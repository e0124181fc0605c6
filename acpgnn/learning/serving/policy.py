"""What a checkpoint offers the search: the same parts for our network and for a user's module."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from acpgnn.errors import InputError
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.learning.model.checkpoint import Checkpoint, read_checkpoint
from acpgnn.learning.model.interface import VALUES, Traits
from acpgnn.learning.serving.engine import engine_weights
from acpgnn.learning.serving.guidance import EngineGuidance, Guidance
from acpgnn.learning.serving.module_guidance import LockstepGuidance, ModuleGuidance
from acpgnn.learning.serving.operators import STAGES, NetworkOperator
from acpgnn.learning.serving.parts import ChangedK, Disagreement, ModuleChoice, SizedK
from acpgnn.learning.serving.scores import ScoredChoice, score_weights
from acpgnn.learning.serving.sizes import LearnedK, SizeOutputs
from acpgnn.learning.serving.tasks import NetworkSource
from acpgnn.legacy.second_heads import Heads
from acpgnn.legacy.third_heads import ThirdChoice, ThirdHeads, ThirdK
from acpgnn.search.parts.choices import RandomChoice
from acpgnn.search.parts.k_rules import GainShareK
from acpgnn.search.parts.protocols import Choice, KRule, Partition
from acpgnn.search.parts.selection import Selected
from acpgnn.search.parts.weighted import WeightedGrowth
from acpgnn.search.scheduling.operator import SearchOperator

_OUTPUTS_OF_PART = {
    "start": (VALUES,),
    "partition": ("destroy", VALUES),
    "choice": ("score",),
    "k_rule": ("predict_size", "change_k"),
}


def learns(outputs: Collection[str], part: str) -> bool:
    return any(name in outputs for name in _OUTPUTS_OF_PART[part])


@dataclass(frozen=True)
class LearnedPolicy:
    """It serves one model in one run. What it has no output for is done as in `lp-guided`."""

    checkpoint: Checkpoint
    source: NetworkSource
    traits: Traits
    guidance: Guidance | None  # None if it only predicts values
    required: bool
    heads: Heads | None = None  # of an earlier checkpoint, which go by those values

    @property
    def on_gpu(self) -> bool:
        return self.source.on_gpu

    @property
    def is_users(self) -> bool:
        return isinstance(self.guidance, ModuleGuidance)

    @property
    def has_shipped_weights(self) -> bool:
        ours, shipped = self.checkpoint.tensors, read_checkpoint(DEFAULT_CHECKPOINT).tensors
        return all(np.array_equal(ours.get(name, ()), each) for name, each in shipped.items())

    def has_part(self, part: str) -> bool:
        return self.heads is not None or learns(self.traits.outputs, part)

    def network_operator(
        self, parts: Collection[str], in_portfolio: bool = False
    ) -> SearchOperator | None:
        outputs, stages = self.traits.outputs, None
        if VALUES in outputs and ("start" in parts or "destroy" not in outputs):
            stages = STAGES if "start" in parts else 0
        beside = set(parts) != {"start"} and not isinstance(self.guidance, LockstepGuidance)
        guidance = self.guidance if beside else None
        if stages is None and guidance is None:
            return None
        trusted = self.required or not in_portfolio
        return NetworkOperator(
            self.source, stages, guidance, trusted=trusted, in_portfolio=in_portfolio
        )

    def partition(self) -> Partition:
        if not self.has_part("partition"):
            return WeightedGrowth()
        own = self.guidance if "destroy" in self.traits.outputs else None
        weights = own or Disagreement()
        if self.traits.selection != "grow":
            return Selected(weights, greedy=self.traits.selection == "greedy")
        return WeightedGrowth(weights, varied=self.traits.varied or own is None)

    def choice(self) -> Choice:
        guidance = self.guidance
        if isinstance(guidance, EngineGuidance):
            if heads := ThirdHeads.of(self.checkpoint):
                return ThirdChoice(heads, guidance)
            return ScoredChoice(guidance, score_weights(engine_weights(self.checkpoint)))
        if isinstance(guidance, ModuleGuidance) and "score" in self.traits.outputs:
            return ModuleChoice(guidance, self.traits.allows_sweeps)
        return self.heads.choice() if self.heads else RandomChoice()

    def usual_choice(self) -> Choice:
        """In whole runs, our own network's scores do no better than a random choice."""
        return self.choice() if self.is_users else RandomChoice()

    def choice_by_chance(self) -> Choice:
        if not isinstance(self.guidance, EngineGuidance):
            raise InputError("the choice 'chance' needs our own network, trained on searches")
        return ScoredChoice(self.guidance, None)

    def k_rule(self) -> KRule:
        guidance, outputs = self.guidance, self.traits.outputs
        if isinstance(guidance, EngineGuidance):
            if heads := ThirdHeads.of(self.checkpoint):
                return ThirdK(heads, guidance)
            if any((sizes := SizeOutputs(guidance, engine_weights(self.checkpoint))).is_trained):
                return LearnedK(sizes)
        if isinstance(guidance, ModuleGuidance) and learns(outputs, "k_rule"):
            kind = SizedK if "predict_size" in outputs else ChangedK
            return kind(guidance, self.traits.allows_sweeps)
        return self.heads.k_rule() if self.heads else GainShareK()
