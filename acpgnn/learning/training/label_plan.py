"""How the instances of a config's entry are labelled. Needs no torch."""

from collections.abc import Sequence
from dataclasses import dataclass

from acpgnn.learning.model.interface import VALUES
from acpgnn.learning.training.config import EPISODE_KEYS, LEARNED, DataEntry, TrainingConfig
from acpgnn.legacy.configs import solution_key
from acpgnn.search.operators.guided import LP_GUIDED

_WITH_SET_UP = 1.3
ROLLOUT_SHARE, ROLLOUTS = 1 / 3, 3  # of an episode's seconds; and how many there are


@dataclass(frozen=True)
class LabelPlan:
    function: str  # `module:name`, called in a process of its own
    key: Sequence[object]  # the settings that a file of labels is named for
    seconds: float  # for one instance, roughly
    episodes: bool = False
    by_policy: bool = False  # whether the policy so far takes part


def label_plans(entry: DataEntry, config: TrainingConfig) -> list[LabelPlan]:
    """The labels follow the policy's outputs, so policies with the same ones share a dataset."""
    plans, sized = [], "predict_size" in config.outputs
    if entry.imitate and VALUES in config.outputs:
        function = "acpgnn.learning.training.labelling:label_instances"
        plans.append(
            LabelPlan(function, solution_key(config.label_version, entry), entry.label_seconds)
        )
    if (entry.record_seconds or entry.episodes) and config.outputs != (VALUES,):
        settings = (getattr(entry, name) for name in EPISODE_KEYS)
        key = [entry.record_seconds, entry.solver, 3, not sized, *settings]
        seconds = entry.record_seconds * (1 + 1.2 * entry.probes / entry.probe_every)
        seconds += (ROLLOUTS - 1) * rollout_seconds(entry, sized)
        function = "acpgnn.learning.training.block_labelling:label_instances"
        learned = LEARNED in (entry.expert, entry.probe_partition)
        plans.append(LabelPlan(function, key, seconds, True, learned))
    if entry.search_seconds:
        function = "acpgnn.learning.training.search_labelling:label_instances"
        key = [entry.search_seconds, entry.solver, 4, entry.expert, entry.k, entry.after_step]
        # It scores the blocks of any partition, once there is one.
        learned = entry.expert == LEARNED or (entry.expert != LP_GUIDED and entry.after_step > 0)
        plans.append(LabelPlan(function, key, _WITH_SET_UP * entry.search_seconds, True, learned))
    return plans


def rollout_seconds(entry: DataEntry, predicts_size: bool) -> float:
    if entry.rollout_seconds is not None:
        return entry.rollout_seconds
    return ROLLOUT_SHARE * entry.record_seconds * predicts_size
