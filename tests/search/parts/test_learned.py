import numpy as np
import pytest

import acpgnn
from acpgnn import InputError, Step
from acpgnn.gnn.checkpoint import read_checkpoint
from acpgnn.gnn.heads import Heads
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.search.parts.learned import LearnedK, ScoredChoice
from acpgnn.search.parts.partitions import Connected
from acpgnn.search.parts.signals import BlockSignals
from acpgnn.search.state.prediction import Prediction
from tests.helpers import started

HEADS = Heads.of(read_checkpoint(DEFAULT_CHECKPOINT))


@pytest.mark.parametrize(
    ("size", "seconds", "status", "gain", "rises"),
    [
        (2000, 1.0, "limit", 0, True),
        (2000, 1.0, "limit", 1, True),
        (600, 0.3, "optimal", 1, True),
        (200, 0.008, "optimal", 0, False),
    ],
)
def test_the_k_head_alone_answers_time_outs_and_barren_stretches(
    size, seconds, status, gain, rises
):
    state, rule = started(acpgnn.generate("is", size=50 * size)), LearnedK(HEADS.k)
    step = Step(0, 0, 50, size, status, "", gain, seconds, seconds, seconds)
    factors = [rule.next_k(state, 50, step) / 50 for _ in range(30)]
    assert factors[-1] > 1.02 if rises else factors[-1] < 0.98


def test_a_score_follows_what_happens_to_its_block():
    state = started(acpgnn.generate("facility", size=3000))
    signals, x = BlockSignals(state.model), state.x.copy()
    block = Connected().grow(state, state.columns.movable, 200)
    prediction = Prediction(x.copy(), np.ones(len(x)))

    def score():
        return HEADS.scores(signals.of([block], x, prediction))[0]

    untried = score()
    for _ in range(3):
        signals.note(block, x)
    tried = score()
    prediction.expected[block[::10]] = 1 - x[block[::10]]
    assert tried < untried and tried < score()


def test_the_scores_check_a_users_blocks():
    class Beyond:
        def split(self, state, k):
            return [[], [0, 10**6]]

    with pytest.raises(InputError, match="variable indices"):
        ScoredChoice(HEADS.scores).pick(started(acpgnn.generate("is", size=100)), Beyond(), 2)
