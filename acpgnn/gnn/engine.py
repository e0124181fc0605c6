"""A trained network, ready to decode. In a solve it lives in a worker of its own."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from acpgnn.errors import InputError
from acpgnn.gnn.arrays import HOST
from acpgnn.gnn.checkpoint import Architecture, Checkpoint
from acpgnn.gnn.decoding import Decoding, decode
from acpgnn.gnn.graph import Graph
from acpgnn.gnn.rounds import HiddenState, Output, forward, layers, solving_rounds
from acpgnn.kernels.model import Model
from acpgnn.model.arrays import Floats
from acpgnn.runtime.memory import available_memory
from acpgnn.search.state.prediction import LpView

_BYTES_PER_ENTRY, _ARRAYS_PER_NODE = 150, 5  # at the peak of a first reading


class Engine(Protocol):
    @property
    def device(self) -> str: ...

    def decode(
        self, model: Model, lp: LpView | None, stages: int, seconds: float
    ) -> Iterator[Floats]:
        """As `decoding.decode`."""


class HostEngine:
    device = "cpu"

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._architecture, weights = checkpoint.architecture, {}
        for layer, (inputs, outputs) in layers(checkpoint.architecture).items():
            for part, shape in (("weight", (outputs, inputs)), ("bias", (outputs,))):
                name, source = f"{layer}.{part}", checkpoint.source
                if np.shape(checkpoint.tensors.get(name, 0)) != shape:
                    raise InputError(f"the checkpoint {source} does not match its architecture")
                weights[name] = np.asfortranarray(checkpoint.tensors[name], np.float32)
        self._weights = weights

    def _read(self, graph: Graph, hidden_state: HiddenState | None) -> Output:
        rounds = solving_rounds(self._architecture, hidden_state)
        return forward(self._weights, rounds, [HOST], graph, hidden_state)

    def decode(
        self, model: Model, lp: LpView | None, stages: int, seconds: float
    ) -> Iterator[Floats]:
        require_host_memory(model, self._architecture)
        return decode(self._read, Decoding(model, lp, HOST), stages, seconds)


def require_host_memory(model: Model, architecture: Architecture) -> None:
    states = 4 * _ARRAYS_PER_NODE * architecture.hidden * (len(model.cost) + len(model.row_lower))
    if states + _BYTES_PER_ENTRY * len(model.row_value) > available_memory():
        raise MemoryError
