"""Our policy as torch modules, to train, derive from or take apart. It needs the `gnn` extra.

`VARIABLE_FEATURES` and `CONSTRAINT_FEATURES` name the columns of a graph's `x`.
"""

# ruff: noqa: E402
import os
from pathlib import Path

from acpgnn.learning.backends.packages import require_packages

require_packages("acpgnn.nn")

from torch import nn

from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.kernels.scores import BLOCK_FEATURES, READOUTS
from acpgnn.learning.data.graph import CONSTRAINT_FEATURES, VARIABLE_FEATURES
from acpgnn.learning.data.search_features import (
    RUN_FEATURES,
    SEARCHED_CONSTRAINT_FEATURES,
    SEARCHED_VARIABLE_FEATURES,
)
from acpgnn.learning.model.encoder import Encoder, Encoding, searched_features
from acpgnn.learning.model.heads import ChangeHead, ScoreHead, SizeHead, ValueHead
from acpgnn.learning.model.losses import standard_loss, without_labels
from acpgnn.learning.model.messages import Edges, Messages
from acpgnn.learning.model.modules import load_module
from acpgnn.learning.model.policy import Policy
from acpgnn.legacy.checkpoints import module_of, open_checkpoint

__all__ = [
    "BLOCK_FEATURES",
    "CONSTRAINT_FEATURES",
    "READOUTS",
    "RUN_FEATURES",
    "SEARCHED_CONSTRAINT_FEATURES",
    "SEARCHED_VARIABLE_FEATURES",
    "VARIABLE_FEATURES",
    "ChangeHead",
    "Edges",
    "Encoder",
    "Encoding",
    "Messages",
    "Policy",
    "ScoreHead",
    "SizeHead",
    "ValueHead",
    "load_policy",
    "searched_features",
    "standard_loss",
    "without_labels",
]


def load_policy(
    checkpoint: str | os.PathLike[str] | None = None, module: str | None = None
) -> nn.Module:
    """A checkpoint of any version as a module with its weights, on the CPU and in eval mode.

    Args:
        checkpoint: By default the shipped one.
        module: Its class, as `file.py:Class`, if that is your own.

    Returns:
        The module. For our network, that is a `Policy`.

    Raises:
        InputError: If the file is damaged, or does not fit the module.
    """
    opened = open_checkpoint(Path(checkpoint or DEFAULT_CHECKPOINT))
    return load_module(opened, module_of(opened, module)).eval()
