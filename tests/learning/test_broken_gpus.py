"""GPUs that fail. The meta device stands for a GPU, and the errors are torch's own words."""

import threading
import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch

import acpgnn
from acpgnn import InputError
from acpgnn.errors import DeviceError, DeviceLostError
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.learning.backends import devices
from acpgnn.learning.backends.torch_arrays import TorchArrays
from acpgnn.learning.serving import gpu_lp, torch_engine
from acpgnn.learning.serving.load_policy import PolicyRequest, load_policy
from acpgnn.learning.serving.operators import NetworkOperator
from acpgnn.learning.serving.tasks import NetworkOutcome, NetworkSource
from acpgnn.learning.serving.torch_engine import ModuleEngine
from acpgnn.legacy.checkpoints import FIRST_POLICY, open_checkpoint
from acpgnn.legacy.first_policy import FirstPolicy
from acpgnn.runtime import gpus
from acpgnn.search.execution.jobs import ThreadJob
from acpgnn.search.operators.first_order import FirstOrderLp
from tests.helpers import FIRST_CHECKPOINT, python, question_about, started

NEVER = threading.Event()
STAND_IN = torch.device("cpu", 0)  # it works, and is not the host
NO_IMAGE = RuntimeError("CUDA error: no kernel image is available for execution on the device")
CUSPARSE = RuntimeError("CUDA error: internal error when calling `cusparseSpMM`")
NO_MEMORY = [torch.cuda.OutOfMemoryError("CUDA"), RuntimeError("CUDA error: out of memory")]


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def old_driver():
    warnings.warn("The NVIDIA driver on your system is too old", stacklevel=1)
    return False


@pytest.mark.parametrize(
    ("is_available", "cause"), [(old_driver, "too old"), (lambda: True, "no kernel image")]
)
def test_a_gpu_that_is_counted_but_does_not_work(monkeypatch, caplog, is_available, cause):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "is_available", is_available)
    monkeypatch.setattr(devices, "sparse_tensor", raising(NO_IMAGE))
    assert devices.parse_devices("auto") == [devices.CPU] and cause in caplog.text
    with pytest.raises(InputError, match=f"cuda:0 is not available.*{cause}"):
        devices.parse_devices("cuda:0")


@pytest.mark.parametrize("error", [CUSPARSE, *NO_MEMORY])
@pytest.mark.parametrize("step", ["weights", "inference"])
@pytest.mark.parametrize("name", ["auto", "cuda:0"])
def test_a_module_on_a_failing_gpu(monkeypatch, caplog, name, step, error):
    state, build = started(acpgnn.generate("is", size=50)), torch_engine.StaticGraph

    def predict(device):
        engine = ModuleEngine(open_checkpoint(FIRST_CHECKPOINT), FIRST_POLICY, device, False)
        return engine.answer(state.model, None, question_about(state, "destroy"))["destroy"]

    def graph_on(model, lp, arrays):
        fails = arrays.device != devices.CPU and step == "inference"
        return raising(error)() if fails else build(model, lp, TorchArrays(devices.CPU))

    expected = predict("cpu")
    monkeypatch.setattr(devices, "parse_devices", lambda _: [torch.device("meta")])
    monkeypatch.setattr(torch_engine, "StaticGraph", graph_on)
    if step == "weights":
        monkeypatch.setattr(FirstPolicy, "to", raising(error))
    if name != "auto" and error is CUSPARSE:
        with pytest.raises(DeviceError, match=r"device meta failed in the GNN.*cusparse"):
            predict(name)
    else:
        np.testing.assert_array_equal(predict(name), expected)
        assert "the GNN goes on on the CPU" in caplog.text


@pytest.mark.parametrize("error", [CUSPARSE, *NO_MEMORY])
@pytest.mark.parametrize("step", ["upload", "product"])
def test_the_lp_moves_to_the_host(monkeypatch, caplog, step, error):
    backend = devices.TorchBackend(STAND_IN)
    owner, call = (backend, "upload") if step == "upload" else (torch.Tensor, "__matmul__")
    monkeypatch.setattr(owner, call, raising(error))
    state, places = lp_jobs(monkeypatch, backend)
    assert state.proof.bound > 0 and places[0] == places[-1] == "host"
    assert sum("the LP goes on on the CPU" in warning for warning in caplog.messages) >= 1
    assert state.statistics.overview.device == "cpu"


def lp_jobs(monkeypatch, backend, count=4):
    """The worker's tasks run here, where the backend can be replaced."""
    monkeypatch.setattr(gpu_lp, "_backend", lambda _: backend)
    monkeypatch.setattr(gpu_lp, "_LEAST_NONZEROS", 0)
    monkeypatch.setattr(gpu_lp, "_JOB_SECONDS", 0)
    monkeypatch.setattr("acpgnn.search.state.clock.Clock.turn_seconds", 0)
    state, places = started(acpgnn.generate("sc", size=200)), []
    operator = FirstOrderLp(backend and gpu_lp.gpu_lp_task(state, "cuda:0"))
    for _ in range(count):
        job = operator.propose(state)
        on_host = isinstance(job, ThreadJob)
        operator.absorb(state, job, job.run(NEVER) if on_host else job.task.run(None, None, None))
        places.append("host" if on_host else job.resident)
    return state, places


def test_the_lp_moves_to_a_gpus_worker_with_its_progress(monkeypatch):
    moved, places = lp_jobs(monkeypatch, devices.TorchBackend(STAND_IN))
    stayed, _ = lp_jobs(monkeypatch, None, 3)  # one of the four only got the worker ready
    assert places == ["host", "lp", "lp", "lp"] and moved.statistics.overview.device == "cpu:0"
    np.testing.assert_allclose(moved.stores.relaxation.x, stayed.stores.relaxation.x, atol=1e-9)


