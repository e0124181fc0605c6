"""Every CUDA path, on cards that are only pretended. This finds misplaced tensors, and no more."""

import copy

import numpy as np
import pytest
import torch

import acpgnn
from acpgnn.env import LNSEnv
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.learning.backends.torch_arrays import TorchArrays
from acpgnn.learning.serving import gpu_lp, torch_engine
from acpgnn.learning.serving.engine import HostEngine
from acpgnn.learning.serving.torch_engine import ModuleEngine, TorchEngine
from acpgnn.learning.training.device_check import compare_devices
from acpgnn.legacy.checkpoints import FIRST_POLICY, open_checkpoint
from tests.helpers import DATA, FIRST_CHECKPOINT, SECOND_CHECKPOINT, question_about, started
from tests.pretend_cuda import pretend_cuda

CARDS = [torch.device("cuda", 0), torch.device("cuda", 1)]


@pytest.fixture
def used():
    with pretend_cuda() as names:
        yield names


def test_each_path_of_check_devices_agrees_with_the_cpu(used):
    comparisons = list(compare_devices(CARDS, 200))
    assert [each.verdict for each in comparisons] == ["ok"] * 14
    assert {"cuda:0", "cuda:1"} <= used


@pytest.mark.parametrize(
    ("method", "mistake", "complaint"),
    [
        ("zeros", lambda _, *shape: torch.zeros(shape), "same device"),
        ("get", lambda _, array: array.detach().numpy(), "to numpy"),
    ],
)
def test_a_planted_mistake_is_caught(used, monkeypatch, method, mistake, complaint):
    monkeypatch.setattr(TorchArrays, method, mistake)
    assert any(complaint in each.verdict for each in compare_devices(CARDS[:1], 200))


@pytest.mark.parametrize("path", [DEFAULT_CHECKPOINT, SECOND_CHECKPOINT])
def test_staged_decoding_on_two_cards(used, path):
    model, checkpoint = started(acpgnn.generate("facility", size=200)).model, open_checkpoint(path)
    found, _ = TorchEngine(checkpoint, "cuda:0,cuda:1").decode(model, None, 3, np.inf)
    expected = next(HostEngine(checkpoint).decode(model, None, 3, np.inf))
    np.testing.assert_allclose(found, expected, atol=1e-2)
    assert "cuda:1" in used


@pytest.mark.parametrize(("fits_on", "device"), [(1, "cuda:0"), (2, "cuda:0,cuda:1"), (3, "cpu")])
def test_auto_splits_the_network_only_if_it_does_not_fit(used, monkeypatch, fits_on, device):
    rounds = torch_engine.DeviceRounds

    def limited(weights, places, *graph):
        if len(places) < fits_on and places[0].device.type == "cuda":
            raise torch.cuda.OutOfMemoryError("CUDA out of memory")
        return rounds(weights, places, *graph)

    monkeypatch.setattr(torch_engine, "DeviceRounds", limited)
    engine = TorchEngine(open_checkpoint(DEFAULT_CHECKPOINT), "auto")
    next(engine.decode(started(acpgnn.generate("is", size=50)).model, None, 0, np.inf))
    assert engine.device == device


def test_the_lps_worker_takes_the_last_card(used):
    state = started(acpgnn.generate("sc", size=100))
    gpu_lp._backend.cache_clear()
    try:
        outcome = gpu_lp.GpuLpTask(state.shared.model, "auto", None, False).run(None, None, None)
    finally:
        gpu_lp._backend.cache_clear()
        gpu_lp._solver.cache_clear()
    assert outcome.device == "cuda:1"


def test_the_version_1_network(used):
    state, checkpoint = started(acpgnn.generate("is", size=50)), open_checkpoint(FIRST_CHECKPOINT)
    question = question_about(state, "destroy", "change_k")._replace(blocks=[np.arange(9)])
    on_card, on_host = (
        ModuleEngine(checkpoint, FIRST_POLICY, device, False).answer(state.model, None, question)
        for device in ("cuda:1", "cpu")
    )
    for name, answer in on_host.items():
        np.testing.assert_allclose(on_card[name], answer, atol=1e-3)
    assert "cuda:1" in used


def test_a_users_policy_in_a_solve(used):
    result = acpgnn.solve(
        acpgnn.generate("is", size=300), method="acp-gnn", workers=1, iterations=3, device="cuda:1",
        checkpoint=DATA / "policy-v3-module.safetensors",
        module=f"{DATA}/policy_v3_module.py:Scorer",
    )  # fmt: skip
    assert result.overview.device == "cuda:1" and result.iterations == 3


def test_graphs_and_observations(used):
    problem = acpgnn.generate("facility", size=200)
    env = LNSEnv(problem, action="candidates", device="cuda:1", lp_iterations=50)
    earlier, _ = env.reset(seed=0)
    later = env.step(torch.tensor([0, 1], device="cuda:1"))[0]
    graph = acpgnn.to_graph(problem, incumbent=env.solution(), lp_seconds=0, device="cuda:1")
    for each in (earlier.graph, copy.deepcopy(later).graph, graph):
        tensors = [value for store in each.stores for value in store.values()]
        assert {value.device for value in tensors if torch.is_tensor(value)} == {CARDS[1]}
