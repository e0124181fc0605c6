import numpy as np
import pytest
import torch

import acpgnn
from acpgnn import Problem
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.kernels.model import build_model
from acpgnn.learning.backends.arrays import HOST
from acpgnn.learning.backends.devices import CPU
from acpgnn.learning.backends.torch_arrays import TorchArrays
from acpgnn.learning.data.decoding import Decoding
from acpgnn.learning.data.observed_data import as_data
from acpgnn.learning.serving.engine import HostEngine, engine_weights
from acpgnn.learning.serving.rounds import Layers, _Constraints, _Variables
from acpgnn.learning.serving.torch_engine import TorchEngine
from acpgnn.legacy.checkpoints import open_checkpoint
from acpgnn.search.lp.views import best_lp_view
from tests.helpers import mixed_problem, random_problem, rescaled_twin

SHIPPED = open_checkpoint(DEFAULT_CHECKPOINT)


def graph_of(problem):
    return Decoding(build_model(problem), None, HOST).graph


@pytest.mark.parametrize("seed", range(5))
def test_features_ignore_row_scaling_and_the_sense(seed):
    problem, _ = random_problem(seed, columns=20, rows=15)
    scale = 10 ** np.random.default_rng(seed).uniform(-2, 4, 15)
    twin = rescaled_twin(problem, scale)
    for ours, theirs in zip(graph_of(problem)[:2], graph_of(twin)[:2], strict=True):
        np.testing.assert_allclose(ours.x, theirs.x, atol=1e-3)


def test_a_graph_holds_the_sides_that_can_break_and_narrows_with_what_is_fixed():
    rows = [[2, 4, 0], [1, 1, 1], [1, 0, 1]]
    problem = Problem([1, 1, 1], rows, [-np.inf, 1, -np.inf], [5, 1, 9], upper=1, integrality=1)
    decoding = Decoding(build_model(problem), None, HOST)
    assert decoding.graph.constraints.room.tolist() == [1.25, 1, -1]
    assert decoding.graph.entries.value.tolist() == [0.5, 1, 1, 1, 1, -1, -1, -1]
    decoding.fix(np.array([1], np.int32), np.zeros(3))
    assert decoding.graph.variables.column.tolist() == [0, 2]
    assert decoding.graph.constraints.room.tolist() == [1, -1]


@pytest.mark.parametrize("device", ["cpu", "cpu,cpu,cpu"])
@pytest.mark.parametrize("family", ["network", "random_flow", "facility", None])
def test_torch_on_one_device_or_several_agrees_with_numpy(family, device):
    model = build_model(acpgnn.generate(family, size=1500) if family else mixed_problem())
    lp, engines = best_lp_view(model, 1), (HostEngine(SHIPPED), TorchEngine(SHIPPED, device))
    ours, theirs = (next(engine.decode(model, lp, 0, np.inf)) for engine in engines)
    span = np.maximum(np.abs(ours), 1)
    assert np.isfinite(ours).all() and np.quantile(np.abs(ours - theirs) / span, 0.99) < 0.01


def test_no_tensor_of_a_round_is_left_on_the_cpu(monkeypatch):
    """Meta tensors refuse to mix with the CPU's, but have no sparse product of their own."""

    def products(arrays, row, column, value, shape):
        assert row.device == column.device == value.device == meta.device
        return [lambda x, rows=rows: x.new_empty(rows, x.shape[1]) for rows in shape]

    monkeypatch.setattr(TorchArrays, "products", products)
    meta, weights = TorchArrays(torch.device("meta")), engine_weights(SHIPPED)
    graph = Decoding(build_model(acpgnn.generate("is", size=50)), None, TorchArrays(CPU)).graph
    port, sides = 2 * graph.entries.column, slice(0, len(graph.constraints.x))
    linear = Layers(weights, meta)
    shard = _Constraints(linear, graph, port, None, None, sides, slice(None))
    moved = type(graph)(*(type(part)(*map(meta.put, part)) for part in graph))
    variables = _Variables(linear, moved, meta.put(port), None, None)
    assert variables.update(shard.replies(variables.sent())).device == meta.device
    assert as_data(moved)["variable"].x.is_meta
