"""The network of version 1 checkpoints, as an ordinary policy.

It maps each variable to [0, 1] from its dear end to its cheap end. Only variables keep a state.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch_geometric.data import HeteroData
from torch_geometric.utils import scatter

from acpgnn.learning.backends.torch_arrays import TorchArrays
from acpgnn.learning.data.graph import CONSTRAINT_FEATURES, VARIABLE_FEATURES
from acpgnn.learning.data.observed_data import EDGES, MEMBERS, graph_of

# The columns of the readout: two logits, and the logarithms of gain and seconds.
_PROPOSAL, _MARGINAL, _GAIN, _SECONDS = range(4)
_TYPICAL_BLOCK, _HISTORY, _LONG_ROW = 1000, 6, 2000
_TRAINING_ROUNDS, _LATER_ROUNDS = 12, 6
_SPENT = 0.75  # of a variable's expected gain, once it has been in a block


class _Encoding(NamedTuple):
    state: Tensor
    constraints: Tensor  # empty
    outputs: Tensor
    position: Tensor


class FirstPolicy(nn.Module):
    varied = allows_sweeps = True

    def __init__(self, hidden: int = 32, message: int = 16, rounds: int = 64) -> None:
        super().__init__()
        self.rounds = rounds
        self.embed_variable = _mlp(9, hidden, hidden)
        self.embed_constraint = _mlp(9, message, message)
        self.send = nn.Linear(hidden, 2 * message)
        self.mix_state = nn.Linear(hidden, hidden, bias=False)
        self.mix_messages = nn.Linear(2 * message, hidden, bias=False)
        self.update = nn.Linear(hidden, hidden)
        self.norm = nn.LayerNorm(hidden)
        self.readout = _mlp(hidden, hidden, 4)
        self.size_exponents = nn.Parameter(torch.zeros(2))  # of a block's gain and seconds
        self.k_head = _mlp(9, 16, 3)

    def encode(self, graph: HeteroData, state: tuple[Tensor, Tensor] | None = None) -> _Encoding:
        v, c, (variable, constraint) = (
            graph["variable"],
            graph["constraint"],
            graph[EDGES].edge_index,
        )
        weight = graph[EDGES].edge_weight * _direction(graph)[variable]
        port, arrays = 2 * variable + (weight < 0), TorchArrays(weight.device)
        inward, outward = arrays.products(constraint, port, weight.abs(), (len(c.x), 2 * len(v.x)))
        position = torch.zeros_like(v.cost)
        if "positions" in v:
            position = torch.where(v.cost > 0, 1 - v.positions[:, 0], v.positions[:, 0])
        total, length, negative = (
            arrays.sums(each, constraint, len(c.x))
            for each in (
                weight.abs(),
                torch.ones_like(weight),
                graph[EDGES].edge_weight.clamp(max=0),
            )
        )
        usage = arrays.sums(weight.abs(), port, 2 * len(v.x)).view(-1, 2)
        capacity, damping = (
            (c.room - negative).clamp(min=0).minimum(total),
            1 / (total / 4).clamp(min=1),
        )
        load = inward(torch.stack([position, 1 - position], 1).view(-1, 1))[:, 0]
        slack, owner = (capacity - load).clamp(min=0), graph_of(v)
        worth = v.cost.abs() / _mean(v.cost.abs(), v.cost != 0, owner)[owner].clamp(min=1e-30)
        unbounded = v.x[:, VARIABLE_FEATURES.index("unbounded")] > 0
        context = self.embed_variable(_stacked(
            worth.clamp(max=5), (worth + 0.05).log() / 2, worth == 0, v.integer,
            ((v.span - 1).abs() > 1e-3) | unbounded, v.span == 0,
            *(usage.T.log1p() / 2).clamp(max=3),
            2 * position - 1,
        ))  # fmt: skip
        bias = self.embed_constraint(_stacked(
            capacity * damping, capacity / total.clamp(min=1),
            *(s.clamp(max=_LONG_ROW).log1p() / 2 for s in (capacity, total - capacity, length)),
            total / length, c.x[:, CONSTRAINT_FEATURES.index("equality")], slack.log1p(),
            (-8 * slack).exp(),
        ))  # fmt: skip
        # The noise breaks symmetries.
        noise = torch.randn(context.shape, generator=torch.Generator().manual_seed(0))
        h = state[0] if state else self.norm(context + 0.5 * noise.to(context.device))
        scale = 0.25 / (usage.sum(1, keepdim=True) / 16).clamp(min=1)
        rounds = min(self.rounds, _LATER_ROUNDS if state else self.rounds)
        for _ in range(min(rounds, _TRAINING_ROUNDS) if self.training else rounds):
            sent = self.send(h).view(2 * len(h), -1)
            received = outward((inward(sent) * damping[:, None] + bias).relu()).view(len(h), -1)
            mixed = self.mix_messages(received * scale) + self.mix_state(h) + context
            h = self.norm(h + self.update(mixed.relu()))
        return _Encoding(h, c.x[:, :0], self.readout(h).float(), position)

    def predict_values(self, graph: HeteroData, encoding: _Encoding) -> Tensor:
        return encoding.outputs[:, _PROPOSAL] * _direction(graph)

    def destroy(self, graph: HeteroData, encoding: _Encoding) -> Tensor:
        return (encoding.outputs[:, _MARGINAL].sigmoid() - encoding.position).abs().logit(0.02)

    def score(self, graph: HeteroData, encoding: _Encoding) -> Tensor:
        (member, block), size = graph[MEMBERS].edge_index, graph["block"].block_size.clamp(min=1)
        owner, last = graph_of(graph["variable"])[member], graph["variable"].last_freed[member]
        coverings_since = (graph.step[owner] - last).clamp(min=0) / graph.k[owner]
        left = 1 - _SPENT * (last >= 0) * (-coverings_since).exp().float()
        gain, seconds = encoding.outputs[member, _GAIN:].exp().unbind(1)
        gain, seconds = (
            scatter(e, block, dim_size=len(size)) + 1e-12 for e in (gain * left, seconds)
        )
        exponent = self.size_exponents[0] - self.size_exponents[1]
        rate: Tensor = (gain / seconds).log() + exponent * (size / _TYPICAL_BLOCK).log()
        return rate

    def change_k(self, graph: HeteroData, encoding: _Encoding) -> Tensor:
        marginal, owner = encoding.outputs[:, _MARGINAL].sigmoid(), graph_of(graph["variable"])
        doubts = torch.stack([(marginal - encoding.position).abs(), marginal * (1 - marginal)], 1)
        summary = (
            scatter(doubts, owner, dim_size=len(graph.k), reduce="mean") + 1e-3
        ).log() / 3 + 1
        size, effort, gain, solved = graph.recent_steps[:, :_HISTORY].unbind(2)
        share = size.sign() / size.sign().sum(1, keepdim=True).clamp(min=1)
        sized = ((size * share).sum(1) / _TYPICAL_BLOCK + 1e-3).log()
        seconds = (effort / 0.03 + 1e-3).log()
        usual = (seconds * share).sum(1)
        history = _stacked(
            sized / 2, usual / 2, seconds.amax(1) / 2, (usual - sized) / 2,
            (gain.sign() * share).sum(1), (solved * share).sum(1), 1 / graph.k,
        )  # fmt: skip
        logits: Tensor = self.k_head(torch.cat([summary, history], 1)).float()
        # Its labels had few time-outs, and few slow steps.
        hard = (size[:, 0] > 0) & ((solved[:, 0] == 0) | ((gain[:, 0] > 0) & (effort[:, 0] > 0.1)))
        return torch.cat([logits[:, :2], logits[:, 2:] + 5 * hard[:, None]], 1)


def _direction(graph: HeteroData) -> Tensor:
    return torch.where(graph["variable"].cost > 0, -1.0, 1.0)


def _mean(values: Tensor, counted: Tensor, owner: Tensor) -> Tensor:
    mean: Tensor = scatter(values, owner) / scatter(counted.float(), owner).clamp(min=1)
    return mean


def _stacked(*features: Tensor) -> Tensor:
    return torch.stack([feature.float() for feature in features], 1)


def _mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))
