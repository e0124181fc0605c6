"""Choosing devices, moving arrays to them, and giving up on one that fails."""

import contextlib
import logging
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from acpgnn.errors import DeviceError, InputError
from acpgnn.model.arrays import Floats

CPU = torch.device("cpu")
# What torch raises for a driver, a kernel image, cuSPARSE or memory; and for a build without CUDA.
FAULTS = (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError)
_log = logging.getLogger("acpgnn")


def parse_devices(names: str) -> list[torch.device]:
    """`auto` (the first GPU, else the CPU), `cpu`, `cuda:0`, or a list such as `cuda:0,cuda:1`."""
    if names == "auto":
        return [automatic_device(0)]
    devices = []
    for name in (name.strip() for name in names.split(",")):
        kind, _, index = name.partition(":")
        if name != "cpu" and not (kind == "cuda" and (name == kind or index.isdecimal())):
            raise InputError(f"unknown device {name!r}; use auto, cpu, cuda:N or a list of them")
        if kind == "cuda" and (fault := _fault_of_gpu(int(index or 0))):
            raise InputError(f"device {name} is not available: {fault}. Use --device cpu.")
        devices.append(CPU if kind == "cpu" else torch.device("cuda", int(index or 0)))
    return devices


def working_gpus() -> list[torch.device]:
    """Each of the others gets a warning."""
    found = [*parse_devices("auto"), *map(automatic_device, range(1, torch.cuda.device_count()))]
    return [device for device in found if device != CPU]


def automatic_device(index: int) -> torch.device:
    """That GPU if it works, and otherwise the CPU."""
    if (fault := _fault_of_gpu(index)) is None:
        return torch.device("cuda", index)
    if torch.cuda.device_count():
        _log.warning("cuda:%d cannot be used (%s), and is left out", index, fault)
    return CPU


class Placement:
    """The devices that a network runs on. After a GPU's fault, that is the CPU alone."""

    def __init__(self, names: str, gpus: int = 1) -> None:
        """`gpus` is how many `auto` may take."""
        self._named = names != "auto"
        self.devices = parse_devices(names) if self._named else working_gpus()[:gpus] or [CPU]

    def __str__(self) -> str:
        return ",".join(dict.fromkeys(map(str, self.devices)))

    def fall_back(self, error: Exception) -> None:
        """Raises if there is no GPU to blame, or if the user named it and it is broken."""
        gpus = ",".join(str(device) for device in self.devices if device != CPU)
        if not gpus or not is_device_fault(error):
            raise MemoryError if is_out_of_memory(error) else error
        self.devices = [CPU]
        give_up(gpus, error, self._named, "the GNN")


def release_gpu_memory() -> None:
    """Call it after the `except` block: until then, the traceback holds the tensors."""
    with contextlib.suppress(*FAULTS):
        torch.cuda.empty_cache()


def give_up(device: object, error: Exception, named: bool, work: str) -> None:
    """Warn that `work` moves to the CPU; or, for a named device that is broken, raise."""
    if is_out_of_memory(error):
        _log.warning("%s is out of memory; %s goes on on the CPU", device, work)
    elif named:
        message = (
            f"device {device} failed in {work}: {_first_line(error)}. Use --device cpu or auto."
        )
        raise DeviceError(message) from error
    else:
        _log.warning("%s failed (%s); %s goes on on the CPU", device, _first_line(error), work)


def is_device_fault(error: Exception) -> bool:
    """torch raises the same classes for a wrong shape, which no other device would cure."""
    signs = ("cuda", "cublas", "cusparse", "cudnn", "nccl", "nvidia", "driver")
    return is_out_of_memory(error) or any(sign in str(error).lower() for sign in signs)


def is_out_of_memory(error: Exception) -> bool:
    """Only torch's own GPU allocator has a class for it."""
    signs = ("out of memory", "can't allocate memory", "ALLOC_FAILED", "INSUFFICIENT_RESOURCES")
    return isinstance(error, torch.cuda.OutOfMemoryError) or any(s in str(error) for s in signs)


def _fault_of_gpu(index: int) -> str | None:
    """torch counts GPUs that it cannot use, so this runs a sparse product on one."""
    with warnings.catch_warnings(record=True) as complaints:  # how it tells of an old driver
        warnings.simplefilter("always")
        count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if index >= count:
        why = "".join(f" ({_first_line(each.message)})" for each in complaints[:1])
        return f"torch {torch.__version__} can use {count} CUDA devices{why}"
    try:
        device = torch.device("cuda", index)
        identity = sparse_tensor(sp.eye_array(2, dtype=np.float32, format="csr"), device)
        (identity @ torch.ones(2, 2, device=device)).relu().cpu()
    except FAULTS as error:
        return _first_line(error)
    return None


def _first_line(error: object) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")


def sparse_tensor(matrix: sp.csr_array, device: torch.device) -> torch.Tensor:
    indices = [np.array(array, np.int32) for array in (matrix.indptr, matrix.indices)]
    parts = [torch.from_numpy(array).to(device) for array in (*indices, np.array(matrix.data))]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse (CSR tensor support|invariant checks)")
        return torch.sparse_csr_tensor(
            parts[0], parts[1], parts[2], matrix.shape, device=device, check_invariants=False
        )


class TorchBackend:
    """Runs the first-order LP on a torch device."""

    faults: tuple[type[Exception], ...] = FAULTS

    def __init__(self, device: torch.device, named: bool = False) -> None:
        self._device, self._named = device, named

    def __str__(self) -> str:
        return str(self._device)

    def give_up(self, error: Exception) -> None:
        give_up(self._device, error, self._named, "the LP")

    def upload(self, array: Any) -> torch.Tensor:
        if sp.issparse(array):
            return sparse_tensor(array.tocsr(), self._device)
        return torch.tensor(array, device=self._device)

    def download(self, array: torch.Tensor) -> Floats:
        return array.cpu().numpy()
