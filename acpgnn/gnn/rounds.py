"""The recurrent bipartite network, as a function of its weights.

Variables and constraints both keep a state. In each round the constraints see their slack under
the variables' present prediction.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from acpgnn.gnn.arrays import Array, Arrays
from acpgnn.gnn.checkpoint import Architecture
from acpgnn.gnn.graph import CONSTRAINT_FEATURES, VARIABLE_FEATURES, Graph

_SENSES = 4  # the numbers that a constraint derives from its slack
_SUMMED_ROW, _SUMMED_COLUMN = 4.0, 16.0  # beyond these weights, sums turn into means
_LOGIT_SCALE = 3  # a normalised state would need large weights to be sure
_CHUNK = 1024  # nodes


class HiddenState(NamedTuple):
    variables: Array
    constraints: Array


class Output(NamedTuple):
    logits: list[Array]  # of each variable's position, after each round
    hidden_state: HiddenState | None


def layers(architecture: Architecture) -> dict[str, tuple[int, int]]:
    """Each linear layer's inputs and outputs."""
    hidden, message = architecture.hidden, architecture.message
    return {
        "embed_variable": (VARIABLE_FEATURES, hidden),
        "variable_context": (hidden, hidden),
        "embed_constraint": (CONSTRAINT_FEATURES, hidden),
        "constraint_context": (hidden, hidden),
        "send": (hidden, 2 * message),
        "constraint_mix": (2 * message + _SENSES, hidden),
        "constraint_out": (hidden, message),
        "variable_mix": (2 * message + 1 + hidden, hidden),
        "variable_out": (hidden, hidden),
        "readout": (hidden, 1),
    }


