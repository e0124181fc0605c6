"""Reinforcement learning in the environment: REINFORCE teaches a scorer which block to solve.

python reinforce.py
acpgnn solve model.mps --method acp-gnn --checkpoint scorer.safetensors --module reinforce.py:Scorer
"""

from collections.abc import Callable

import gymnasium
import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.data import HeteroData
from torch_geometric.utils import scatter

import acpgnn
import acpgnn.env

EPISODES, STEPS, KEEP_K = 30, 20, 1
TEST_SEEDS = range(6)  # the environment draws its own instances from seeds of 1,000 and up


class Scorer(nn.Module):
    """A block's score is the mean of its variables' scores."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(4, 16), nn.Tanh(), nn.Linear(16, 1))

    def score(self, graph: HeteroData) -> Tensor:
        variable, (member, block) = graph["variable"], graph["variable", "of", "block"].edge_index
        away = variable.positions[member, 0] - variable.lp_position[member]
        fresh = (variable.last_freed[member] < 0).float()
        features = torch.stack([away.abs(), (away * variable.cost[member]).asinh(), away, fresh], 1)
        return 20 * scatter(self.layers(features), block, 0, graph["block"].num_nodes, "mean")[:, 0]


def train(env: gymnasium.Env) -> Scorer:
    torch.manual_seed(0)
    scorer = Scorer()
    optimizer = torch.optim.Adam(scorer.parameters(), 0.03)
    usual = np.zeros(STEPS)  # each step's mean reward so far, as the baseline
    for episode in range(EPISODES):
        (observation, info), log_chances, rewards = env.reset(seed=episode), [], np.zeros(STEPS)
        for step in range(STEPS):
            choices = torch.distributions.Categorical(logits=scorer.score(observation.graph))
            choice = choices.sample()
            observation, gain, *_ = env.step((int(choice), KEEP_K))
            log_chances.append(choices.log_prob(choice))
            rewards[step] = gain / abs(info["objective"])
        usual += (rewards - usual) / (episode + 1)
        optimizer.zero_grad()
        (-torch.stack(log_chances) @ torch.tensor(rewards - usual).float()).backward()
        optimizer.step()
    return scorer


def mean_objective(env: gymnasium.Env, choose: Callable[[HeteroData], int]) -> float:
    ends = []
    for seed in TEST_SEEDS:
        unseen = acpgnn.generate("facility", size=2000, seed=seed)
        observation, info = env.reset(seed=seed, options={"instance": unseen})
        for _ in range(STEPS):
            observation, *_, info = env.step((choose(observation.graph), KEEP_K))
        ends.append(info["objective"])
    return float(np.mean(ends))


if __name__ == "__main__":
    env = gymnasium.make("acpgnn/LNS-v0", size=2000, action="candidates", k=30, steps=STEPS)
    scorer = train(env)
    acpgnn.save_policy(scorer, "scorer.safetensors")
    learned = mean_objective(env, lambda graph: int(scorer.score(graph).argmax()))
    random = mean_objective(env, lambda graph: 0)  # the candidates come in a random order
    print(f"mean cost after {STEPS} steps: {learned:,.0f} learned, {random:,.0f} random")
