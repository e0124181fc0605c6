"""Batches of recorded states."""

from collections import Counter
from collections.abc import Collection

import numpy as np
import torch
from numpy.random import Generator
from torch_geometric.data import Batch, HeteroData

from acpgnn.learning.data.graph import CONSTRAINT_FEATURES, VARIABLE_FEATURES
from acpgnn.learning.training.block_dataset import BlockDataset

# Of the draws. Such states are few, and with more they would be learnt by heart.
_PROBED_SHARE, _ROLLOUT_SHARE = 0.35, 0.1
_WITHOUT_LP = 0.06  # of the states, since a short run on a huge model has none


class StateSampler:
    """Each episode is as likely as any other, however many steps it has, unless it has more
    than a batch's `variables`: it then gets no more of the time than the others.

    Only states from which the search still gained are drawn: the others have nothing to teach.
    """

    def __init__(
        self,
        dataset: BlockDataset,
        outputs: Collection[str],
        own_loss: bool,
        variables: float = np.inf,
        per_episode: int = 1,
    ) -> None:
        """A batch takes `per_episode` states from each episode that it reads."""
        self.dataset, states = dataset, list(enumerate(dataset.summaries))
        live = [n for n, each in states if each.gains_later] or range(len(dataset))
        probed = [n for n, each in states if each.blocks > 1 and each.gain > 0]
        rolled = [n for n, each in states if each.has_rollouts and "predict_size" in outputs]
        learns_from_any = own_loss or "destroy" in outputs or not (probed or rolled)
        chances = np.zeros(len(dataset))
        for pool, share in (
            (live, (1 - _PROBED_SHARE) * learns_from_any),
            (probed, _PROBED_SHARE),
            (rolled, _ROLLOUT_SHARE),
        ):
            episodes = [dataset.summaries[n].episode for n in pool]
            lengths = Counter(episodes)
            for n, episode in zip(pool, episodes, strict=True):
                fits = min(1, variables / dataset.summaries[n].variables)
                chances[n] += share * fits / len(lengths) / lengths[episode]
        self.count = int(np.count_nonzero(chances))
        self.probed_count, self.rollout_count = len(probed), len(rolled)
        self._cumulative, self._per_episode = np.cumsum(chances), per_episode
        self._spans: dict[object, tuple[float, float]] = {}  # of each episode, in those sums
        below = 0.0
        for each, above in zip(dataset.summaries, self._cumulative, strict=True):
            self._spans[each.episode] = self._spans.get(each.episode, (below,))[0], above
            below = above

    def batch(self, variables: int, rng: Generator, hiding_lps: bool = False) -> Batch:
        """As many states as come nearest to that number of variables, and at least one."""
        graphs: list[HeteroData] = []
        while not graphs or variables > len(graphs[-1]["variable"].x) / 2:
            if len(graphs) % self._per_episode == 0:
                span = 0.0, self._cumulative[-1]
            at = int(np.searchsorted(self._cumulative, rng.uniform(*span), "right"))
            span = self._spans[self.dataset.summaries[at].episode]
            graphs.append(self.dataset[at])
            variables -= len(graphs[-1]["variable"].x)
            if hiding_lps and rng.random() < _WITHOUT_LP:
                _hide_lp(graphs[-1])
        return Batch.from_data_list(graphs)


def _hide_lp(graph: HeteroData) -> None:
    """The tensors are shared with the episode's other states, so they are replaced."""
    for kind, names in (("variable", VARIABLE_FEATURES), ("constraint", CONSTRAINT_FEATURES)):
        graph[kind].x = graph[kind].x.clone()
        graph[kind].x[:, names.index("has_lp") :] = 0
    for name in ("lp_value", "lp_position", "reduced_cost"):
        graph["variable"][name] = torch.zeros_like(graph["variable"][name])
