"""The encoder on a CPU: our weights in the form that `kernels/network` takes, and their rounds."""

from collections.abc import Mapping

import numpy as np

from acpgnn.kernels.network.layers import TILE, Layer, add_perceptron, matrix, new_layer, padded
from acpgnn.kernels.network.rounds import (
    Nodes,
    Tiles,
    Update,
    links_of,
    send_messages,
    update_constraints,
    update_variables,
)
from acpgnn.learning.backends.arrays import HOST
from acpgnn.learning.data.decoding import HiddenState, Output
from acpgnn.learning.data.graph import Graph
from acpgnn.learning.data.search_features import SearchInputs
from acpgnn.learning.model.layers import (
    LOGIT_SCALE,
    SENSES,
    SUMMED_COLUMN,
    SUMMED_ROW,
    change_logits,
)
from acpgnn.model.arrays import Ints, Singles

Weights = Mapping[str, np.ndarray]  # by the layers' short names
_KINDS = ("variable", "constraint")


class CompiledEncoder:
    """States and messages are padded with zeros, which the weights keep at zero."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self.hidden, self.message = (len(weights[f"{kind}_out.bias"]) for kind in _KINDS)
        hidden, message = self.hidden, self.message
        summed = (np.arange(padded(message)) < message // 2).astype(np.float32)
        self.variables = Update(
            self._mix("variable", [message, message], 1), self.layer("variable_out", hidden),
            hidden, summed, SUMMED_COLUMN, 0.5,
        )  # fmt: skip
        self.constraints = Update(
            self._mix("constraint", [message], SENSES), self.layer("constraint_out", hidden),
            message, summed, SUMMED_ROW, 1.0,
        )  # fmt: skip
        send = _spread(
            np.vstack([self._rows("send", hidden), weights["send.bias"]]).T, [message] * 2
        )
        self.send = new_layer(send.T[:-1], send.T[-1])
        readout = np.append(self._rows("readout", hidden), weights["readout.bias"])
        self.readout = Layer(LOGIT_SCALE * readout, padded(hidden), 1)
        self.change = self.layer("change_hidden", hidden), self.layer("change", hidden)
        self._embeddings = {
            name: (self.layer(f"embed_{name}"), self.layer(f"{name}_context", hidden))
            for kind in _KINDS
            for name in (kind, f"searched_{kind}")
        }

    def layer(self, name: str, *widths: int) -> Layer:
        """Its first inputs are states of these widths."""
        return new_layer(self._rows(name, *widths), self._weights[f"{name}.bias"])

    def context(self, kind: str, features: Singles, searched: Singles | None) -> Singles:
        context = matrix(len(features), padded(self.hidden))
        add_perceptron(*self._embeddings[kind], features, context)
        if searched is not None:
            both = np.concatenate([features, searched], 1)
            add_perceptron(*self._embeddings[f"searched_{kind}"], both, context)
        return context.ravel()

    def _rows(self, name: str, *widths: int) -> np.ndarray:
        return _spread(self._weights[f"{name}.weight"].T, list(widths))

    def _mix(self, kind: str, messages: list[int], numbers: int) -> Layer:
        """The module has the state last, and the kernels first."""
        rows = self._weights[f"{kind}_mix.weight"].T
        state = len(rows) - sum(messages) - numbers
        rows = _spread(np.roll(rows, state, 0), [state, *messages])
        return new_layer(rows, self._weights[f"{kind}_mix.bias"])


class CompiledRounds:
    """One graph, and its nodes' states."""

    def __init__(self, encoder: CompiledEncoder, graph: Graph, state: HiddenState | None) -> None:
        self._encoder, self._graph = encoder, graph
        (column, side, value), room = graph.entries, graph.constraints.room
        variables, hidden, message = (
            len(graph.variables.x),
            *map(padded, (encoder.hidden, encoder.message)),
        )
        self.inward, self.outward = links_of(
            column.astype(np.int32), side.astype(np.int32), value, variables, len(room)
        )
        self.state = state or HiddenState(matrix(variables, hidden), matrix(len(room), message))
        self.logits = np.empty(variables, np.float32)
        self._nodes = Nodes(
            self.state.variables.ravel(), self.logits, matrix(2 * variables, message).ravel(),
            self.state.constraints.ravel(), room - HOST.sums(value.clip(max=0), side, len(room)),
        )  # fmt: skip
        widths = hidden + 2 * message + SENSES, hidden, max(hidden, message), 2 * message, SENSES
        self._tiles = Tiles(*(matrix(TILE, width).ravel() for width in widths))
        everyone = np.arange(variables, dtype=np.int32)
        send_messages(encoder.send, encoder.readout, self._nodes, everyone, self._tiles)

    def run(
        self, rounds: int, search: SearchInputs | None, columns: Ints | slice, sides: Ints | slice
    ) -> Output:
        encoder, graph, work = self._encoder, self._graph, (self._nodes, self._tiles)
        variables, constraints = (
            (np.arange(len(x), dtype=np.int32)[listed], encoder.context(kind, x[listed], searched))
            for kind, x, listed, searched in zip(
                _KINDS, (graph.variables.x, graph.constraints.x), (columns, sides),
                search or (None, None), strict=True,
            )
        )  # fmt: skip
        for _ in range(rounds):
            update_constraints(encoder.constraints, self.inward, *constraints, *work)
            update_variables(
                encoder.variables, encoder.send, encoder.readout, self.outward, *variables, *work
            )
        return Output(self.logits, self.state)

    def changes(self, states: Singles, searched: Singles) -> Singles:
        first, second = self._encoder.change
        outputs = matrix(len(states), second.outputs)
        add_perceptron(first, second, np.concatenate([states, searched], 1), outputs)
        return change_logits(outputs)


def _spread(rows: np.ndarray, widths: list[int]) -> np.ndarray:
    """With rows of zeros after each of its first groups, where those inputs are padded."""
    *groups, rest = np.split(rows, np.cumsum(widths, dtype=int))
    return np.vstack([*(np.pad(g, [(0, padded(len(g)) - len(g)), (0, 0)]) for g in groups), rest])
