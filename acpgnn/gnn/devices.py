"""Choosing devices, and moving arrays to them."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from acpgnn.arrays import Floats
from acpgnn.errors import InputError


def parse_devices(names: str) -> list[torch.device]:
    """`auto` (the first GPU, else the CPU), `cpu`, `cuda:0`, or a list such as `cuda:0,cuda:1`."""
    if names == "auto":
        return [torch.device("cuda:0" if torch.cuda.is_available() else "cpu")]
    devices = []
    for name in (name.strip() for name in names.split(",")):
        kind, _, index = name.partition(":")
        if name != "cpu" and not (kind == "cuda" and (name == kind or index.isdecimal())):
            raise InputError(f"unknown device {name!r}; use auto, cpu, cuda:N or a list of them")
        if kind == "cuda" and int(index or 0) >= torch.cuda.device_count():
            raise InputError(
                f"device {name} is not available: torch {torch.__version__} finds "
                f"{torch.cuda.device_count()} CUDA devices. Use --device cpu."
            )
        devices.append(torch.device("cpu" if kind == "cpu" else f"cuda:{int(index or 0)}"))
    return devices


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

    def __init__(self, device: torch.device) -> None:
        self._device = device

    def upload(self, array: Any) -> torch.Tensor:
        try:
            if sp.issparse(array):
                return sparse_tensor(array.tocsr(), self._device)
            return torch.tensor(array, device=self._device)
        except torch.OutOfMemoryError as error:
            raise MemoryError from error

    def download(self, array: torch.Tensor) -> Floats:
        return array.cpu().numpy()
