"""A search policy that learns from an expert's episodes: which variables to free, which of several
blocks to solve, and how to change k. Keep any one of the three methods, or all.

docs/tutorial.md trains it, and compares it with the baselines.
"""

import torch
from torch import Tensor, nn
from torch_geometric.data import HeteroData
from torch_geometric.nn import GraphConv
from torch_geometric.utils import scatter


class Imitator(nn.Module):
    def __init__(self, width: int = 24, layers: int = 2) -> None:
        super().__init__()
        self.variables, self.constraints = nn.Linear(25, width), nn.Linear(16, width)
        self.inward = nn.ModuleList(GraphConv(width, width, "mean") for _ in range(layers))
        self.outward = nn.ModuleList(GraphConv(width, width, "mean") for _ in range(layers))
        self.variable_head, self.block_head = nn.Linear(width, 1), nn.Linear(width, 1)
        self.k_head = nn.Sequential(nn.Linear(4, width), nn.ReLU(), nn.Linear(width, 3))

    def destroy(self, graph: HeteroData) -> Tensor:
        """The logit of each variable's chance to change. Blocks grow along it."""
        return self.variable_head(self._embed(graph))

    def score(self, graph: HeteroData) -> Tensor:
        """A score for each candidate block, from the mean over its variables."""
        variable, block = graph["variable", "of", "block"].edge_index
        count = graph["block"].num_nodes
        return self.block_head(scatter(self._embed(graph)[variable], block, 0, count, "mean"))

    def change_k(self, graph: HeteroData) -> Tensor:
        """Logits for a smaller, the same and a larger k, from the last steps alone."""
        size, seconds, gain, solved = graph.recent_steps.unbind(2)
        steps = torch.stack([size.log1p() / 5, (100 * seconds).log1p(), gain.sign(), solved], 2)
        return self.k_head(steps.mean(1))

    def _embed(self, graph: HeteroData) -> Tensor:
        variable, constraint = graph["variable"], graph["constraint"]
        from_lp = (variable.positions[:, 0] - variable.lp_position).abs()
        searched = torch.stack([from_lp, (variable.last_freed >= 0).float()], 1)
        v = self.variables(torch.cat([variable.x, variable.positions, searched], 1))
        c = self.constraints(torch.cat([constraint.x, constraint.slack.tanh()[:, None]], 1))
        edges = graph["variable", "in", "constraint"]
        index, weight = edges.edge_index, edges.edge_weight
        for inward, outward in zip(self.inward, self.outward, strict=True):
            c = c + torch.relu(inward((v, c), index, weight))
            v = v + torch.relu(outward((c, v), index.flip(0), weight))
        return v
