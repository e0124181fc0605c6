"""The facts about a machine that a bug report on GPUs needs. It names no user, host or folder."""

import os
import platform
from collections.abc import Iterator
from importlib import metadata

import torch

from acpgnn.batches.pool import has_numba_cuda
from acpgnn.runtime.gpus import VISIBLE, nvidia_smi
from acpgnn.runtime.lifetime import core_count
from acpgnn.runtime.memory import available_memory
from acpgnn.version import __version__

_PACKAGES = ("torch", "torch-geometric", "numpy", "numba", "highspy")
_VARIABLES = (VISIBLE, "NCCL_P2P_DISABLE", "NCCL_IB_DISABLE", "NCCL_SHM_DISABLE")


def system_report() -> Iterator[str]:
    yield f"acpgnn {__version__}, Python {platform.python_version()}, {platform.platform()}"
    yield ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES)
    if has_numba_cuda():
        yield f"numba-cuda {metadata.version('numba-cuda')}"
    yield f"{core_count()} cores, {available_memory() / 2**30:.0f} GB free"
    yield f"torch's CUDA: {torch.version.cuda or 'none'}"
    cards = nvidia_smi("--query-gpu=name,memory.total,driver_version", "--format=csv,noheader")
    yield from (f"card, memory, driver: {card}" for card in cards.splitlines() or ["none found"])
    yield from (f"{name}={os.environ[name]}" for name in _VARIABLES if name in os.environ)
