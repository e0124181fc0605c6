"""The two small heads of a version 2 checkpoint, as arrays."""

from typing import NamedTuple, Self

import numpy as np

from acpgnn.errors import InputError
from acpgnn.gnn.checkpoint import Checkpoint
from acpgnn.legacy.v2.parts import Head
from acpgnn.legacy.v2.signals import BLOCK_SIGNALS, RUN_SIGNALS


class Heads(NamedTuple):
    scores: Head
    k: Head

    @classmethod
    def of(cls, checkpoint: Checkpoint) -> Self:
        return cls(_head(checkpoint, "scores", BLOCK_SIGNALS), _head(checkpoint, "k", RUN_SIGNALS))

    def tensors(self) -> dict[str, np.ndarray]:
        return {
            f"heads.{name}.{part}": array
            for name, head in self._asdict().items()
            for part, array in head._asdict().items()
        }


def _head(checkpoint: Checkpoint, name: str, inputs: int) -> Head:
    parts = [checkpoint.tensors.get(f"heads.{name}.{part}", np.zeros(())) for part in Head._fields]
    width = parts[1].size
    if [part.shape for part in parts] != [(width, inputs), (width,), (width,)]:
        raise InputError(f"the checkpoint {checkpoint.source} has no valid {name} head")
    return Head(*parts)
