"""What the network is trained to minimise."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, logsigmoid, smooth_l1_loss

from acpgnn.kernels.annealing.clauses import Clauses
from acpgnn.legacy.graph import build_graph
from acpgnn.legacy.network import GAIN, MARGINAL, PROPOSAL, SECONDS, Network
from acpgnn.legacy.parts import TYPICAL_BLOCK
from acpgnn.legacy.training.samples import Sample

LOSS_WEIGHTS = {"marginal": 1.0, "proposal": 10.0, "block": 0.1}
_REPAIR_MARGIN = 1.1  # makes a repaired clause strictly better than a violated one
_ENTROPY_WEIGHT = 0.03


class Losses(nn.Module):
    """The network with its losses, as the one module that DistributedDataParallel wraps."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, batch: Sequence[Sample], warm_rounds: int, rounds: int) -> dict[str, Tensor]:
        outputs = unrolled(self.network, batch, warm_rounds, rounds)
        losses = losses_of(self.network, batch, outputs)
        return losses | {"loss": total(losses)}


def unrolled(
    network: Network, batch: Sequence[Sample], warm_rounds: int, rounds: int
) -> tuple[Tensor, ...]:
    """Each sample's outputs. Warm rounds run without gradients, to teach long runs cheaply."""
    device = network.size_exponents.device
    graph = build_graph([sample.layout for sample in batch], [s.x for s in batch], [device])
    counts = graph[0]["variable"].counts
    states = network.states(graph, torch.randn(sum(counts), network.architecture.hidden).to(device))
    state = next(states)
    with torch.no_grad():
        for _ in range(warm_rounds):
            next(states)
    for _ in range(rounds - (warm_rounds == 0)):
        state = next(states)
    return network.outputs(state).split(counts)


def losses_of(
    network: Network, batch: Sequence[Sample], outputs: Sequence[Tensor]
) -> dict[str, Tensor]:
    terms: dict[str, list[Tensor]] = {name: [] for name in LOSS_WEIGHTS}
    for sample, output in zip(batch, outputs, strict=True):
        target = output.new_tensor(sample.layout.position(sample.better))
        terms["marginal"].append(binary_cross_entropy_with_logits(output[:, MARGINAL], target))
        if sample.clauses is None:
            imitation = binary_cross_entropy_with_logits(output[:, PROPOSAL], target)
            terms["proposal"].append(imitation / LOSS_WEIGHTS["proposal"])
        else:
            terms["proposal"].append(_expected_excess(sample, sample.clauses, output[:, PROPOSAL]))
        terms["block"].append(_block_loss(network, sample, output))
    return {name: torch.stack(values).mean() for name, values in terms.items()}


def total(losses: dict[str, Tensor]) -> Tensor:
    return torch.stack([LOSS_WEIGHTS[name] * loss for name, loss in losses.items()]).sum()


def _expected_excess(sample: Sample, clauses: Clauses, logits: Tensor) -> Tensor:
    """The expected cost, repairs included, of sampling the proposal, less the label's cost.

    Unlike imitation, this rewards any good solution, which a symmetric model needs.
    """
    layout, tensor = sample.layout, logits.new_tensor
    log_one, log_zero = (logsigmoid(sign * tensor(layout.span) * logits) for sign in (1, -1))
    log_false = torch.stack([log_one, log_zero], dim=1).flatten()
    free = (layout.span != 0)[clauses.literal >> 1]
    owner = np.repeat(np.arange(len(clauses.weight)), np.diff(clauses.start))[free]
    literal = torch.as_tensor(clauses.literal[free], device=logits.device)
    log_violated = logits.new_zeros(len(clauses.weight)).index_add(
        0, torch.as_tensor(owner, device=logits.device), log_false.index_select(0, literal)
    )
    repairs = tensor(_REPAIR_MARGIN * clauses.weight * clauses.alive) * log_violated.exp()
    cost = tensor(clauses.cost) * (log_one.exp() - tensor(sample.better))
    entropy = -(log_one.exp() * log_one + log_zero.exp() * log_zero).mean()
    excess = (cost.sum() + repairs.sum()) / (layout.cost_unit * len(logits))
    return excess - _ENTROPY_WEIGHT * entropy


def _block_loss(network: Network, sample: Sample, output: Tensor) -> Tensor:
    """Poisson deviance of each block's gain, and the log error of its seconds."""
    labels, blocks = sample.labels, sample.blocks
    if len(blocks) == 0:
        return 0 * network.size_exponents.sum()  # every rank must use every parameter
    sizes = np.diff(labels.block_start)[blocks]
    columns = labels.block_columns[
        labels.block_start[blocks[0]] : labels.block_start[blocks[-1] + 1]
    ]
    indices = (np.repeat(np.arange(len(blocks)), sizes), columns)
    owner, members = (torch.as_tensor(index, device=output.device) for index in indices)
    densities = output[:, [GAIN, SECONDS]].clamp(max=5).exp().index_select(0, members)
    sums = output.new_zeros(len(blocks), 2).index_add(0, owner, densities) + 1e-9
    log_size = output.new_tensor(np.log(np.maximum(sizes, 1) / TYPICAL_BLOCK))
    log_gain, log_seconds = (sums.log() + log_size[:, None] * network.size_exponents).unbind(1)
    gain = output.new_tensor(labels.block_gain[blocks] / sample.layout.cost_unit)
    deviance = log_gain.exp() - gain + torch.xlogy(gain, gain) - gain * log_gain
    seconds = output.new_tensor(np.log(labels.block_seconds[blocks]))
    relative = deviance.mean() / (gain.mean() + log_gain.exp().mean().detach() + 0.05)
    return relative + smooth_l1_loss(log_seconds, seconds)
