"""Training of the value output, on labelled instances as they pass through decoding."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.data import Batch

from acpgnn.errors import InputError
from acpgnn.gnn.arrays import HOST
from acpgnn.gnn.completion import finished
from acpgnn.gnn.decoding import Decoding, decode
from acpgnn.gnn.network import as_forward
from acpgnn.gnn.operators import STAGES
from acpgnn.gnn.rounds import Output
from acpgnn.gnn.torch_arrays import TorchArrays
from acpgnn.model.feasibility import check
from acpgnn.search.reporting.result import relative_gap
from acpgnn.solvers import load_solver
from acpgnn.training.episodes import (
    Episode,
    EpisodeBatch,
    Example,
    Feedback,
    feedback_of,
    stage_loss,
)
from acpgnn.training.loaders import stream_of

_VALIDATION_BATCH = 20_000  # variables
_DECODED_INSTANCES, _FINISHING_SECONDS = 24, 10.0


class ValueTraining:
    """The part of a task that lives in the training process. It keeps each stream's last output."""

    def __init__(
        self,
        network: nn.Module,
        training: Sequence[Example],
        validation: Sequence[Example],
        device: torch.device,
    ) -> None:
        self._network, self._device = network, device
        self.examples, self._validation = (
            [each for each in examples if not Decoding(each.model, None, HOST).finished]
            for examples in (training, validation)
        )
        if not self.examples or not self._validation:
            raise InputError(
                "training needs two instances to imitate, one of them to validate, whose integers "
                "their rows do not already fix"
            )
        self._outputs: dict[int, Output] = {}

    def loss(self, batch: Batch, step: int) -> Tensor:
        stream = stream_of(step)
        loss, self._outputs[stream] = stage_loss(self._network, batch, self._outputs.get(stream))
        return loss

    def feedback(self, step: int) -> Feedback:
        return feedback_of(self._outputs[stream_of(step)])

    @torch.no_grad()
    def validate(self) -> dict[str, float]:
        """`start_gap` is how far the decoded solution is from the label."""
        rng, total = np.random.default_rng(0), 0.0
        waiting = [Episode(example, rng) for example in self._validation]
        # By the first sizes alone: a surer network leaves smaller, harder models for later stages.
        count = sum(episode.size for episode in waiting)
        while waiting := [episode for episode in waiting if not episode.over]:
            sizes, group, output = np.cumsum([e.size for e in waiting]), EpisodeBatch(), None
            cut = int(np.searchsorted(sizes, _VALIDATION_BATCH)) + 1
            group.episodes, waiting = waiting[:cut], waiting[cut:]
            while group.episodes:
                loss, output = stage_loss(self._network, group.as_data().to(self._device), output)
                total += len(output.logits[-1]) * float(loss)
                group.advance(feedback_of(output))
        stride = -(-len(self._validation) // _DECODED_INSTANCES)
        gaps = [self._start_gap(example) for example in self._validation[::stride]]
        return {"loss": total / max(count, 1), "start_gap": float(np.mean(gaps))}

    def decoding(self, example: Example) -> Decoding:
        return Decoding(example.model, example.labelled.best_lp, TorchArrays(self._device))

    def _start_gap(self, example: Example) -> float:
        problem = example.labelled.problem
        _, x = decode(as_forward(self._network), self.decoding(example), STAGES)
        with closing(load_solver("highs")) as solver:
            verdict = check(problem, finished(example.model, x, solver, _FINISHING_SECONDS))
        label = problem.objective(example.labelled.solution)
        worse = (verdict.objective < label) == problem.maximize
        return worse * relative_gap(verdict.objective, label) if verdict.feasible else 1.0
