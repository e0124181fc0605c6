"""Open a checkpoint of any version as one of the present version."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from acpgnn.errors import InputError
from acpgnn.learning.model.checkpoint import (
    BY_FORWARD,
    MODULE_ARGS,
    OPTIMIZER,
    USER_MODULE,
    VALUES_ONLY,
    Checkpoint,
    read_checkpoint,
)
from acpgnn.learning.model.layers import short_name, weight_shapes
from acpgnn.legacy.third_heads import layer_shapes
from acpgnn.runtime import plugins

FIRST_POLICY = "acpgnn.legacy.first_policy:FirstPolicy"
# What earlier versions lack begins as in training, but for the layers that begin at zero. With
# those, what the network sees of a search changes nothing, and the summed chance is the score.
_SILENT = ("searched_variable_context", "searched_constraint_context", "block", "size_change")
_SINCE_FIFTH = ("block_hidden", "block", "size_change")
_SINCE_THIRD = (
    *_SILENT, *_SINCE_FIFTH, "embed_searched_variable", "embed_searched_constraint",
    "change_hidden", "change",
)  # fmt: skip


def open_checkpoint(path: Path) -> Checkpoint:
    """Our own network's weights are also checked against its architecture."""
    stored = read_checkpoint(path)
    notes = stored.notes
    if stored.version == 1:
        hidden, message = stored.architecture.hidden, stored.architecture.message
        if np.shape(stored.tensors.get("send.weight", ())) != (2 * message, hidden):
            raise _mismatch(stored)
        sizes = stored.architecture.model_dump()
        return replace(stored, notes=notes | {USER_MODULE: FIRST_POLICY, MODULE_ARGS: sizes})
    if stored.version == 2:
        notes = notes | {VALUES_ONLY: True, BY_FORWARD: USER_MODULE in notes}
    if USER_MODULE in notes:
        return replace(stored, notes=notes)
    tensors = stored.tensors if stored.version >= 5 else _renamed(stored)
    shapes = weight_shapes(stored.architecture).items()
    if stored.architecture.message % 2 or any(np.shape(tensors.get(n, ())) != s for n, s in shapes):
        raise _mismatch(stored)
    return replace(stored, tensors=tensors, notes=notes)


def module_of(checkpoint: Checkpoint, named: str | None) -> str | None:
    """The reference to its class, or None for our network. Only the user can name code to run."""
    trained = checkpoint.notes.get(USER_MODULE)
    if trained not in (None, FIRST_POLICY):
        if not plugins.is_reference(named):
            raise InputError(
                f"{checkpoint.source} holds the weights of a module of your own, {trained!r}: "
                "name it with --module FILE.py:CLASS"
            )
        return named
    if named not in (None, trained):
        raise InputError(
            f"{checkpoint.source} was not trained with a module of your own: "
            f"name the checkpoint of {named!r} with --checkpoint"
        )
    return trained


def _renamed(stored: Checkpoint) -> dict[str, np.ndarray]:
    """Versions 2 and 3 name each layer by itself, and have `change` and `variable_code` as one.

    The heads that the present network lacks get names that begin with `heads.`.
    """
    rng, tensors = np.random.default_rng(0), {}
    names = {short_name(name): name for name in weight_shapes(stored.architecture)}
    names |= {
        f"{layer}.{part}": f"heads.{layer}.{part}"
        for layer in layer_shapes(stored.architecture)
        for part in ("weight", "bias")
    }
    for key, tensor in stored.tensors.items():
        own, _, moment = key.rpartition(".") if key.startswith(OPTIMIZER) else (key, "", "")
        short = short_name(own)
        if stored.version == 3 and short.startswith("change.") and tensor.ndim:
            if not moment:
                tensors[short.replace("change", "heads.variable_code")] = tensor[1:]
            tensor = tensor[:1]
        if key.startswith("heads."):
            tensors[key] = tensor
        elif short in names:
            tensors[f"{OPTIMIZER}{names[short]}.{moment}" if moment else names[short]] = tensor
    for name, shape in weight_shapes(stored.architecture).items():
        layer, part = short_name(name).split(".")
        if layer in (_SINCE_THIRD if stored.version == 2 else _SINCE_FIFTH):
            scale = (layer not in _SILENT and part == "weight") / np.sqrt(shape[-1])
            tensors[name] = (scale * rng.uniform(-1, 1, shape)).astype(np.float32)
    return tensors


def _mismatch(stored: Checkpoint) -> InputError:
    return InputError(f"the checkpoint {stored.source} does not match its architecture")
