"""How the instances of a config's entry are labelled. Needs no torch."""

from dataclasses import dataclass

from acpgnn.gnn.checkpoint import VERSION_3
from acpgnn.training.config import EPISODE_KEYS, DataEntry


@dataclass(frozen=True)
class LabelPlan:
    function: str  # `module:name`, called in a process of its own
    key: list[object]  # the settings that a file of labels is named for
    seconds: float  # for one instance, roughly


def label_plan(entry: DataEntry, version: int) -> LabelPlan:
    if version == VERSION_3:
        key = [
            entry.label_seconds,
            entry.solver,
            version,
            *(getattr(entry, n) for n in EPISODE_KEYS),
        ]
        seconds = entry.label_seconds * (1 + 1.2 * entry.probes / entry.probe_every)
        return LabelPlan("acpgnn.training.block_labelling:label_instances", key, seconds)
    return LabelPlan(
        "acpgnn.training.labelling:label_instances",
        [entry.label_seconds, entry.record_seconds, entry.solver, version],
        entry.label_seconds + 2 * entry.record_seconds,
    )
