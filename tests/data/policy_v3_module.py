"""The class whose weights are in policy-v3-module.safetensors."""

import torch


class Scorer(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(1, 1)

    def score(self, graph):
        return self.layer(graph["block"].block_size[:, None].float())
