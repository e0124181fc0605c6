"""Find the labels and the training task for a version of the network."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from acpgnn.gnn.checkpoint import VERSION_1, VERSION_3
from acpgnn.training.config import DataEntry
from acpgnn.training.label_plan import LabelPlan, label_plan

if TYPE_CHECKING:
    from acpgnn.training.task import TrainingTask


def load_label_plan(entry: DataEntry, version: int) -> LabelPlan:
    if version == VERSION_1:
        from acpgnn.legacy.training import label_plan as legacy

        return legacy.label_plan(entry)
    return label_plan(entry, version)


def load_task_class(version: int) -> Callable[..., "TrainingTask"]:
    """This imports torch, which labelling does without."""
    if version == VERSION_1:
        from acpgnn.legacy.training.task import LegacyTrainingTask

        return LegacyTrainingTask
    if version == VERSION_3:
        from acpgnn.training.block_task import BlockTrainingTask

        return BlockTrainingTask
    from acpgnn.training.task import StagedTrainingTask

    return StagedTrainingTask
