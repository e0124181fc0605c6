"""The k output, fitted to rollouts once the rest of the network is trained.

Rollouts are dear, and so few. All of them are fitted at once, and the weights are pulled towards
those that the network had, so that a handful of new ones changes little.
"""

import logging
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from acpgnn.gnn.network import Network
from acpgnn.gnn.outputs import log_block_size, run_features
from acpgnn.training.block_dataset import BlockDataset

_SPREAD = 0.8  # of the logarithm of the size, around the best one; about one step between rollouts
_TEMPERATURE = 0.1  # a rollout that gains this part less than the best counts as 1/e of it
_TIE_BREAK = 0.05  # where nothing gains, only a larger block can
# How far a weight may move for one state's worth of loss. Pooled states differ mostly by family,
# and have many more weights than the history has.
_PULL_OF_STATE, _PULL_OF_RUN = 12.0, 1.0
_LEAST_STATES = 3


class _Cases(NamedTuple):
    """One for each state and budget. Rollouts beyond a state's own have a size of NaN."""

    pooled_state: Tensor
    run: Tensor
    log_sizes: Tensor
    target: Tensor
    states: int


def fit_block_size(
    network: Network, training: BlockDataset, validation: BlockDataset
) -> dict[str, float]:
    """Returns the held-out loss as `k`, less that of keeping the size in the middle."""
    cases, layer = _cases(network, training), cast(nn.Linear, network["block_size"])
    if cases is None or cases.states < _LEAST_STATES:
        logging.getLogger("acpgnn").warning(
            "the k output is not trained, and stays as it was: it needs %d episodes with rollouts",
            _LEAST_STATES,
        )
        return {}
    origin, pull = layer.weight.clone(), torch.full_like(layer.weight, _PULL_OF_RUN)
    pull[:, : cases.pooled_state.shape[1]] = _PULL_OF_STATE
    origin_bias = layer.bias.clone()
    optimizer = torch.optim.LBFGS(
        layer.requires_grad_().parameters(), max_iter=200, line_search_fn="strong_wolfe"
    )

    def loss() -> Tensor:
        optimizer.zero_grad()
        best = log_block_size(network.layers(), cases.pooled_state, cases.run)
        moved = (pull * (layer.weight - origin) ** 2).sum() + _PULL_OF_RUN * (
            (layer.bias - origin_bias) ** 2
        ).sum()
        total = _loss(best, cases) + moved / cases.states
        total.backward()
        return total

    optimizer.step(loss)
    layer.requires_grad_(False)
    if (held_out := _cases(network, validation)) is None:
        return {}
    best = log_block_size(network.layers(), held_out.pooled_state, held_out.run)
    return {"k": float(_loss(best, held_out) - _loss(held_out.log_sizes.nanmean(1), held_out))}


def _loss(best: Tensor, cases: _Cases) -> Tensor:
    logits = -(((cases.log_sizes.nan_to_num() - best[:, None]) / _SPREAD) ** 2) / 2
    chances = logits.masked_fill(cases.log_sizes.isnan(), -1e4).log_softmax(1)
    return -(cases.target * chances).sum(1).mean()


@torch.no_grad()
def _cases(network: Network, dataset: BlockDataset) -> _Cases | None:
    device, rows = next(network.parameters()).device, []
    numbers = [number for number, each in enumerate(dataset.summaries) if each.has_rollouts]
    for data in (dataset[number] for number in numbers):
        rollouts, movable = data["rollout"], max(int((data["variable"].span > 0).sum()), 1)
        log_sizes, recent = (movable / rollouts.k).log(), data.recent_steps[0].numpy()
        relative = rollouts.gain / rollouts.gain.amax(0).clamp(min=1e-30)
        hopeless = rollouts.gain.amax(0) == 0
        targets = ((relative + hopeless * _TIE_BREAK * log_sizes[:, None]) / _TEMPERATURE).softmax(
            0
        )
        budgets = rollouts.seconds[0].tolist()
        hidden_state = network.observe(data.to(device))[0].hidden_state
        assert hidden_state is not None
        for seconds, target in zip(budgets, targets.T, strict=True):
            run = torch.tensor(run_features(recent, seconds, movable), dtype=torch.float32)
            rows.append((hidden_state.variables.mean(0).cpu(), run, log_sizes, target))
    if not rows:
        return None
    pooled, runs, sizes, targets = map(list, zip(*rows, strict=True))
    columns = (
        torch.stack(pooled), torch.stack(runs), pad_sequence(sizes, True, np.nan),
        pad_sequence(targets, True),
    )  # fmt: skip
    return _Cases._make([*(each.to(device) for each in columns), len(numbers)])
