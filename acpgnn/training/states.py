"""Batches of recorded states, and the loss that ranks the blocks solved from each."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from torch import Tensor
from torch_geometric.data import Batch, HeteroData
from torch_geometric.utils import scatter, softmax

from acpgnn.training.block_dataset import BlockDataset

_PROBED_SHARE = 0.35  # of the draws. They are few, and more would be learnt by heart.


class StateSampler:
    """Each episode is as likely as any other, however many steps it has.

    Only states from which the search still gained are drawn: the others have nothing to teach.
    """

    def __init__(self, dataset: BlockDataset, unprobed_too: bool = True) -> None:
        self.dataset, summaries = dataset, dataset.summaries
        live = [n for n, each in enumerate(summaries) if each.gains_later] or range(len(dataset))
        probed = [n for n, each in enumerate(summaries) if each.blocks > 1 and each.gain > 0]
        chances = np.zeros(len(dataset))
        for pool, share in (
            (live, (1 - _PROBED_SHARE) * (unprobed_too or not probed)),
            (probed, _PROBED_SHARE),
        ):
            lengths = Counter(summaries[n].file for n in pool)
            for n in pool:
                chances[n] += share / len(lengths) / lengths[summaries[n].file]
        self.count, self.probed_count = int(np.count_nonzero(chances)), len(probed)
        self._cumulative = np.cumsum(chances)

    def graphs(self, variables: int, rng: Generator) -> list[HeteroData]:
        """As many as come nearest to that number of variables, and at least one."""
        graphs: list[HeteroData] = []
        while not graphs or variables > len(graphs[-1]["variable"].x) / 2:
            at = np.searchsorted(self._cumulative, rng.random() * self._cumulative[-1], "right")
            graphs.append(self.dataset[int(at)])
            variables -= len(graphs[-1]["variable"].x)
        return graphs

    def batch(self, variables: int, rng: Generator) -> Batch:
        return Batch.from_data_list(self.graphs(variables, rng))


@dataclass
class StateStream:
    sampler: StateSampler
    variables: int

    def next(self, rng: Generator, feedback: None) -> Batch:
        return self.sampler.batch(self.variables, rng)


def ranking_loss(scores: Tensor, labels: dict[str, Tensor]) -> Tensor:
    """A state's gain should fall to its blocks by their seconds times the exponentials of their
    scores. So a score is a log gain per second, and the loss is 0 for scores that say nothing."""
    graph, count, log_seconds = labels["graph"], len(labels["state_k"]), labels["seconds"].log()
    totals = scatter(labels["gain"], graph, dim_size=count)
    plain, scored = (
        softmax(each, graph, num_nodes=count).clamp(min=1e-12).log()
        for each in (log_seconds, log_seconds + scores)
    )
    share = labels["gain"] / totals[graph].clamp(min=1e-30)
    return (share * (plain - scored)).sum() / count
