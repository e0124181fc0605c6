from types import SimpleNamespace

import numpy as np
import pytest

import acpgnn
from acpgnn.kernels.model import build_model
from acpgnn.learning.data.observation import StepSummary
from acpgnn.learning.serving.engine import HostEngine, blank_outputs
from acpgnn.legacy.checkpoints import open_checkpoint
from acpgnn.legacy.third_heads import ThirdHeads
from tests.helpers import DATA


def test_the_heads_give_what_the_release_that_trained_them_gave():
    checkpoint = open_checkpoint(DATA / "policy-v3-trained.safetensors")
    model, heads = build_model(acpgnn.generate("mvc", size=200)), ThirdHeads.of(checkpoint)
    outputs, columns = blank_outputs(checkpoint, model), np.arange(200, dtype=np.int32)
    HostEngine(checkpoint).observe(model, None, np.ones(200), outputs)
    reading = SimpleNamespace(outputs=outputs, history=(columns % 12 - 1, columns % 7 - 1))
    scores = heads.block_scores(model, reading, np.split(columns, [20, 70, 130]), 12, 5)
    assert scores == pytest.approx([3.8432, 6.1758, 5.7341, 4.8737], abs=2e-3)
    steps = [StepSummary(100, 0.01, 1, True), StepSummary(300, 0.2, 0, False)]
    assert heads.log_block_size(outputs[-1], steps, 0.1 / 200) == pytest.approx(4.5836, abs=2e-3)
