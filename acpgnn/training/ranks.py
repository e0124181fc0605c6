"""This process's place among the ranks that torchrun started, if it did."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

import torch
import torch.distributed as dist
from torch import nn
from torch.nn.parallel import DistributedDataParallel

from acpgnn.errors import InputError
from acpgnn.gnn.devices import parse_devices


@dataclass(frozen=True)
class Rank:
    number: int
    count: int
    device: torch.device

    @property
    def leads(self) -> bool:
        return self.number == 0

    def wrap(self, module: nn.Module) -> nn.Module:
        return module if self.count == 1 else DistributedDataParallel(module)


def find_rank(device_names: str) -> Rank:
    """With a list of devices, each local rank takes its own."""
    number, count = int(os.environ.get("RANK", 0)), int(os.environ.get("WORLD_SIZE", 1))
    local = int(os.environ.get("LOCAL_RANK", 0))
    if device_names in ("auto", "cuda") and (device_names == "cuda" or torch.cuda.is_available()):
        return Rank(number, count, parse_devices(f"cuda:{local}")[0])
    devices = parse_devices(device_names)
    on_gpus = any(device.type == "cuda" for device in devices)
    if on_gpus and len(devices) != int(os.environ.get("LOCAL_WORLD_SIZE", 1)):
        raise InputError(
            f"training takes one process for each GPU in {device_names!r}: "
            f"torchrun --nproc-per-node {len(devices)} train/train.py ..."
        )
    return Rank(number, count, devices[local % len(devices)])


@contextmanager
def process_group(rank: Rank) -> Iterator[None]:
    on_gpu = rank.device.type == "cuda"
    if on_gpu:
        torch.cuda.set_device(rank.device)
    if rank.count > 1:  # the others wait while the first rank collects labels or validates
        dist.init_process_group("nccl" if on_gpu else "gloo", timeout=timedelta(days=2))
    try:
        yield
    finally:
        if rank.count > 1:
            dist.destroy_process_group()


def wait_for_all(rank: Rank) -> None:
    if rank.count > 1:
        dist.barrier()
