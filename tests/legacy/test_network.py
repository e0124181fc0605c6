"""The version 1 network, from the checkpoint that version 0.1.0 shipped."""

import threading

import numpy as np
import pytest
import torch
from safetensors.numpy import save_file
from torch_geometric.data import HeteroData

import acpgnn
from acpgnn import InputError, Method, Problem
from acpgnn.gnn.checkpoint import Architecture, read_checkpoint, write_checkpoint
from acpgnn.gnn.devices import TorchBackend, parse_devices
from acpgnn.gnn.load_policy import load_policy
from acpgnn.kernels.construct import rounded
from acpgnn.legacy.features import lay_out
from acpgnn.legacy.graph import TO_CONSTRAINTS, build_graph
from acpgnn.legacy.network import Network
from acpgnn.legacy.parts import history_features
from acpgnn.legacy.predictor import Predictor, load_network
from acpgnn.search.lp.pdhg import HostBackend, Pdhg
from tests.helpers import FIRST_CHECKPOINT, mixed_problem, random_problem, started, step_of

NEVER = threading.Event()


def policy(device="cpu"):
    return Predictor(read_checkpoint(FIRST_CHECKPOINT), device)


def predict(state, device="cpu"):
    return policy(device).predict(state.model, state.x, np.inf, 0, NEVER)


@pytest.mark.parametrize("seed", range(5))
def test_features_ignore_row_scaling_and_the_sense(seed):
    problem, x = random_problem(seed, columns=20, rows=15)
    scale = 10 ** np.random.default_rng(seed).uniform(-4, 4, 15)
    twin = Problem(
        -7 * problem.cost, problem.matrix * scale[:, None], problem.row_lower * scale,
        problem.row_upper * scale, lower=problem.lower, upper=problem.upper,
        integrality=problem.integrality, maximize=not problem.maximize,
    )  # fmt: skip
    states = [started(each, x) for each in (problem, twin)]
    ours, theirs = (lay_out(state.model, state.x).features(state.x) for state in states)
    for first, second in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-4)


@pytest.mark.parametrize("family", ["is", "mvc", "maxcut", "sc", "allocation"])
def test_it_beats_the_greedy_start(family):
    state = started(acpgnn.generate(family, size=2000, seed=77))
    verdict = acpgnn.check(state.problem, rounded(state.model, predict(state).proposal))
    margin = (verdict.objective - state.objective) * (1 if state.problem.maximize else -1)
    assert verdict.feasible and margin > 0.005 * verdict.objective


def test_learned_k_shrinks_slow_blocks_and_grows_barren_ones():
    preferences = predict(started(acpgnn.generate("is", size=2000))).k_preferences
    slow = history_features([4000] * 6, [0.15] * 6, [1] * 6, [True] * 6, 8)
    without_gain = history_features([250] * 6, [0.003] * 6, [0] * 6, [True] * 6, 100)
    assert [preferences(history).argmax() for history in (slow, without_gain)] == [2, 0]


def test_sharing_rows_among_devices_changes_nothing():
    state = started(acpgnn.generate("sc", size=500))
    np.testing.assert_allclose(
        predict(state, "cpu,cpu").expected, predict(state).expected, atol=1e-3
    )


def test_each_shard_stays_on_its_device():
    state = started(mixed_problem(), [0, 1, 0, 0, 2])
    devices = [torch.device("meta"), torch.device("cpu")]
    graph = build_graph([lay_out(state.model, state.x)], [state.x], devices)
    assert all(isinstance(shard, HeteroData) for shard in graph)
    assert [shard[TO_CONSTRAINTS].adj_t.device for shard in graph] == devices
    assert [shard["constraint"].x.device for shard in graph] == devices
    assert graph[0]["variable"].x.device == devices[0]


