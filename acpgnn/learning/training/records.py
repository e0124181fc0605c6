"""What recorded searches teach our last two heads. Their labels are rows, and need no graph."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from acpgnn.learning.data.episode_log import load_search_record
from acpgnn.learning.data.search_features import Pace
from acpgnn.learning.model.heads import ScoreHead, SizeHead

_BATCH, _VALIDATED = 1024, 2**16  # rows
_WORK_WEIGHT = 0.3
_RIDGE = 0.02  # the pace's features move together, and rollouts are few


class Records:
    def __init__(self, files: Sequence[Path], device: torch.device) -> None:
        records = [each for each in map(load_search_record, files) if each is not None]
        self.solved = sum(each.solved for each in records)
        self.blocks, self.paces, self.directions = (
            torch.tensor(np.concatenate(arrays or [np.zeros((0, 1), "f")]), device=device)
            for arrays in ([each[field] for each in records] for field in range(3))
        )

    def losses(self, scores: ScoreHead, sizes: SizeHead, training: bool) -> dict[str, Tensor]:
        """Each is 0 for a head that says nothing. Training draws its rows with torch's seed."""

        def drawn(rows: Tensor) -> Tensor | slice:
            if training:
                return torch.randint(len(rows), (_BATCH,)).to(rows.device, non_blocking=True)
            return slice(None, None, 1 + len(rows) // _VALIDATED)

        terms = {}
        with torch.autocast(self.blocks.device.type, enabled=False):
            if len(self.blocks):
                terms["block_scores"] = _block_loss(scores, self.blocks[drawn(self.blocks)].float())
            if len(self.paces):
                at = drawn(self.paces)
                terms["rollout_k"] = _direction_loss(sizes, self.paces[at], self.directions[at])
        return terms | {"loss": torch.stack([*terms.values()]).sum()} if terms else {}


def _block_loss(head: ScoreHead, rows: Tensor) -> Tensor:
    """Poisson's, whose least is at the mean even where few blocks gain."""
    outputs, labels, weight = head.predict(rows[:, :-3]).clamp(max=8), rows[:, -3:-1], rows[:, -1]
    gain, work = (weight @ (outputs.exp() - 1 - labels * outputs) / weight.sum()).unbind()
    return gain + _WORK_WEIGHT * work


def _direction_loss(head: SizeHead, paces: Tensor, directions: Tensor) -> Tensor:
    """Its least is where an output is the chance that more wins, less the chance that less does."""
    outputs, tried = head.predict(Pace(*paces.unbind(1))), directions != 0
    errors = (outputs * (outputs - 2 * directions) * tried).sum(0) / tried.sum(0).clamp(min=1)
    return (errors + _RIDGE * head.size_change.weight.square().sum(1)).mean()