def solving_rounds(architecture: Architecture, hidden_state: HiddenState | None) -> int:
    """With a state to go on from, half the rounds of training decode as well, and in less time."""
    return architecture.rounds if hidden_state is None else -(-architecture.rounds // 2)


def forward(
    weights: Mapping[str, Array],
    rounds: int,
    places: Sequence[Arrays],
    graph: Graph,
    hidden_state: HiddenState | None = None,
) -> Output:
    """One stage. The variables stay in the first place, and the constraints are shared out."""
    home, (column, side, value) = places[0], graph.entries
    port = 2 * column + (value < 0)  # so that one product carries both signs
    variables = _Variables(weights, home, graph, port, hidden_state)
    # Shards have about equally many nonzeros.
    marks = [len(side) * number // len(places) for number in range(1, len(places))]
    cuts = [0, *(int(side[mark]) if len(side) else 0 for mark in marks), len(graph.constraints.x)]
    shards = [
        _Constraints(weights, place, graph, port, hidden_state, slice(first, last))
        for place, first, last in zip(places, cuts[:-1], cuts[1:], strict=True)
    ]
    logits = []
    for _ in range(rounds):
        sent = variables.sent()
        replies = [shard.replies(sent) for shard in shards]  # all are under way before any is read
        logits.append(variables.update(sum(map(home.put, replies[1:]), replies[0])))
    kept = home.xp.concatenate([home.put(shard.state) for shard in shards])
    return Output(logits, HiddenState(variables.state, kept))


class _Nodes:
    kind: str

    def __init__(self, weights: Mapping[str, Array], arrays: Arrays) -> None:
        self._arrays, self._xp = arrays, arrays.xp
        self._weights = {
            name: arrays.put(weight).swapaxes(0, -1) for name, weight in weights.items()
        }

    def _linear(self, name: str, x: Array) -> Array:
        y = self._arrays.single(x @ self._weights[f"{name}.weight"])
        y += self._weights[f"{name}.bias"]
        return y

    def _context(self, features: Array) -> Array:
        embedded = self._linear(f"embed_{self.kind}", features).clip(min=0)
        context = self._linear(f"{self.kind}_context", embedded)
        return context + self._weights[f"{self.kind}_mix.bias"]

    def _moved(self, state: Array, context: Array, *messages: Array) -> Array:
        mixed = (
            self._xp.concatenate([*messages, state], 1) @ self._weights[f"{self.kind}_mix.weight"]
        )
        moved = state + self._linear(f"{self.kind}_out", (mixed + context).clip(min=0))
        square = self._arrays.squared_norms(moved)
        return moved * ((square / moved.shape[1] + 1e-3) ** -0.5)[:, None]

    def _scales(self, total: Array, summed_up_to: float) -> Array:
        """Half the channels are sums, as prices are. The rest are means, which weak ties reach."""
        return self._xp.stack([1 / (total / summed_up_to).clip(min=1), 1 / (total + 0.01)], 1)

    def _each(self, function: Callable[..., Array], *parts: Array) -> Array:
        count = len(parts[0])
        if count <= _CHUNK or not self._arrays.in_chunks:
            return function(*parts)
        whole = None
        for at in range(0, count, _CHUNK):
            chunk = function(*(part[at : at + _CHUNK] for part in parts))
            whole = self._arrays.zeros(count, chunk.shape[1]) if whole is None else whole
            whole[at : at + _CHUNK] = chunk
        return whole


class _Variables(_Nodes):
    kind = "variable"

    def __init__(
        self,
        weights: Mapping[str, Array],
        arrays: Arrays,
        graph: Graph,
        port: Array,
        hidden_state: HiddenState | None,
    ) -> None:
        super().__init__(weights, arrays)
        self._own = self._each(self._context, graph.variables.x)
        self.state = hidden_state.variables if hidden_state else arrays.zeros(*self._own.shape)
        usage = arrays.sums(abs(graph.entries.value), port, 2 * len(self.state))
        self._scale = self._scales(usage, _SUMMED_COLUMN).reshape(-1, 4) / 2
        self._predict()

    def sent(self) -> Array:
        """By port. The first two channels are its expected load, and that load's variance."""

        def send(state: Array, chance: Array) -> Array:
            sent = self._linear("send", state)
            width = sent.shape[1] // 2
            sent[:, 0], sent[:, width] = chance, 1 - chance
            sent[:, 1] = sent[:, width + 1] = chance * (1 - chance)
            return sent

        sent = self._each(send, self.state, self._chance)
        return sent.reshape(-1, sent.shape[1] // 2)

    def update(self, replies: Array) -> Array:
        def update(state: Array, own: Array, messages: Array, scale: Array, chance: Array) -> Array:
            return self._moved(state, own, _scaled(messages, scale), 2 * chance[:, None] - 1)

        messages = replies.reshape(-1, 2 * replies.shape[1])
        self.state = self._each(update, self.state, self._own, messages, self._scale, self._chance)
        return self._predict()

    def _predict(self) -> Array:
        logits = _LOGIT_SCALE * self._linear("readout", self.state)[:, 0]
        self._chance = chance_of(logits, self._arrays)
        return logits


class _Constraints(_Nodes):
    kind = "constraint"

    def __init__(
        self,
        weights: Mapping[str, Array],
        arrays: Arrays,
        graph: Graph,
        port: Array,
        hidden_state: HiddenState | None,
        sides: slice,
    ) -> None:
        super().__init__(weights, arrays)
        put, (_, side, value), count = arrays.put, graph.entries, sides.stop - sides.start
        own = slice(int((side < sides.start).sum()), int((side < sides.stop).sum()))
        side, port, value = put(side[own] - sides.start), put(port[own]), put(value[own])
        shape = count, 2 * len(graph.variables.x)
        self._inward, self._outward = arrays.products(side, port, abs(value), shape)
        negative = arrays.sums(value.clip(max=0), side, count)
        self._capacity = put(graph.constraints.room[sides]) - negative
        self._scale = self._scales(arrays.sums(abs(value), side, count), _SUMMED_ROW)
        self._own = self._each(self._context, put(graph.constraints.x[sides]))
        width = len(weights["constraint_out.bias"])
        self.state = (
            put(hidden_state.constraints[sides]) if hidden_state else arrays.zeros(count, width)
        )

    def replies(self, sent: Array) -> Array:
        xp = self._xp

        def update(
            state: Array, own: Array, messages: Array, scale: Array, capacity: Array
        ) -> Array:
            slack, spread = capacity - messages[:, 0], xp.sqrt(messages[:, 1] + 0.01)
            senses = xp.tanh(xp.stack([8 * slack, slack / 2, slack / spread / 2, spread], 1))
            return self._moved(state, own, _scaled(messages, scale), senses)

        messages = self._inward(self._arrays.put(sent))
        self.state = self._each(
            update, self.state, self._own, messages, self._scale, self._capacity
        )
        return self._outward(self.state)


def chance_of(logits: Array, arrays: Arrays) -> Array:
    return 0.5 + 0.5 * arrays.xp.tanh(logits / 2)


def _scaled(messages: Array, scale: Array) -> Array:
    (count, width), groups = messages.shape, scale.shape[1]
    scaled = messages.reshape(count, groups, width // groups) * scale[:, :, None]
    return scaled.reshape(count, width)
