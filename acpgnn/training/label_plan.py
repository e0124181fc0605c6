"""How the instances of a config's entry are labelled. Needs no torch."""

from dataclasses import dataclass

from acpgnn.training.config import DataEntry


@dataclass(frozen=True)
class LabelPlan:
    function: str  # `module:name`, called in a process of its own
    key: list[object]  # the settings that a file of labels is named for
    seconds: float  # for one instance, roughly


def label_plan(entry: DataEntry, version: int) -> LabelPlan:
    return LabelPlan(
        "acpgnn.training.labelling:label_instances",
        [entry.label_seconds, entry.record_seconds, entry.solver, version],
        entry.label_seconds + 2 * entry.record_seconds,
    )
