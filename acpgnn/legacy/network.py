"""A recurrent bipartite network: one weight-shared round, applied as often as time allows."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor, nn
from torch_geometric.data import HeteroData

from acpgnn.gnn.checkpoint import Architecture
from acpgnn.gnn.products import WeightedSum
from acpgnn.legacy.features import CONSTRAINT_FEATURES, VARIABLE_FEATURES
from acpgnn.legacy.graph import TO_CONSTRAINTS, TO_VARIABLES
from acpgnn.legacy.parts import HISTORY_FEATURES, K_FACTORS

# The columns of `Network.outputs`: two logits, and the logarithms of gain and seconds.
PROPOSAL, MARGINAL, GAIN, SECONDS = range(4)
_TYPICAL_OUTPUTS = (0.0, 0.0, -7.0, -10.0)
_SUMMARY = 2
_CHUNK = 8192  # variables updated at once, so that the intermediates stay in the CPU's cache


class Network(nn.Module):
    """Only variables keep a state. A constraint is a hinge on the sum of its messages."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        hidden, message = architecture.hidden, architecture.message
        self.architecture = architecture
        self.embed_variable = _mlp(VARIABLE_FEATURES, hidden, hidden)
        self.embed_constraint = _mlp(CONSTRAINT_FEATURES, message, message)
        self.send = nn.Linear(hidden, 2 * message)
        self.gather = WeightedSum()
        self.mix_state = nn.Linear(hidden, hidden, bias=False)
        self.mix_messages = nn.Linear(2 * message, hidden, bias=False)
        self.update = nn.Linear(hidden, hidden)
        self.norm = nn.LayerNorm(hidden)
        self.readout = _mlp(hidden, hidden, 4)
        self.size_exponents = nn.Parameter(torch.zeros(2))  # of a block's gain and seconds
        self.k_head = _mlp(_SUMMARY + HISTORY_FEATURES, 16, len(K_FACTORS))

    def states(self, graph: Sequence[HeteroData], noise: Tensor) -> Iterator[Tensor]:
        """The variables' state after each round, without end. The noise breaks symmetries."""
        variables = graph[0]["variable"]
        home = variables.x.device
        context = self.embed_variable(variables.x)
        biases = [self._constraint_bias(shard["constraint"].x) for shard in graph]
        state = self.norm(context + 0.5 * noise)
        while True:
            sent = self.send(state).view(2 * len(state), -1)
            replies = [
                self._replies(shard, bias, sent) for shard, bias in zip(graph, biases, strict=True)
            ]
            received = replies[0]
            for reply in replies[1:]:
                received = received + reply.to(home)
            parts = (state, received.view(len(state), -1), variables.damping, context)
            if home.type != "cpu" or torch.is_grad_enabled():
                state = self._updated(*parts)
            else:
                chunks = zip(*(part.split(_CHUNK) for part in parts), strict=True)
                state = torch.cat([self._updated(*chunk) for chunk in chunks])
            yield state

    def outputs(self, state: Tensor) -> Tensor:
        raw: Tensor = self.readout(state).float()
        return raw + raw.new_tensor(_TYPICAL_OUTPUTS)

    def summary(self, outputs: Tensor, position: Tensor) -> Tensor:
        """How much a better solution is expected to differ, and how unsure that is."""
        marginal = torch.sigmoid(outputs[:, MARGINAL])
        parts = torch.stack(
            [(marginal - position).abs().mean(), (marginal * (1 - marginal)).mean()]
        )
        return (parts + 1e-3).log() / 3 + 1

    def k_logits(self, summary: Tensor, history: Tensor) -> Tensor:
        logits: Tensor = self.k_head(torch.cat([summary, history], dim=-1))
        return logits

    def _constraint_bias(self, features: Tensor) -> Tensor:
        weights = {k: v.to(features.device) for k, v in self.embed_constraint.named_parameters()}
        bias: Tensor = torch.func.functional_call(self.embed_constraint, weights, features)
        return bias

    def _replies(self, shard: HeteroData, bias: Tensor, sent: Tensor) -> Tensor:
        inward, outward = shard[TO_CONSTRAINTS].adj_t, shard[TO_VARIABLES].adj_t
        summed = self.gather(sent.to(bias.device), inward, outward)
        replies = summed.mul_(shard["constraint"].damping).add_(bias).relu_()
        received: Tensor = self.gather(replies, outward, inward)
        return received

    def _updated(self, state: Tensor, received: Tensor, damping: Tensor, context: Tensor) -> Tensor:
        mixed = self.mix_messages(received * (0.25 * damping)) + self.mix_state(state) + context
        updated: Tensor = self.norm(state + self.update(mixed.relu_()))
        return updated


def _mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))
