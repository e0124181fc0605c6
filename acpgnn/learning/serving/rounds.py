"""The encoder on GPUs, as a function of its weights. It is tested against `model/encoder.py`.

It keeps nothing for a gradient, and can share the constraints among several cards.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from acpgnn.learning.backends.arrays import Array
from acpgnn.learning.backends.torch_arrays import TorchArrays
from acpgnn.learning.data.decoding import HiddenState, Output, chance_of
from acpgnn.learning.data.graph import Graph
from acpgnn.learning.data.search_features import SearchInputs
from acpgnn.learning.model.layers import LOGIT_SCALE, SUMMED_COLUMN, SUMMED_ROW, change_logits


class Layers:
    """The linear layers, in one place."""

    def __init__(self, weights: Mapping[str, Array], arrays: TorchArrays) -> None:
        self.arrays = arrays
        self.weights = {
            name: arrays.put(weight).swapaxes(0, -1) for name, weight in weights.items()
        }

    def __call__(self, name: str, x: Array) -> Array:
        y = self.arrays.single(x @ self.weights[f"{name}.weight"])
        y += self.weights[f"{name}.bias"]
        return y


class DeviceRounds:
    """The variables stay in the first place, and the constraints are shared out."""

    def __init__(
        self,
        weights: Mapping[str, Array],
        places: Sequence[TorchArrays],
        graph: Graph,
        state: HiddenState | None,
    ) -> None:
        self._layers = [Layers(weights, place) for place in places]
        self._places, self._graph, self._state = places, graph, state

    def run(self, rounds: int, search: SearchInputs | None, *listed: object) -> Output:
        """It always updates all nodes."""
        places, graph, state = self._places, self._graph, self._state
        home, (column, side, value) = places[0], graph.entries
        port = 2 * column + (value < 0)  # so that one product carries both signs
        variables = _Variables(self._layers[0], graph, port, state, search)
        parts = _shards(side, len(graph.constraints.x), len(places))
        shards = [
            _Constraints(linear, graph, port, state, search, *part)
            for linear, part in zip(self._layers, parts, strict=True)
        ]
        for _ in range(rounds):
            # A copy between GPUs waits for the work that is queued on its source. So all copies go
            # out before any shard begins, and all shards are under way before any reply is fetched.
            sent = variables.sent()
            copies = [place.put(sent) for place in places]
            replies = [shard.replies(copy) for shard, copy in zip(shards, copies, strict=True)]
            logits = variables.update(sum(map(home.put, replies[1:]), replies[0]))
        kept = home.xp.concatenate([home.put(shard.state) for shard in shards])
        self._state = HiddenState(variables.state, kept)
        return Output(logits, self._state)

    def changes(self, states: Array, searched: Array) -> Array:
        linear = self._layers[0]
        mixed = linear("change_hidden", linear.arrays.xp.concatenate([states, searched], 1))
        return change_logits(linear("change", mixed.clip(min=0)))


def _shards(side: Array, sides: int, count: int) -> list[tuple[slice, slice]]:
    """Each one's constraints and entries. They have about equally many of the latter."""
    marks = [len(side) * number // count for number in range(1, count)]
    cuts = [int(side[mark]) if len(side) else 0 for mark in marks]
    entries = [0, *(int((side < cut).sum()) for cut in cuts), len(side)]
    ends = zip(pairwise([0, *cuts, sides]), pairwise(entries), strict=True)
    return [(slice(*own_sides), slice(*own_entries)) for own_sides, own_entries in ends]


class _Nodes:
    kind: str

    def __init__(self, linear: Layers) -> None:
        self._linear, self._weights = linear, linear.weights
        self._arrays, self._xp = linear.arrays, linear.arrays.xp

    def _context(self, features: Array, searched: Array = None) -> Array:
        embedded = self._linear(f"embed_{self.kind}", features).clip(min=0)
        context = self._linear(f"{self.kind}_context", embedded)
        if searched is not None:
            both = self._xp.concatenate([features, searched], 1)
            embedded = self._linear(f"embed_searched_{self.kind}", both).clip(min=0)
            context = context + self._linear(f"searched_{self.kind}_context", embedded)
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


class _Variables(_Nodes):
    kind = "variable"

    def __init__(
        self,
        linear: Layers,
        graph: Graph,
        port: Array,
        hidden_state: HiddenState | None,
        search: SearchInputs | None,
    ) -> None:
        super().__init__(linear)
        arrays = linear.arrays
        self._own = self._context(graph.variables.x, search and search.variables)
        self.state = hidden_state.variables if hidden_state else arrays.zeros(*self._own.shape)
        usage = arrays.sums(abs(graph.entries.value), port, 2 * len(self.state))
        self._scale = self._scales(usage, SUMMED_COLUMN).reshape(-1, 4) / 2
        self._predict()

    def sent(self) -> Array:
        """By port. The first two channels are the expected load, and that load's variance."""
        sent, chance = self._linear("send", self.state), self._chance
        width = sent.shape[1] // 2
        sent[:, 0], sent[:, width] = chance, 1 - chance
        sent[:, 1] = sent[:, width + 1] = chance * (1 - chance)
        return sent.reshape(-1, width)

    def update(self, replies: Array) -> Array:
        messages = _scaled(replies.reshape(-1, 2 * replies.shape[1]), self._scale)
        self.state = self._moved(self.state, self._own, messages, 2 * self._chance[:, None] - 1)
        return self._predict()

    def _predict(self) -> Array:
        logits = LOGIT_SCALE * self._linear("readout", self.state)[:, 0]
        self._chance = chance_of(logits, self._arrays)
        return logits


class _Constraints(_Nodes):
    kind = "constraint"

    def __init__(
        self,
        linear: Layers,
        graph: Graph,
        port: Array,
        hidden_state: HiddenState | None,
        search: SearchInputs | None,
        sides: slice,
        entries: slice,
    ) -> None:
        super().__init__(linear)
        arrays, (_, side, value), count = linear.arrays, graph.entries, sides.stop - sides.start
        put = arrays.put
        side, port, value = (
            put(side[entries] - sides.start),
            put(port[entries]),
            put(value[entries]),
        )
        shape = count, 2 * len(graph.variables.x)
        self._inward, self._outward = arrays.products(side, port, abs(value), shape)
        weight, negative = (arrays.sums(v, side, count) for v in (abs(value), value.clip(max=0)))
        self._capacity = put(graph.constraints.room[sides]) - negative
        self._scale = self._scales(weight, SUMMED_ROW)
        searched = search and put(search.constraints[sides])
        self._own = self._context(put(graph.constraints.x[sides]), searched)
        width = len(self._weights["constraint_out.bias"])
        self.state = (
            put(hidden_state.constraints[sides]) if hidden_state else arrays.zeros(count, width)
        )

    def replies(self, sent: Array) -> Array:
        xp, messages = self._xp, self._inward(sent)
        slack, spread = self._capacity - messages[:, 0], xp.sqrt(messages[:, 1] + 0.01)
        senses = xp.tanh(xp.stack([8 * slack, slack / 2, slack / spread / 2, spread], 1))
        self.state = self._moved(self.state, self._own, _scaled(messages, self._scale), senses)
        return self._outward(self.state)


def _scaled(messages: Array, scale: Array) -> Array:
    (count, width), groups = messages.shape, scale.shape[1]
    scaled = messages.reshape(count, groups, width // groups) * scale[:, :, None]
    return scaled.reshape(count, width)
