"""The one training task: whichever outputs a policy has, on the labels that those need."""

import logging
from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch_geometric.data import Batch

from acpgnn.errors import InputError
from acpgnn.learning.model.interface import SEARCH_OUTPUTS, VALUES, has_own_loss, outputs_of
from acpgnn.learning.model.losses import standard_loss
from acpgnn.learning.model.policy import Policy
from acpgnn.learning.training.block_dataset import BlockDataset
from acpgnn.learning.training.collect import Split
from acpgnn.learning.training.config import TrainingConfig
from acpgnn.learning.training.loaders import Loaders
from acpgnn.learning.training.records import Records
from acpgnn.learning.training.stages import EpisodeStream, Example, Feedback
from acpgnn.learning.training.states import StateSampler
from acpgnn.learning.training.values import ValueTraining

_VALIDATION_STATES = 300
# A large model fills a batch with one state, and 300 of those took five times as long as the steps
# between validations. So one reads no more batches than there are such steps, or this many.
_LEAST_VALIDATION_BATCHES = 20
_FEW_PROBED_STATES = 30  # an estimate of the least that changes a ranking for the better
_log = logging.getLogger("acpgnn")


class Batches(NamedTuple):
    """A step's variables are shared equally between the two, if the policy needs both."""

    stages: Batch | None  # instances on their way through decoding
    states: Batch | None  # of searches

    @property
    def variables(self) -> int:
        return sum(len(each["variable"].x) for each in self if each is not None)


class _Stream:
    def __init__(
        self, examples: list[Example], sampler: StateSampler | None, variables: int
    ) -> None:
        self._sampler = sampler
        self._variables = -(-variables // 2) if examples and sampler else variables
        self._episodes = EpisodeStream(examples, self._variables) if examples else None

    def next(self, rng: Generator, feedback: Feedback | None) -> Batches:
        states = self._sampler and self._sampler.batch(self._variables, rng, hiding_lps=True)
        return Batches(self._episodes and self._episodes.next(rng, feedback), states)


class Task(nn.Module):
    """Called on a step's batches, it gives the losses, with their total as `loss`."""

    def __init__(
        self, module: nn.Module, config: TrainingConfig, data: Split, device: torch.device
    ) -> None:
        super().__init__()
        self.module, self._device, self._variables = module, device, config.fit.batch_variables
        outputs = set(outputs_of(module))
        self._training, self._validation = (
            StateSampler(
                BlockDataset(files, config.fit.horizon),
                outputs,
                has_own_loss(module),
                self._variables,
                config.fit.states_per_episode,
            )
            for files in (data.training_episodes, data.validation_episodes)
        )
        self.sees_search = bool(self._training.count and self._validation.count)
        if not self.sees_search and VALUES not in outputs:
            raise InputError(
                "training needs two episodes, one of them to validate: give two instances a "
                "record_seconds above 0"
            )
        self.records, self._held_out_records = (
            Records(files if type(module) is Policy else [], device)
            for files in (data.training_episodes, data.validation_episodes)
        )
        self._values = None
        if VALUES in outputs and (data.training or not self.sees_search):
            own = None if self.sees_search or outputs != {VALUES} else own_loss_of(module)
            self._values = ValueTraining(module, data.training, data.validation, device, own)
        examples = self._values.examples if self._values else []
        sampler = self._training if self.sees_search else None
        self._loaders = Loaders(
            partial(_Stream, examples, sampler, self._variables), config, device
        )
        self._validation_batches = max(config.fit.validate_every, _LEAST_VALIDATION_BATCHES)

    @property
    def uses_every_output(self) -> bool:
        return self.sees_search and self._values is not None

    def check_labels(self, wants_search: bool) -> None:
        """Say which outputs the data cannot teach."""
        outputs, own = set(outputs_of(self.module)), has_own_loss(self.module)
        if not own and hasattr(self.module, "loss"):
            _log.warning("the module's `loss` is not used: it is no method that takes just a batch")
        if not self.sees_search:
            if wants_search and outputs.intersection(SEARCH_OUTPUTS):
                _log.warning("only the values are trained: the other outputs need two episodes")
            return
        if self.records.solved:
            return
        count, ranks = self._training.probed_count, outputs & {"score", "change_k"}
        if ranks and not count and not own and VALUES not in outputs:
            raise InputError("to learn scores or k, the data needs `probes` that gain")
        if ranks and count < _FEW_PROBED_STATES:
            _log.warning(
                "only %d states have probes that gained, which is little to learn scores or k "
                "from; lower probe_every, or raise record_seconds", count,
            )  # fmt: skip
        if "predict_size" in outputs and not self._training.rollout_count:
            _log.warning("the k output is not trained so far: it needs episodes with rollouts")

    def batch(self, step: int, rng: Generator) -> Batches:
        self.train()
        moved = (
            None if each is None else each.to(self._device, non_blocking=True)
            for each in self._loaders.batch(step, rng)
        )
        return Batches(*moved)

    def forward(self, stages: Batch | None, states: Batch | None, step: int) -> dict[str, Tensor]:
        terms = {} if states is None else self._search_losses(states)
        if self.records.solved:
            terms = _joined(self._record_losses(self.records), terms)
        if stages is not None and self._values is not None:
            terms = _joined(self._values.loss(stages, step), terms)
        return terms

    def after_step(self, step: int) -> None:
        """Once the step's work has been queued on the device."""
        self._loaders.prepare(step, self._values and self._values.feedback(step))

    @torch.no_grad()
    def validate(self) -> dict[str, float]:
        self.eval()
        rng, losses, count = np.random.default_rng(0), defaultdict(list), 0
        for _ in range(self._validation_batches * self.sees_search):
            if count >= min(self._validation.count, _VALIDATION_STATES):
                break
            states = self._validation.batch(self._variables, rng).to(self._device)
            count += states.num_graphs
            for name, loss in self._search_losses(states).items():
                losses[name].append(float(loss))
        means = {name: float(np.mean(each)) for name, each in losses.items()}
        if self._held_out_records.solved:
            terms = self._record_losses(self._held_out_records)
            means = _joined({name: float(each) for name, each in terms.items()}, means)
        return _joined(self._values.validate(), means) if self._values else means

    def close(self) -> None:
        self._loaders.close()

    def _record_losses(self, records: Records) -> dict[str, Tensor]:
        policy: Any = self.module  # ours, since no other gets such labels
        return records.losses(policy.score_head, policy.size_head, self.training)

    def _search_losses(self, states: Batch) -> dict[str, Tensor]:
        loss = own_loss_of(self.module)
        return loss(states) if loss else _with_total(standard_loss(self.module, states), "")


def own_loss_of(module: nn.Module) -> "partial[dict[str, Tensor]] | None":
    return partial(_own_loss, module) if has_own_loss(module) else None


def _own_loss(module: nn.Module, batch: Batch) -> dict[str, Tensor]:
    given = module.loss(batch)  # type: ignore[operator]
    return _with_total(given if isinstance(given, dict) else {"loss": given}, type(module).__name__)


def _with_total(terms: dict[str, Tensor], owner: str) -> dict[str, Tensor]:
    if not terms or not all(isinstance(t, Tensor) and t.numel() == 1 for t in terms.values()):
        raise InputError(
            f"{owner}.loss must return a tensor of one number, or a dictionary of them"
        )
    terms = {str(name): term.reshape(()).float() for name, term in terms.items()}
    return terms if "loss" in terms else terms | {"loss": torch.stack([*terms.values()]).sum()}


def _joined(values: dict, search: dict) -> dict:
    return values | search | {"loss": values.get("loss", 0) + search.get("loss", 0)}
