"""Sharing a machine: cgroups, cores and GPUs."""

import contextlib
import os
import sys
import threading
from collections import Counter
from types import SimpleNamespace

import psutil
import pytest

from acpgnn import InputError
from acpgnn.evaluation.config import ExperimentConfig
from acpgnn.evaluation.plan import RunFilter, expand
from acpgnn.runtime import cgroups, locks
from acpgnn.runtime.dispatch import _node_class, gpu_request
from acpgnn.runtime.gpus import visible_gpus
from acpgnn.runtime.isolation import ProcessCall, execute
from acpgnn.runtime.lifetime import core_count
from acpgnn.runtime.memory import available_memory, keep_freed_memory
from tests.helpers import python

MB = 2**20


@pytest.fixture
def groups(tmp_path, monkeypatch):
    def lay_out(membership, mounts, files):
        top = tmp_path / "c groups"
        escaped = str(top).replace(" ", "\\040")
        lines = [
            f"1 0 0:1 {root} {escaped}/{folder} rw shared:9 - {kind} cgroup rw,{options}"
            for root, folder, kind, options in mounts
        ]
        (tmp_path / "mountinfo").write_text("\n".join(["2 0 0:2 / / rw - ext4 /dev/a rw", *lines]))
        (tmp_path / "cgroup").write_text(membership)
        for name, content in files.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{content}\n")
        monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
        monkeypatch.setattr("acpgnn.runtime.lifetime.usable_cores", lambda: list(range(64)))

    return lay_out


def test_version_2_with_the_limits_on_a_parent(groups):
    files = {
        "job/cpu.max": "350000 100000",
        "job/memory.max": 500 * MB,
        "job/memory.current": 400 * MB,
        "job/memory.stat": f"anon 1\nactive_file {20 * MB}\ninactive_file {30 * MB}",
        "job/step/cpu.max": "max 100000",
        "job/step/memory.max": "max",
        "job/step/memory.current": MB,
    }
    groups("0::/job/step\n", [("/", "", "cgroup2", "nsdelegate")], files)
    assert (core_count(), available_memory()) == (3, 150 * MB)


def test_version_1_in_a_container_that_sees_its_own_group_at_the_top(groups):
    files = {
        "cpu/cpu.cfs_quota_us": 50_000,
        "cpu/cpu.cfs_period_us": 100_000,
        "memory/memory.limit_in_bytes": 2**63 - 4096,
        "memory/task/memory.limit_in_bytes": 300 * MB,
        "memory/task/memory.usage_in_bytes": 250 * MB,
        "memory/task/memory.stat": f"inactive_file 1\ntotal_inactive_file {10 * MB}",
    }
    mounts = [("/box", "cpu", "cgroup", "cpu,cpuacct"), ("/box", "memory", "cgroup", "memory")]
    groups("4:memory:/box/task\n3:cpuset:/\n2:cpu,cpuacct:/box\n0::/\n", mounts, files)
    assert (core_count(), available_memory()) == (1, 60 * MB)


def test_no_limits(groups):
    files = {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100_000}
    groups("1:cpu:/\n", [("/", "", "cgroup", "cpu")], files)
    assert (core_count(), cgroups.memory_left()) == (64, float("inf"))


@pytest.fixture
def own_locks(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_folder", lambda: tmp_path)


def test_a_run_keeps_only_its_own_lock_files_open(own_locks, monkeypatch):
    monkeypatch.setattr(locks, "usable_cores", lambda: list(range(64)))
    before = psutil.Process().num_fds()
    with contextlib.ExitStack() as runs:
        held = [runs.enter_context(locks.claimed_cores(1, threading.Event())) for _ in range(64)]
        assert psutil.Process().num_fds() - before <= 64
    assert held == [[core] for core in range(64)]


def card_seen(arguments):
    return {"card": os.environ["CUDA_VISIBLE_DEVICES"]}


def test_runs_are_shared_among_the_gpus(own_locks, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    with contextlib.ExitStack() as runs:
        taken = [runs.enter_context(locks.claimed_gpu(visible_gpus())) for _ in range(5)]
        assert Counter(taken) == {"3": 3, "5": 2}
        call = ProcessCall("tests.runtime.test_machine:card_seen", {}, any_gpu=True)
        assert execute(call).value == {"card": "5"}


def test_gpus_are_found_without_torch(tmp_path, monkeypatch):
    tool = tmp_path / "nvidia-smi"
    tool.write_text("#!/bin/sh\necho 'GPU 0: A (UUID: GPU-a)'\necho 'GPU 1: B (UUID: GPU-b)'\n")
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert visible_gpus() == ["0", "1"]
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "-1")
    assert visible_gpus() == []


@pytest.mark.parametrize(
    ("method", "asked"),
    [
        ({"method": "auto"}, 0.3333),
        ({"method": "acp-gnn", "cores": 4}, 1),
        ({"method": "acp-gnn", "device": "cuda:0,cuda:1"}, 2),
        ({"method": "acp-gnn", "device": "cpu"}, 0),
        ({"method": "acp"}, 0),
    ],
)
def test_ray_is_asked_for_a_share_of_the_gpus(method, asked):
    table = {"name": "e", "instances": [{"family": "is"}], "methods": [{"name": "m"} | method]}
    _, (run,) = expand(ExperimentConfig.model_validate(table), RunFilter())
    assert gpu_request(run.call(False), [{"CPU": 6, "GPU": 2}, {"CPU": 64}]) == asked
    assert gpu_request(run.call(False), [{"CPU": 64}]) == 0


def test_a_system_without_fcntl_is_pointed_to_wsl(mixed_file):
    code = f"""
import subprocess, sys, psutil
sys.modules["fcntl"] = None
from acpgnn.cli import run
sys.exit(run(["solve", {str(mixed_file)!r}]))
"""
    ended = python(code)
    assert ended.returncode == 2 and "WSL" in ended.stderr and "Traceback" not in ended.stderr


def test_an_older_glibc_gets_a_threshold_that_it_accepts(monkeypatch):
    accepted = {}

    def mallopt(option, value):
        return not (option == -3 and value > 32 * MB) and accepted.setdefault(option, value)

    monkeypatch.setattr("ctypes.CDLL", lambda _: SimpleNamespace(mallopt=mallopt))
    keep_freed_memory()
    assert accepted == {-3: 32 * MB, -1: 1024 * MB}


def test_a_ray_whose_start_cannot_be_kept_local_is_not_started(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray._private.node", SimpleNamespace(Node=object))
    with pytest.raises(InputError, match="starts no local instance"):
        _node_class(SimpleNamespace(__version__="9"))
