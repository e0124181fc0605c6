"""GPUs that fail. The meta device stands for a GPU, and the errors are torch's own words."""

import threading
import warnings

import numpy as np
import pytest
import torch

import acpgnn
from acpgnn import InputError
from acpgnn.errors import DeviceError
from acpgnn.gnn import devices, torch_engine
from acpgnn.gnn.checkpoint import read_checkpoint
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.legacy import predictor
from acpgnn.legacy.network import Network
from acpgnn.search.operators.first_order import FirstOrderLp
from tests.helpers import FIRST_CHECKPOINT, started

NEVER = threading.Event()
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
def test_the_version_1_network_on_a_failing_gpu(monkeypatch, caplog, name, step, error):
    state, build = started(acpgnn.generate("is", size=50)), predictor.build_graph

    def predict(device):
        network = predictor.Predictor(read_checkpoint(FIRST_CHECKPOINT), device)
        return network.predict(state.model, state.x, np.inf, 0, NEVER).expected

    def graph_on(layouts, points, places):
        return build(layouts, points, places) if places == [devices.CPU] else raising(error)()

    expected = predict("cpu")
    monkeypatch.setattr(devices, "parse_devices", lambda _: [torch.device("meta")])
    monkeypatch.setattr(predictor, "build_graph", graph_on)
    if step == "weights":
        monkeypatch.setattr(Network, "to", raising(error))
    if name != "auto" and error is CUSPARSE:
        with pytest.raises(DeviceError, match=r"device meta failed in the GNN.*cusparse"):
            predict(name)
    else:
        np.testing.assert_array_equal(predict(name), expected)
        assert "the GNN goes on on the CPU" in caplog.text


@pytest.mark.parametrize("error", [CUSPARSE, *NO_MEMORY])
@pytest.mark.parametrize("step", ["upload", "product"])
def test_the_lp_moves_to_the_host(monkeypatch, caplog, step, error):
    backend, state = devices.TorchBackend(devices.CPU), started(acpgnn.generate("sc", size=200))
    owner, call = (backend, "upload") if step == "upload" else (torch.Tensor, "__matmul__")
    monkeypatch.setattr(owner, call, raising(error))
    operator = FirstOrderLp(lambda: backend)
    for _ in range(3):  # on the host, on the GPU, and on the host again
        job = operator.propose(state)
        operator.absorb(state, job, job.run(NEVER))
    assert state.proof.bound > 0
    assert ["the LP goes on on the CPU" in warning for warning in caplog.messages] == [True]


@pytest.mark.parametrize("error", [CUSPARSE, *NO_MEMORY])
@pytest.mark.parametrize("name", ["auto", "cuda:0"])
def test_the_gnn_on_a_failing_gpu(monkeypatch, caplog, name, error):
    model, decoding = started(acpgnn.generate("is", size=50)).model, torch_engine.Decoding

    def decode(device):
        engine = torch_engine.TorchEngine(read_checkpoint(DEFAULT_CHECKPOINT), None, device)
        return next(engine.decode(model, None, 2, np.inf))

    def on(model, lp, arrays):
        return decoding(model, lp, arrays) if arrays.device == devices.CPU else raising(error)()

    expected = decode("cpu")
    monkeypatch.setattr(devices, "parse_devices", lambda _: [torch.device("meta")])
    monkeypatch.setattr(torch_engine, "Decoding", on)
    if name != "auto" and error is CUSPARSE:
        with pytest.raises(DeviceError, match=r"device meta failed in the GNN.*cusparse"):
            decode(name)
    else:
        np.testing.assert_array_equal(decode(name), expected)
        assert "the GNN goes on on the CPU" in caplog.text
