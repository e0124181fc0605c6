"""What the training loop needs to know of a network."""

from typing import Any, Protocol

import numpy as np
from numpy.random import Generator
from torch import nn

from acpgnn.gnn.checkpoint import Architecture, Checkpoint


class TrainingTask(Protocol):
    version: int
    architecture: Architecture
    network: nn.Module
    objective: nn.Module  # the network with its losses, for DistributedDataParallel to wrap
    notes: dict[str, Any]

    def batch(self, step: int, rng: Generator) -> tuple:
        """The arguments of `objective`, which returns the losses, with their total as `loss`."""

    def after_step(self, step: int) -> None:
        """Once the step's work has been queued on the device."""

    def size_of(self, batch: tuple) -> int:
        """In variables. It is asked before the batch is used."""

    def validate(self) -> dict[str, float]:
        """On the leading rank only. It has `loss`."""

    def tensors(self) -> dict[str, np.ndarray]: ...

    def finish(self, best: Checkpoint) -> dict[str, float]:
        """Whatever is fitted once, to the best network, which `tensors` then includes."""

    def close(self) -> None:
        """End its loader processes."""
