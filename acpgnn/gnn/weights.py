"""From a checkpoint's arrays into a torch module."""

import torch
from torch import nn

from acpgnn.errors import InputError
from acpgnn.gnn.checkpoint import Checkpoint


def load_weights(network: nn.Module, checkpoint: Checkpoint) -> None:
    own = network.state_dict()  # a user's module may have `heads` of its own
    weights = {
        name: torch.tensor(tensor)
        for name, tensor in checkpoint.tensors.items()
        if not name.startswith("optimizer.") and (name in own or not name.startswith("heads."))
    }
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        reason = str(error).splitlines()[1].strip()
        raise InputError(
            f"the checkpoint {checkpoint.source} does not match its architecture: {reason}"
        ) from error
