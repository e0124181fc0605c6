"""How instances are labelled for the version 1 network. Needs no torch."""

from acpgnn.training.config import DataEntry
from acpgnn.training.label_plan import LabelPlan

_SECONDS_PER_PROBE_STAGE = 1.5


def label_plan(entry: DataEntry) -> LabelPlan:
    return LabelPlan(
        "acpgnn.legacy.training.labelling:label_instances",
        [entry.label_seconds, entry.probe_stages, entry.solver],
        entry.label_seconds + _SECONDS_PER_PROBE_STAGE * entry.probe_stages,
    )