def test_the_main_process_never_loads_torch_for_the_lp():
    ended = python(
        """
import sys, acpgnn
from acpgnn.learning.serving import gpu_lp
gpu_lp.usable_gpus, gpu_lp._LEAST_NONZEROS = lambda: ["0"], 0
tasks, task = [], gpu_lp.GpuLpTask.__init__
gpu_lp.GpuLpTask.__init__ = lambda *given: tasks.append(1) or task(*given)
problem = acpgnn.generate("facility", size=30_000)
acpgnn.solve(problem, method="lp-guided", workers=2, iterations=150)
print(len(tasks), "torch" in sys.modules)
"""
    )
    assert ended.stdout.split() == ["1", "False"], ended.stderr


@pytest.mark.parametrize("error", [CUSPARSE, *NO_MEMORY])
@pytest.mark.parametrize("name", ["auto", "cuda:0"])
def test_the_gnn_on_a_failing_gpu(monkeypatch, caplog, name, error):
    model, decoding = started(acpgnn.generate("is", size=50)).model, torch_engine.Decoding

    def decode(device):
        engine = torch_engine.TorchEngine(open_checkpoint(DEFAULT_CHECKPOINT), device)
        return next(engine.decode(model, None, 2, np.inf))

    def on(model, lp, arrays):
        return decoding(model, lp, arrays) if arrays.device == devices.CPU else raising(error)()

    expected = decode("cpu")
    monkeypatch.setattr(devices, "parse_devices", lambda _: [torch.device("meta")])
    monkeypatch.setattr(torch_engine, "Decoding", on)
    if name != "auto" and error is CUSPARSE:
        with pytest.raises(DeviceError, match=r"device meta failed in the GNN.*cusparse"):
            decode(name)
    elif error is CUSPARSE:
        with pytest.raises(DeviceLostError, match=r"cusparse.*the GNN goes on on the CPU"):
            decode(name)
    else:
        np.testing.assert_array_equal(decode(name), expected)
        assert "the GNN goes on on the CPU" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "Expected all tensors to be on the same device, but found cuda:0 and cpu!",
        "Input type (torch.cuda.FloatTensor) and weight type should be the same",
        "indices should be on the same device as the indexed tensor (cuda:0)",
    ],
)
def test_a_misplaced_tensor_is_not_blamed_on_the_card(monkeypatch, caplog, text):
    monkeypatch.setattr(devices, "parse_devices", lambda _: [torch.device("cuda", 0)])
    with pytest.raises(RuntimeError) as raised:
        devices.Placement("auto").fall_back(RuntimeError(text))
    assert str(raised.value) == text and not caplog.messages


@pytest.mark.skipif(torch.version.cuda is not None, reason="it needs torch's CPU build")
def test_a_card_beside_a_torch_without_cuda(monkeypatch, caplog):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    gpus._warn_once.cache_clear()
    state = started(acpgnn.generate("is", size=50))
    state.profile.nonzeros = 3 * 10**6
    assert not load_policy(state, PolicyRequest(device="auto"), False).on_gpu
    assert devices.parse_devices("auto") == [devices.CPU]
    assert ["built without CUDA" in warning for warning in caplog.messages] == [True, True]


@pytest.mark.parametrize(("nonzeros", "gives_up"), [(10**5, False), (5 * 10**6, True)])
def test_a_network_that_finds_no_card_is_budgeted_again(nonzeros, gives_up):
    state = started(acpgnn.generate("is", size=50))
    state.profile.nonzeros = nonzeros
    operator = NetworkOperator(NetworkSource(DEFAULT_CHECKPOINT, None, "auto"), 2, trusted=False)
    operator.absorb(state, operator.propose(state), NetworkOutcome("optimal", device="cpu"))
    assert operator.retired(state) == gives_up
    assert ("needs a time limit" in (state.statistics.overview.why_no_gnn or "")) == gives_up


# Once the card has failed, so does all else that this process asks of torch.
SPOILT_BY_A_CARD = """
import os, sys
class Hook:
    def find_spec(self, name, *_):
        if name == "acpgnn.learning.serving.torch_engine":
            import torch
            from acpgnn.learning.backends import devices
            from acpgnn.learning.data import decoding
            def fail(*_):
                raise RuntimeError("CUDA error: an illegal memory access was encountered")
            devices.parse_devices = lambda _: [torch.device("meta")]
            decoding.Decoding.__init__ = fail
sys.meta_path.insert(0, Hook())
"""


def test_after_a_cuda_error_the_network_goes_on_in_a_new_worker(
    in_new_processes, monkeypatch, caplog
):
    in_new_processes(SPOILT_BY_A_CARD)
    monkeypatch.setattr("acpgnn.learning.serving.load_policy.usable_gpus", lambda: ["0"])
    monkeypatch.setattr("acpgnn.search.policy._ON_A_GPU", (0, 0))
    problem, method = acpgnn.generate("is", size=2000), acpgnn.Method("gnn", "connected")
    stop = threading.Event()

    class UntilAnswered:
        def next_k(self, state, k, step):
            if state.statistics.has_answer:
                stop.set()
            return 50

    result = acpgnn.solve(
        problem, 100, method=replace(method, k_rule=UntilAnswered()), workers=2, stop=stop
    )
    assert result.overview.gnn_used and result.overview.device == "cpu"
    assert "illegal memory access" in caplog.text
