"""Labelled instances on their way through the stages of decoding, for the network to learn from.

So it trains on the reduced models that it will meet, with the state that it will bring to them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits
from torch_geometric.data import Batch

from acpgnn.gnn.decoding import Decoding
from acpgnn.gnn.graph import Variables
from acpgnn.gnn.network import as_data
from acpgnn.gnn.rounds import HiddenState, Output
from acpgnn.gnn.torch_arrays import TorchArrays
from acpgnn.kernels.growth import grow
from acpgnn.kernels.model import Model, build_model
from acpgnn.kernels.point import new_scratch
from acpgnn.training.dataset import Labelled

_STAGES = (3, 9)  # fewer than a solve takes, so that more instances pass
_WITHOUT_LP, _ON_A_BLOCK = 0.12, 0.15  # shares of the episodes
_POOL_BATCHES = 3  # episodes under way, in batches: successive steps should not see the same
_MOST_EPISODES = 128  # in a batch
_JUDGED_ROUNDS = 3
_CONTINUOUS_WEIGHT = 0.3  # they are never fixed, but teach what the rows mean
_KINDS = ("variable", "constraint")


@dataclass(frozen=True)
class Example:
    labelled: Labelled
    model: Model

    @classmethod
    def of(cls, labelled: Labelled) -> "Example":
        return cls(labelled, build_model(labelled.problem))


class Episode:
    def __init__(self, example: Example, rng: Generator, device: torch.device) -> None:
        model, views, self._label = (
            example.model,
            example.labelled.lp_views,
            example.labelled.solution,
        )
        lp = views[rng.integers(len(views))] if views and rng.random() > _WITHOUT_LP else None
        self.decoding = Decoding(model, lp, TorchArrays(device))
        self._stages_left, self._looked = int(rng.integers(*_STAGES)), False
        if rng.random() < _ON_A_BLOCK:
            outside = np.ones(len(model.cost), bool)
            count, seeds = len(outside), rng.permutation(len(outside)).astype(np.int32)
            size = 1 + int(rng.uniform(0.3, 0.7) * count)
            outside[
                grow(model, new_scratch(model), self._label, seeds, outside, size, count, 0)[0]
            ] = 0
            self.decoding.fix(np.flatnonzero(outside).astype(np.int32), self._label)

    @property
    def size(self) -> int:
        return len(self.decoding.graph.variables.x)

    @property
    def over(self) -> bool:
        return self._stages_left == 0 or self.decoding.finished

    def target(self) -> Tensor:
        return position(self.decoding.graph.variables, self._label)

    def advance(self, logits: Tensor, hidden_state: HiddenState | None) -> None:
        """As in a solve, the whole model is read twice before anything is fixed."""
        self.decoding.update(logits, hidden_state)
        if self._looked or hidden_state is None:
            if self._stages_left > 1:
                self.decoding.fix(self.decoding.surest(1 / self._stages_left), self._label)
            self._stages_left -= 1
        self._looked = True


class Episodes:
    """The pool from which batches are drawn."""

    def __init__(self, examples: Sequence[Example], variables: int, device: torch.device) -> None:
        self._examples, self._variables, self._device = examples, variables, device
        self._pool: list[Episode] = []
        # Small instances are drawn more often, so that each has the same part in the batches.
        shares = np.array([1 / len(example.model.cost) for example in examples])
        self._chances = shares / shares.sum()

    def draw(self, rng: Generator) -> list[Episode]:
        pool = [episode for episode in self._pool if not episode.over]
        wanted, size = _POOL_BATCHES * self._variables, sum(episode.size for episode in pool)
        while not pool or (size < wanted and len(pool) < _POOL_BATCHES * _MOST_EPISODES):
            example = self._examples[rng.choice(len(self._examples), p=self._chances)]
            episode = Episode(example, rng, self._device)
            if not episode.over:
                pool.append(episode)
                size += episode.size
        self._pool = [pool[i] for i in rng.permutation(len(pool))]
        sizes = np.cumsum([episode.size for episode in self._pool])
        return self._pool[: min(int(np.searchsorted(sizes, self._variables)) + 1, _MOST_EPISODES)]


def position(variables: Variables, x: np.ndarray) -> Tensor:
    """Where `x` lies between the bounds of a graph's variables; of a slack, whether it is used."""
    values = torch.tensor(x[variables.column.cpu().numpy()]).to(variables.span)
    share: Tensor = ((values - variables.lower) / variables.span).clamp(0, 1).float()
    return torch.where(variables.slack, (share > 1e-6).float(), share)


def stage_loss(network: nn.Module, episodes: Sequence[Episode]) -> Tensor:
    """Read each episode's graph, take it one stage on, and return the loss against its label."""
    batch = Batch.from_data_list([as_data(episode.decoding.graph) for episode in episodes])
    variables, counts = batch["variable"], [batch[kind].ptr.diff().tolist() for kind in _KINDS]
    output: Output = network(batch, _joined([episode.decoding for episode in episodes]))

    # A costly variable's mistake costs more: one site's outweighs many customers'.
    weight = (0.5 + variables.cost.abs().sqrt()).clamp(max=5)
    weight = weight * torch.where(variables.integer, 1.0, _CONTINUOUS_WEIGHT)
    target, judged = torch.cat([e.target() for e in episodes]), output.logits[-_JUDGED_ROUNDS:]
    losses = [binary_cross_entropy_with_logits(each, target, weight) for each in judged]

    states = [
        state.detach().split(count)
        for state, count in zip(output.hidden_state or (), counts, strict=False)
    ]
    for number, logits in enumerate(judged[-1].detach().split(counts[0])):
        episodes[number].advance(
            logits, HiddenState(*(s[number] for s in states)) if states else None
        )
    return torch.stack(losses).mean()


def _joined(decodings: Sequence[Decoding]) -> HiddenState | None:
    """A graph that has yet to be read has a state of zeros."""
    known = next((each.hidden_state for each in decodings if each.hidden_state is not None), None)
    if known is None:
        return None

    def states(kind: int) -> Tensor:
        blank = known[kind].new_zeros(1, known[kind].shape[1])
        return torch.cat([
            each.hidden_state[kind] if each.hidden_state
            else blank.expand(len(each.graph[:2][kind].x), -1)
            for each in decodings
        ])  # fmt: skip

    return HiddenState(states(0), states(1))
