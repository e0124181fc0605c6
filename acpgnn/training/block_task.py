"""Train a user's search policy on block data: whichever of the three methods it has."""

import logging
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits
from torch_geometric.data import Batch
from torch_geometric.utils import scatter

from acpgnn.errors import InputError
from acpgnn.gnn.checkpoint import USER_MODULE, VERSION_3, Checkpoint
from acpgnn.gnn.load_policy import require_its_module
from acpgnn.gnn.module_outputs import K_FACTORS, output_of, outputs_of
from acpgnn.gnn.module_policy import load_module
from acpgnn.gnn.observed_data import MEMBERS
from acpgnn.gnn.weights import load_weights
from acpgnn.training.block_dataset import BlockDataset
from acpgnn.training.collect import Split
from acpgnn.training.config import TrainingConfig
from acpgnn.training.loaders import Loaders
from acpgnn.training.states import StateSampler, StateStream, ranking_loss

_MOST_VALIDATION_STATES = 200
_FEW_PROBED_STATES = 100  # an estimate of the least that a ranking can be learnt from


class BlockTrainingTask:
    version = VERSION_3

    def __init__(
        self, config: TrainingConfig, data: Split, origin: Checkpoint | None, device: torch.device
    ) -> None:
        assert config.module is not None
        if origin is not None:
            require_its_module(origin, config.module)
        self._device, self._variables = device, config.fit.batch_variables
        self.architecture = config.network
        self.network = load_module(config.module, origin).to(device)
        if not any(each.requires_grad for each in self.network.parameters()):
            raise InputError(f"{config.module} has no weights to train")
        self.objective: nn.Module = _Losses(self.network)
        self.notes: dict[str, Any] = {USER_MODULE: config.module.rpartition(":")[2]}
        outputs = outputs_of(self.network)
        self._training, self._validation = (
            StateSampler(BlockDataset(files, config.fit.horizon), "destroy" in outputs)
            for files in (data.training_episodes, data.validation_episodes)
        )
        if outputs != ["destroy"] and not self._training.probed_count:
            raise InputError("to learn scores or k, the data needs `probes` that gain")
        self._loaders = Loaders(
            partial(StateStream, self._training, self._variables), config, device
        )
        if outputs != ["destroy"] and (count := self._training.probed_count) < _FEW_PROBED_STATES:
            logging.getLogger("acpgnn").warning(
                "only %d states have probes, which is little to learn scores or k from; lower "
                "probe_every or add instances", count,
            )  # fmt: skip

    def batch(self, step: int, rng: Generator) -> tuple:
        self.network.train()
        return (self._loaders.batch(step, rng).to(self._device),)

    def after_step(self, step: int) -> None:
        self._loaders.prepare(step, None)

    def size_of(self, batch: tuple) -> int:
        return len(batch[0]["variable"].x)

    @torch.no_grad()
    def validate(self) -> dict[str, float]:
        self.network.eval()
        rng, losses, states = np.random.default_rng(0), defaultdict(list), 0
        while states < min(self._validation.count, _MOST_VALIDATION_STATES):
            batch = self._validation.batch(self._variables, rng).to(self._device)
            states += batch.num_graphs
            for name, loss in self.objective(batch).items():
                losses[name].append(float(loss))
        return {name: float(np.mean(each)) for name, each in losses.items()}

    def tensors(self) -> dict[str, np.ndarray]:
        return {name: t.cpu().numpy() for name, t in self.network.state_dict().items()}

    def close(self) -> None:
        self._loaders.close()

    def finish(self, best: Checkpoint) -> dict[str, float]:
        load_weights(self.network, best)
        return {}


class _Losses(nn.Module):
    def __init__(self, policy: nn.Module) -> None:
        super().__init__()
        self.policy = policy

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        # The module must not see them: in a solve they are not there.
        labels = {
            name: batch["block"].pop(name) for name in ("k", "gain", "seconds", "solved", "taken")
        }
        labels |= {
            "y": batch["variable"].pop("y"),
            "graph": batch["block"].batch,
            "state_k": batch.k,
        }
        del batch[MEMBERS].changed, batch["variable"].last_position, batch["rollout"]
        losses = {
            name: _LOSSES[name](output_of(self.policy, name, batch), labels)
            for name in outputs_of(self.policy)
        }
        return losses | {"loss": torch.stack(list(losses.values())).sum()}


def _destroy_loss(logits: Tensor, labels: dict[str, Tensor]) -> Tensor:
    return binary_cross_entropy_with_logits(logits, labels["y"])


def _k_loss(logits: Tensor, labels: dict[str, Tensor]) -> Tensor:
    """Each change of k is as likely as its share of the gain per second.

    Where nothing gained, solved blocks were too small and the others too large.
    """
    graph, count, kinds = labels["graph"], len(logits), len(K_FACTORS)
    cell = (
        kinds * graph
        + 1
        + (labels["k"] / labels["state_k"][graph]).log().round().clamp(-1, 1).long()
    )
    gain, seconds = (
        scatter(labels[n], cell, dim_size=kinds * count).view(count, kinds)
        for n in ("gain", "seconds")
    )
    rates = gain / seconds.clamp(min=1e-9)
    solved = scatter(labels["solved"].float(), graph, dim_size=count, reduce="mean")
    otherwise = torch.stack([solved, torch.zeros_like(solved), 1 - solved], 1)
    total = rates.sum(1, keepdim=True)
    target = torch.where(total > 0, rates / total.clamp(min=1e-30), otherwise)
    compared = (seconds > 0).sum(1) > 1
    losses = -(target * logits.log_softmax(1)).sum(1)
    return (losses * compared).sum() / compared.sum().clamp(min=1)


_LOSSES = {"destroy": _destroy_loss, "score": ranking_loss, "change_k": _k_loss}
