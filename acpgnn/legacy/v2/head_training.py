"""Fit the block scores and the k head to recorded runs.

Both rank: among steps that follow each other, the gain should fall to each in proportion to its
seconds times the exponential of its score. So a score is a log gain per second, up to a term that
the steps share, and neither a model's scale nor a run's stage needs to be learnt.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from acpgnn.kernels.model import Model
from acpgnn.legacy.v2.heads import Heads
from acpgnn.legacy.v2.parts import Head
from acpgnn.legacy.v2.signals import BLOCK_SIGNALS, RUN_SIGNALS, BlockSignals, RunSignals
from acpgnn.model.arrays import INTEGER
from acpgnn.search.state.prediction import Prediction
from acpgnn.training.dataset import Recording

_WINDOW, _STRIDE = 9, 3  # steps that are compared; and between the beginnings of windows
_SCALE_STEPS, _LARGEST_GAIN = 40, 8.0  # gains count in the mean of so many steps, up to a limit
_NO_GAIN_WEIGHT = 0.15  # of a window without gain, against a usual one
_CURVATURE = 0.3  # of the log gain per second against log k; about what the recordings show
# A head has 200 to 300 weights, and only a step that gains says anything about them.
LEAST_GAINING_STEPS = 300
_WIDTH, _STEPS, _BATCH, _DECAY = 16, 600, 1024, 1e-3  # a fifth of that decay overfits


class StepWindows(NamedTuple):
    """Each array is by window, and then by step."""

    block_signals: np.ndarray
    run_signals: np.ndarray  # before the window; so not by step
    log_k: np.ndarray  # over the usual k of that time
    log_seconds: np.ndarray
    gain: np.ndarray
    progress: np.ndarray  # the gain; or, in a window without gain, which steps at least were solved


def windows_of(model: Model, run: Recording, prediction: Prediction | None) -> StepWindows | None:
    if len(run.k) <= _WINDOW or not run.block_size.all():
        return None
    movable = model.lower < model.upper
    blocks, history = BlockSignals(model), RunSignals(int(movable.sum()))
    decisions = np.flatnonzero(movable & (model.kind & INTEGER > 0)).astype(np.int32)
    block_signals, run_signals, usual_k = [], [], []
    for step, (x, block) in enumerate(run.replay()):
        block_signals.append(blocks.of([block], x, prediction)[0])
        run_signals.append(history.of(decisions, x, prediction))
        usual_k.append(history.usual_k)
        blocks.note(block, x)
        outcome = run.seconds[step], run.gain[step] > 0, run.solved[step]
        history.note(run.k[step], run.freed[step], *outcome)

    first = np.arange(1, len(run.k) - _WINDOW + 1, _STRIDE)
    steps = sliding_window_view(np.arange(len(run.k)), _WINDOW)[first]
    usual_gain = np.maximum(
        uniform_filter1d(run.gain, _SCALE_STEPS), 1e-12 * run.gain.max() + 1e-300
    )
    gain = np.minimum(run.gain[steps] / usual_gain[first, None], _LARGEST_GAIN)
    log_k, seconds = np.log(run.k[steps] / np.array(usual_k)[first, None]), run.seconds[steps]
    # Where nothing gains, a larger block that is solved has ruled out more, and a time-out nothing.
    ruled_out = seconds * np.where(run.solved[steps], np.exp(-log_k), 0.01 * np.exp(log_k))
    without_gain = _NO_GAIN_WEIGHT * _WINDOW * ruled_out / ruled_out.sum(axis=1, keepdims=True)
    progress = np.where(gain.any(axis=1, keepdims=True), gain, without_gain)
    weight = (100 / len(run.k)) ** 0.5  # runs of quick steps should not drown the others
    return StepWindows(
        np.array(block_signals)[steps], np.array(run_signals)[first], log_k, np.log(seconds),
        weight * gain, weight * progress,
    )  # fmt: skip


def fit_heads(runs: Sequence[StepWindows], origin: Heads | None) -> Heads:
    """From `origin`, the weights are held near it, and otherwise near zero."""
    data = _joined(runs)
    priors = origin or (None, None)
    k = _fitted(_k_loss, data, priors[1], RUN_SIGNALS)
    return Heads(_fitted(_scores_loss, _at_equal_k(data, k), priors[0], BLOCK_SIGNALS), k)


def head_metrics(heads: Heads, runs: Sequence[StepWindows]) -> dict[str, float]:
    """The losses, which are zero for a head that says nothing, and what the scores gain.

    `lift` is the gain per second of each window's best-scored third over that of all, at equal k.
    """
    data, (scores, k) = _joined(runs), ([torch.tensor(part) for part in head] for head in heads)
    k_loss, data = _k_loss(k, data), _at_equal_k(data, heads.k)
    best = _applied(scores, data.block_signals).argsort(dim=1)[:, -_WINDOW // 3 :]
    seconds = data.log_seconds.softmax(dim=1)
    rate = (
        data.gain.gather(1, best).sum() / (seconds.gather(1, best).sum(1) * data.gain.sum(1)).sum()
    )
    return {
        "scores": float(_scores_loss(scores, data)),
        "k": float(k_loss),
        "lift": float(rate.nan_to_num(1.0)),
    }


class _Tensors(NamedTuple):
    block_signals: Tensor
    run_signals: Tensor
    log_k: Tensor
    log_seconds: Tensor
    gain: Tensor
    progress: Tensor


def _joined(runs: Sequence[StepWindows]) -> _Tensors:
    columns = zip(*runs, strict=True)
    return _Tensors(*(torch.tensor(np.concatenate(each), dtype=torch.float32) for each in columns))


def _applied(weights: Sequence[Tensor], signals: Tensor) -> Tensor:
    hidden_weight, hidden_bias, output_weight = weights
    return (signals @ hidden_weight.T + hidden_bias).tanh() @ output_weight


def _ranking_loss(scores: Tensor, log_seconds: Tensor, gain: Tensor) -> Tensor:
    surprise = log_seconds.log_softmax(dim=1) - (scores + log_seconds).log_softmax(dim=1)
    return (gain * surprise).sum() / (gain.sum() + 1e-9)


def _scores_loss(weights: Sequence[Tensor], data: _Tensors) -> Tensor:
    return _ranking_loss(_applied(weights, data.block_signals), data.log_seconds, data.gain)


def _k_loss(weights: Sequence[Tensor], data: _Tensors) -> Tensor:
    return _ranking_loss(_k_scores(weights, data), data.log_seconds, data.progress)


def _k_scores(weights: Sequence[Tensor], data: _Tensors) -> Tensor:
    slope = _applied(weights, data.run_signals)[:, None]
    return slope * data.log_k - _CURVATURE * data.log_k**2


def _at_equal_k(data: _Tensors, k: Head) -> _Tensors:
    """Candidates are of one size, so the scores get no credit for what k explains."""
    scores = _k_scores([torch.tensor(part) for part in k], data)
    return data._replace(log_seconds=data.log_seconds + scores)


def _fitted(
    loss_of: Callable[[Sequence[Tensor], _Tensors], Tensor],
    data: _Tensors,
    prior: Head | None,
    inputs: int,
) -> Head:
    generator = torch.Generator().manual_seed(0)
    centres = [torch.tensor(part) for part in prior or silent_head(inputs)]
    weights = [
        (centre + 0.02 * torch.randn(centre.shape, generator=generator)).requires_grad_()
        for centre in centres
    ]
    # Few recordings move the weights little.
    optimizer, decay = torch.optim.Adam(weights), _DECAY * max(1.0, 5000 / len(data.gain))
    for step in range(_STEPS):
        optimizer.param_groups[0]["lr"] = 0.02 * (1 - step / _STEPS)
        chosen = torch.randint(len(data.gain), (min(_BATCH, len(data.gain)),), generator=generator)
        loss = loss_of(weights, _Tensors(*(each[chosen] for each in data)))
        drift = sum(((w - centre) ** 2).sum() for w, centre in zip(weights, centres, strict=True))
        optimizer.zero_grad()
        (loss + decay * drift).backward()
        optimizer.step()
    return Head(*(weight.detach().numpy() for weight in weights))


def silent_head(inputs: int) -> Head:
    return Head(*(np.zeros(shape, np.float32) for shape in ((_WIDTH, inputs), _WIDTH, _WIDTH)))
