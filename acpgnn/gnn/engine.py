"""A trained network, ready to decode and to read incumbents.

In a solve it lives in a worker of its own.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from acpgnn.gnn.arrays import HOST
from acpgnn.gnn.checkpoint import Architecture, Checkpoint
from acpgnn.gnn.decoding import Decoding, decode
from acpgnn.gnn.graph import Graph
from acpgnn.gnn.inference import Inference
from acpgnn.gnn.migration import network_weights
from acpgnn.gnn.outputs import SearchOutputs
from acpgnn.gnn.rounds import HiddenState, Output, forward, solving_rounds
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

    def observe(self, model: Model, lp: LpView | None, x: Floats, outputs: SearchOutputs) -> int:
        """As `Inference.update`.

        The graph is kept while the model and the LP are the same objects.
        """

    def forget(self) -> None:
        """Free that graph."""


class KeptInference:
    def __init__(self) -> None:
        self._kept: tuple[Model, LpView | None, Inference] | None = None

    def get(self, model: Model, lp: LpView | None, make: Callable[[], Inference]) -> Inference:
        if self._kept is None or self._kept[0] is not model or self._kept[1] is not lp:
            self.clear()  # or there would be two in memory
            self._kept = model, lp, make()
        return self._kept[2]

    def clear(self) -> None:
        self._kept = None


class HostEngine:
    device = "cpu"

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._architecture = checkpoint.architecture
        self._weights = {n: np.asfortranarray(w) for n, w in network_weights(checkpoint).items()}
        self._kept = KeptInference()

    def _read(self, graph: Graph, hidden_state: HiddenState | None) -> Output:
        rounds = solving_rounds(self._architecture, hidden_state)
        return forward(self._weights, rounds, [HOST], graph, hidden_state)

    def decode(
        self, model: Model, lp: LpView | None, stages: int, seconds: float
    ) -> Iterator[Floats]:
        require_host_memory(model, self._architecture)
        return decode(self._read, Decoding(model, lp, HOST), stages, seconds)

    def observe(self, model: Model, lp: LpView | None, x: Floats, outputs: SearchOutputs) -> int:
        def make() -> Inference:
            require_host_memory(model, self._architecture)
            return Inference(self._weights, self._architecture.rounds, [HOST], model, lp)

        return self._kept.get(model, lp, make).update(x, outputs)

    def forget(self) -> None:
        self._kept.clear()


def require_host_memory(model: Model, architecture: Architecture) -> None:
    states = 4 * _ARRAYS_PER_NODE * architecture.hidden * (len(model.cost) + len(model.row_lower))
    if states + _BYTES_PER_ENTRY * len(model.row_value) > available_memory():
        raise MemoryError
