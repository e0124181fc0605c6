"""The weights of a built-in network, checked, and brought up to version 3."""

import numpy as np

from acpgnn.errors import InputError
from acpgnn.gnn.checkpoint import VERSION_2, Checkpoint
from acpgnn.gnn.outputs import search_layers
from acpgnn.gnn.rounds import layers

# Where these are zero, what the network sees of a search changes nothing, and k is the usual one.
_SILENT = ("searched_variable_context", "searched_constraint_context", "block_size")


def network_weights(checkpoint: Checkpoint) -> dict[str, np.ndarray]:
    """Version 2 gets untrained layers for the search, and predicts the same values as before."""
    weights, rng = {}, np.random.default_rng(0)
    added = search_layers(checkpoint.architecture)
    for layer, (inputs, outputs) in (layers(checkpoint.architecture) | added).items():
        for part, shape in (("weight", (outputs, inputs)), ("bias", (outputs,))):
            name = f"{layer}.{part}"
            if checkpoint.version == VERSION_2 and layer in added:
                weight = rng.uniform(-1, 1, shape) * (layer not in _SILENT) / np.sqrt(inputs)
            elif np.shape(weight := checkpoint.tensors.get(name, np.zeros(()))) != shape:
                raise InputError(
                    f"the checkpoint {checkpoint.source} does not match its architecture"
                )
            weights[name] = weight.astype(np.float32)
    return weights
