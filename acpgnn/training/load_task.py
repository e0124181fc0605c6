"""Find the labels and the training task for a version of the network."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from acpgnn.gnn.checkpoint import VERSION_1, VERSION_3
from acpgnn.training.config import DataEntry, TrainingConfig
from acpgnn.training.label_plan import LabelPlan, label_plans

if TYPE_CHECKING:
    from acpgnn.training.task import TrainingTask


def load_label_plans(entry: DataEntry, config: TrainingConfig) -> list[LabelPlan]:
    if (version := config.network_version) == VERSION_3:
        return label_plans(entry, config.module is not None)
    if version == VERSION_1:
        from acpgnn.legacy.training.label_plan import label_plan
    else:
        from acpgnn.legacy.v2.labelling import label_plan
    return [label_plan(entry)]


def load_task_class(config: TrainingConfig) -> Callable[..., "TrainingTask"]:
    """This imports torch, which labelling does without."""
    if (version := config.network_version) == VERSION_1:
        from acpgnn.legacy.training.task import LegacyTrainingTask

        return LegacyTrainingTask
    if version != VERSION_3:
        from acpgnn.legacy.v2.task import StagedTrainingTask

        return StagedTrainingTask
    if config.module is not None:
        from acpgnn.training.block_task import BlockTrainingTask

        return BlockTrainingTask
    from acpgnn.training.policy_task import PolicyTrainingTask

    return PolicyTrainingTask
