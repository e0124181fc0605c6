"""How the instances of a config's entry are labelled. Needs no torch."""

from collections.abc import Sequence
from dataclasses import dataclass

from acpgnn.gnn.checkpoint import VERSION_2, VERSION_3
from acpgnn.training.config import EPISODE_KEYS, DataEntry

ROLLOUT_SHARE, ROLLOUTS = 1 / 3, 3  # of an episode's seconds; and how many there are


@dataclass(frozen=True)
class LabelPlan:
    function: str  # `module:name`, called in a process of its own
    key: Sequence[object]  # the settings that a file of labels is named for
    seconds: float  # for one instance, roughly
    episodes: bool = False


def label_plans(entry: DataEntry, own_module: bool) -> list[LabelPlan]:
    """For version 3. A user's search policy predicts no values, and has no use for rollouts."""
    plans = []
    if entry.imitate and not own_module:
        # The same files as version 2 makes where it records no run, so a dataset can serve both.
        key = [entry.label_seconds, 0.0, entry.solver, VERSION_2]
        function = "acpgnn.training.labelling:label_instances"
        plans.append(LabelPlan(function, key, entry.label_seconds))
    if entry.record_seconds:
        settings = (getattr(entry, name) for name in EPISODE_KEYS)
        key = [entry.record_seconds, entry.solver, VERSION_3, own_module, *settings]
        seconds = entry.record_seconds * (1 + 1.2 * entry.probes / entry.probe_every)
        seconds += (ROLLOUTS - 1) * rollout_seconds(entry, own_module)
        plans.append(
            LabelPlan("acpgnn.training.block_labelling:label_instances", key, seconds, True)
        )
    return plans


def rollout_seconds(entry: DataEntry, own_module: bool) -> float:
    if entry.rollout_seconds is not None:
        return entry.rollout_seconds
    return 0.0 if own_module else ROLLOUT_SHARE * entry.record_seconds
