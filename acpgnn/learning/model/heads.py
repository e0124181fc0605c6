"""The four heads. The encoder sees the incumbent but not the history; the last two add that."""

import torch
from torch import Tensor, nn
from torch_geometric.data import HeteroData
from torch_geometric.utils import scatter

from acpgnn.kernels.scores import BLOCK_FEATURES, POOLED, SCORE_WIDTH, SUMMED_CHANCE
from acpgnn.learning.data.observed_data import MEMBERS, graph_of, movable_counts
from acpgnn.learning.data.search_features import (
    REACH,
    RUN_FEATURES,
    SOLVERS,
    USUAL_BLOCK,
    Pace,
    run_features,
)
from acpgnn.learning.model.encoder import Encoding
from acpgnn.learning.model.layers import LOGIT_SCALE, change_logits


class ValueHead(nn.Module):
    """The logit of each variable's position in a good solution. Each round asks it too."""

    def __init__(self, hidden: int = 48) -> None:
        super().__init__()
        self.readout = nn.Linear(hidden, 1)

    def forward(self, states: Tensor) -> Tensor:
        """From the variables' states."""
        logits: Tensor = LOGIT_SCALE * self.readout(states).float()[:, 0]
        return logits


class ChangeHead(nn.Module):
    """The logit of each variable's chance to change from the incumbent."""

    def __init__(self, hidden: int = 48) -> None:
        super().__init__()
        self.change = nn.Linear(hidden, 1)

    def forward(self, graph: HeteroData, encoding: Encoding) -> Tensor:
        """From the mixed states."""
        logits: Tensor = change_logits(self.change(encoding.searched).float())
        return logits


class ScoreHead(nn.Module):
    """For each block, the logarithms of its gain and of its work, beside the usual block's.

    The gain begins from the block's summed chance. A head of your own may give a single score.
    """

    def __init__(self) -> None:
        super().__init__()
        self.block_hidden = nn.Linear(len(BLOCK_FEATURES), SCORE_WIDTH)
        self.block = _silent(nn.Linear(SCORE_WIDTH, 2))

    def predict(self, features: Tensor) -> Tensor:
        """From `BLOCK_FEATURES`, less those of the usual block, in the last dimension."""
        gain, work = self.block(self.block_hidden(features).relu()).float().unbind(-1)
        return torch.stack([gain + features[..., SUMMED_CHANCE], work], -1)

    def forward(self, graph: HeteroData, encoding: Encoding, readouts: Tensor) -> Tensor:
        """For a graph's blocks, of whose history it tells only each variable's last block."""
        variables, (member, block) = graph["variable"], graph[MEMBERS].edge_index
        size = graph["block"].block_size.clamp(min=1).float()
        failed = (variables.last_freed > variables.last_changed)[member] * readouts[member, 0]
        sums = scatter(torch.cat([readouts[member], failed[:, None]], 1), block, dim_size=len(size))
        chance, regret, uncertainty = (sums[:, :3] + 1e-4).unbind(1)
        failures, nothing = sums[:, 3] / chance, torch.zeros_like(size)
        pooled = torch.stack(
            [
                size.log(), (chance + 1e-3 * size).log(), (regret / size + 1e-3).log(),
                (uncertainty / size + 1e-3).log(), 2 * failures.log1p(), 2 * failures.log1p(),
                nothing, nothing, nothing, (1.01 - failures / 2).log(),
            ],
            1,
        )  # fmt: skip
        owner, first = graph_of(graph["block"], size), BLOCK_FEATURES.index("block_size")
        features = size.new_zeros(len(size), len(BLOCK_FEATURES))
        features[:, [BLOCK_FEATURES.index(name) for name in ("is_grown", "is_external")]] = 1
        usual = scatter(pooled, owner, dim_size=len(graph.k), reduce="mean")
        features[:, first : first + len(POOLED)] = pooled - usual[owner]
        return self.predict(features)


class SizeHead(nn.Module):
    """For each graph, the logarithm of the block size that gains most until the deadline.

    It is linear in the pace of the last blocks, so that it holds beyond the rollouts' range.
    """

    def __init__(self) -> None:
        super().__init__()
        self.size_change = _silent(nn.Linear(len(RUN_FEATURES), len(SOLVERS)))

    def predict(self, pace: Pace) -> Tensor:
        """Between -1 and 1: whether larger blocks would gain more, for each of `SOLVERS`."""
        changes: Tensor = self.size_change(run_features(torch, pace)).float().tanh()
        return changes

    def forward(self, graph: HeteroData, encoding: Encoding, readouts: Tensor) -> Tensor:
        """For single blocks, from the graph's last steps."""
        size, seconds, gain, solved = graph.recent_steps.unbind(2)
        made, movable = size.sign(), movable_counts(graph)
        count = made.sum(1)
        means = [
            (v * made).sum(1) / count.clamp(min=1) for v in (size, seconds, gain > 0, 1 - solved)
        ]
        chance = scatter(readouts[:, 0], graph_of(graph["variable"]), dim_size=len(count)) / movable
        pace = Pace(*[*means, movable, graph.seconds_left.clamp(max=1e9), chance])
        wanted = pace.size.clamp(min=1).log() + REACH * self.predict(pace)[:, 0]
        return torch.where(count > 0, wanted, torch.full_like(wanted, USUAL_BLOCK).log())


def _silent(layer: nn.Linear) -> nn.Linear:
    for weight in layer.parameters():
        nn.init.zeros_(weight)
    return layer