def test_no_tensor_of_a_round_is_left_on_the_cpu(monkeypatch):
    """Meta tensors refuse to mix with the CPU's, but have no sparse product of their own."""

    def product(matrix, x):
        assert matrix.device == x.device
        return x.new_empty(matrix.shape[0], x.shape[1])

    monkeypatch.setattr("acpgnn.gnn.products.spmm", product)
    state, meta = started(acpgnn.generate("is", size=50)), torch.device("meta")
    graph = build_graph([lay_out(state.model, state.x)], [state.x], [meta, meta])
    network = Network(Architecture()).to(meta)
    outputs = network.outputs(next(network.states(graph, torch.zeros(50, 32, device=meta))))
    assert (outputs.device, outputs.shape) == (meta, (50, 4))


def test_a_gpu_out_of_memory_falls_back_to_the_cpu(monkeypatch, caplog):
    def graph_on(layouts, points, devices):
        if devices[0].type != "cpu":
            raise torch.OutOfMemoryError
        return build_graph(layouts, points, devices)

    monkeypatch.setattr("acpgnn.gnn.devices.parse_devices", lambda name: [torch.device(name)])
    monkeypatch.setattr("acpgnn.legacy.predictor.build_graph", graph_on)
    state = started(acpgnn.generate("is", size=50))
    np.testing.assert_array_equal(predict(state, "meta").expected, predict(state).expected)
    assert "out of memory" in caplog.text


def test_the_lp_runs_the_same_on_torch():
    model, bounds = started(acpgnn.generate("sc", size=200)).model, []
    for backend in (HostBackend(), TorchBackend(torch.device("cpu"))):
        solver = Pdhg(model, backend)
        solver.advance(100, NEVER)
        bounds.append(solver.estimate()[2])
    assert bounds[0] == pytest.approx(bounds[1])


@pytest.mark.parametrize("part", ["start", "partition", "choice", "k_rule"])
def test_each_learned_part_changes_the_papers_method_on_its_own(part):
    problem = acpgnn.generate("is", size=2000)

    def steps(method):
        result = acpgnn.solve(
            problem, method=method, iterations=5, workers=1, k=30, checkpoint=FIRST_CHECKPOINT
        )
        return [(step.objective, step.k) for step in result.trace]

    assert steps(Method(**{part: "gnn"})) != steps(Method())


@pytest.mark.parametrize(("name", "cause"), [("gpu", "unknown"), ("cpu,cuda:99", "not available")])
def test_bad_devices(name, cause):
    with pytest.raises(InputError, match=cause):
        parse_devices(name)


def test_bad_checkpoints(tmp_path):
    path, content = tmp_path / "p.safetensors", FIRST_CHECKPOINT.read_bytes()
    assert len(content) < 5e6
    for damaged, cause in (
        (content[:-100], "corrupt"),
        (content[:-3] + bytes([content[-3] ^ 1]) + content[-2:], "checksum"),
        (content.replace(b'"version":"1"', b'"version":"9"'), "version 9"),
    ):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=cause):
            read_checkpoint(path)
    save_file({"weight": np.zeros(2)}, path)
    with pytest.raises(InputError, match="not an acpgnn checkpoint"):
        read_checkpoint(path)
    write_checkpoint(path, 1, Architecture(hidden=5), read_checkpoint(FIRST_CHECKPOINT).tensors, {})
    with pytest.raises(InputError, match="does not match"):
        read_checkpoint(path)
    write_checkpoint(path, 1, Architecture(), {"send.weight": np.zeros((32, 32))}, {})
    with pytest.raises(InputError, match="does not match"):
        load_network(read_checkpoint(path))


def test_auto_drops_it_when_it_does_not_pay():
    state = started(acpgnn.generate("is", size=6000))
    operator = load_policy(
        state, FIRST_CHECKPOINT, None, "cpu", required=False
    ).portfolio_operator()
    operator.last = step_of(operator="gnn", time=1)
    for own_gain, ready in ((5, True), (0, False)):
        state.trace[:] = [
            step_of(gain=own_gain, operator="gnn-blocks", time=2),
            step_of(gain=1, operator="connected", time=3),
        ]
        assert operator.ready(state) == ready
