import numpy as np
import pytest
import scipy.sparse as sp
import torch

import acpgnn
from acpgnn import nn
from acpgnn.kernels import scores as kernel
from acpgnn.kernels.prices import NO_PRICES
from acpgnn.kernels.scores import BLOCK_FEATURES, HISTORY, LOGGED, NO_SCORES, drain_log, new_scores
from acpgnn.kernels.sweep import judge, new_walk, new_workspace, sweep
from acpgnn.learning.serving.scores import score_weights
from acpgnn.search.parts.weighted import WeightedPasses
from tests.helpers import started

SIZE = 3000


def scores_of(head, chance, **changes):
    weights = score_weights({name: each.numpy() for name, each in head.state_dict().items()})
    readouts = np.repeat(np.float32(chance)[:, None], 3, 1)
    history = np.zeros((len(chance), len(HISTORY)), np.float32)
    return new_scores(readouts, history, weights, 1.0)._replace(**changes)


def swept(state, scores, work=2e7, patience=np.inf, size=60):
    walk, space = new_walk(state.incumbent.point), new_workspace(state.model, 0)
    growth = WeightedPasses(lambda _: np.ones(len(state.x))).growth(state)
    return walk, sweep(state.model, walk, space, growth, scores, size, 1e7, patience, work, 0, 0, 0)


def test_the_kernel_evaluates_the_torch_head():
    torch.manual_seed(0)
    head, rng = nn.ScoreHead(), np.random.default_rng(0)
    for weight in head.parameters():
        torch.nn.init.normal_(weight, std=0.3)
    features, usual = rng.normal(size=(2, len(BLOCK_FEATURES)))
    found = kernel.predicted(scores_of(head, np.ones(1)), features, usual, len(features))
    expected = head.predict(torch.tensor(features - usual).float()).detach()
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_an_untrained_head_goes_by_the_summed_chance():
    state, promising = started(acpgnn.generate("is", size=SIZE)), np.arange(SIZE) < SIZE // 2
    scores = scores_of(nn.ScoreHead(), np.where(promising, 0.5, 0.05), exploring=0.0)
    space, kept = new_workspace(state.model, 0), []
    for number in range(60):
        block = np.arange(40, dtype=np.int32) + number + SIZE // 2 * (number % 2)
        kept.append(
            judge(
                state.model, state.incumbent.point, space, scores, block, 0, 1e8, number, NO_PRICES
            )
        )
    assert all(kept[10::2]) and not any(kept[11::2])


def test_a_sweep_works_where_the_head_expects_gains():
    half = acpgnn.generate("knapsacks", size=SIZE)
    rows = sp.block_diag([half.matrix] * 2), -np.inf, np.tile(half.row_upper, 2)
    twice = acpgnn.Problem(np.tile(half.cost, 2), *rows, upper=1, integrality=1, maximize=True)
    state, shares = started(twice), []
    for chances in ([0.5, 0.5], [0.5, 0.05]):
        scores = scores_of(nn.ScoreHead(), np.repeat(chances, SIZE))
        walk, _ = swept(state, scores, 3e8, size=300)
        assert acpgnn.check(twice, walk.point.x).feasible
        failures = scores.history.reshape(2, SIZE, -1)[:, :, HISTORY.index("failures")].sum(1)
        shares.append(failures[0] / failures.sum())
    assert shares[0] < 0.6 and shares[1] > 0.8


def test_the_log_labels_each_stage_of_a_block_with_what_came_of_it():
    state = started(acpgnn.generate("network", size=SIZE))
    log = np.zeros(4000 * len(LOGGED), np.float32)
    scores = scores_of(nn.ScoreHead(), np.full(len(state.x), 0.1), log=log, exploring=1.0)
    _, result = swept(state, scores, 5e6)
    rows = dict(zip(LOGGED, drain_log(scores).T, strict=True))
    seeds = rows["is_grown"] == 0
    assert seeds.sum() == result.blocks and rows["is_relaxed"].any() and not len(drain_log(scores))
    assert rows["gain"][seeds].sum() == pytest.approx(result.gain, rel=1e-4)
    assert 0.9 * result.work < rows["work"][seeds].sum() <= result.work


def test_the_history_counts_failures_since_the_last_gain():
    scores, block = scores_of(nn.ScoreHead(), np.ones(4)), np.arange(2, dtype=np.int32)
    failures = scores.history.reshape(4, -1)[:, HISTORY.index("failures")]
    for _ in range(3):
        kernel.remember(scores, block, False, 10.0)
    kernel.remember(scores, block + 1, True, 10.0)
    assert failures.tolist() == [3, 0, 0, 0]


def test_patience_limits_the_branching():
    state = started(acpgnn.generate("knapsacks", size=SIZE))
    short, long = (swept(state, NO_SCORES, 1e8, each, 400)[1] for each in (1.0, np.inf))
    assert short.branching / short.work < 0.55 < long.branching / long.work
