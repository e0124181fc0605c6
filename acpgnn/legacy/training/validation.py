"""Fit the k head to the network as it stands, and measure both on held-out instances."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from acpgnn.kernels.construct import rounded
from acpgnn.kernels.point import point_at, violated_rows
from acpgnn.legacy.network import PROPOSAL, Network
from acpgnn.legacy.training.losses import losses_of, total, unrolled
from acpgnn.legacy.training.samples import Sample
from acpgnn.search.reporting.result import relative_gap

_ROUNDS = 32
_K_STEPS = 300
_SOLVED_FEATURE = 5


def fit_k_head(network: Network, samples: Sequence[Sample]) -> None:
    """The head is tiny and reads only a summary of the graph, so it is fitted in one batch."""
    cases = _k_cases(network, samples)
    if cases is None:
        return
    optimizer = torch.optim.AdamW(network.k_head.parameters(), 1e-2, weight_decay=0.3)
    network.k_head.requires_grad_(True)
    for _ in range(_K_STEPS):
        loss = _k_loss(network, *cases)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    network.k_head.requires_grad_(False).zero_grad()


@torch.no_grad()
def validate(network: Network, samples: Sequence[Sample]) -> dict[str, float]:
    """Mean losses, and `start_gap`: how far the rounded proposal is from the label."""
    values = defaultdict(list)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        for sample in samples:
            outputs = unrolled(network, [sample], 0, _ROUNDS)
            losses = losses_of(network, [sample], outputs)
            for name, loss in (losses | {"loss": total(losses)}).items():
                values[name].append(float(loss))
            if sample.snapshot == 0:
                values["start_gap"].append(_start_gap(sample, outputs[0]))
    if (cases := _k_cases(network, samples)) is not None:
        values["k"].append(float(_k_loss(network, *cases)))
    return {name: float(np.mean(measured)) for name, measured in values.items()}


def _start_gap(sample: Sample, output: Tensor) -> float:
    model = sample.model
    target = sample.layout.proposal(output[:, PROPOSAL].cpu().numpy())
    point = point_at(model, rounded(model, target))
    if len(violated_rows(model, point)):
        return 1.0
    label = float(model.cost @ sample.better)
    return relative_gap(max(float(model.cost @ point.x), label), label)


def _k_loss(network: Network, summary: Tensor, history: Tensor, target: Tensor) -> Tensor:
    return torch.nn.functional.cross_entropy(network.k_logits(summary, history), target)


@torch.no_grad()
def _k_cases(network: Network, samples: Sequence[Sample]) -> tuple[Tensor, Tensor, Tensor] | None:
    summaries, histories, rates = [], [], []
    for sample in samples:
        own = sample.labels.k_snapshot == sample.snapshot
        if own.any():
            (output,) = unrolled(network, [sample], 0, _ROUNDS // 2)
            summary = network.summary(output, output.new_tensor(sample.layout.position(sample.x)))
            summaries.append(summary.expand(int(own.sum()), -1))
            histories.append(sample.labels.k_history[own])
            rates.append(sample.labels.k_rates[own])
    if not summaries:
        return None
    summary, history = torch.cat(summaries), np.concatenate(histories)
    target = k_targets(np.concatenate(rates), history[:, _SOLVED_FEATURE])
    return summary, summary.new_tensor(history), summary.new_tensor(target)


def k_targets(rates: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """Weight each change of k by its measured rate.

    Where nothing gained, blocks that were solved are too small and the others too large. A size
    that was not measured is taken to continue the trend of the other two.
    """
    fewer, same, more = rates.T
    fewer = np.where(np.isnan(fewer), np.maximum(2 * same - np.nan_to_num(more), 0) * solved, fewer)
    more = np.where(np.isnan(more), np.maximum(2 * same - fewer, 0), more)
    weights = np.column_stack([fewer, same, more]) ** 2
    without_gain = weights.sum(axis=1) == 0
    weights[without_gain] = np.column_stack([solved, np.zeros_like(solved), 1 - solved])[
        without_gain
    ]
    targets: np.ndarray = weights / weights.sum(axis=1, keepdims=True)
    return targets
