"""Find the policy and the GPU that a solve asks for, without loading torch."""

import contextlib
import importlib.util
import logging
from pathlib import Path

from acpgnn.errors import InputError, importing_torch, missing_extra
from acpgnn.gnn.checkpoint import (
    USER_MODULE,
    VERSION_1,
    VERSION_2,
    VERSION_3,
    Checkpoint,
    read_checkpoint,
)
from acpgnn.gnn.heads import Heads
from acpgnn.gnn.operators import network_job
from acpgnn.gnn.policy import StagedPolicy
from acpgnn.gnn.tasks import LoadTask, NetworkSource
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.runtime import plugins
from acpgnn.runtime.gpus import repays_a_gpu, visible_gpus
from acpgnn.runtime.waiting import OutOfTimeError, call_within
from acpgnn.search.execution.jobs import WorkerJob
from acpgnn.search.lp.pdhg import Accelerator
from acpgnn.search.policy import Policy
from acpgnn.search.state import State

_PACKAGES = ("torch", "torch_geometric")


def missing_package() -> str | None:
    for package in _PACKAGES:
        try:
            if importlib.util.find_spec(package) is None:
                return package
        except (ImportError, ValueError):
            return package
    return None


def require_packages(purpose: str) -> None:
    if package := missing_package():
        raise missing_extra(package, "gnn", purpose)


def load_module_policy(named: Path | None, module: str | None, device: str) -> Policy | None:
    """A user's search policy, if the checkpoint holds one. This loads torch, and takes seconds."""
    if named is None or module is None:
        return None
    checkpoint = read_checkpoint(named)
    if checkpoint.version != VERSION_3:
        return None
    require_its_module(checkpoint, module)
    require_packages("a policy of your own")
    with importing_torch():
        from acpgnn.gnn.module_policy import ModulePolicy, load_module
    return ModulePolicy(load_module(module, checkpoint), device)


def warm_up_job(named: Path | None, module: str | None, device: str) -> WorkerJob | None:
    """Has the network's worker load torch and a user's version 2 network."""
    if (
        named is None
        or module is None
        or (checkpoint := read_checkpoint(named)).version != VERSION_2
    ):
        return None
    require_its_module(checkpoint, module)
    require_packages("this use of the GNN")
    device = "cpu" if device == "auto" and not visible_gpus() else device
    source = NetworkSource(named.resolve(), plugins.relocated(module, Path.cwd()), device)
    return network_job(LoadTask(source))


def load_policy(
    state: State, named: Path | None, module: str | None, device: str, required: bool
) -> Policy:
    """Check the checkpoint and the device now, and leave the slow imports to the first job."""
    on_gpu = device not in ("auto", "cpu")
    required = required or on_gpu or named is not None or module is not None
    checkpoint = read_checkpoint(Path(named or DEFAULT_CHECKPOINT))
    require_its_module(checkpoint, module)
    if on_gpu or module is not None or checkpoint.version == VERSION_1:
        require_packages("this use of the GNN")
    if on_gpu:  # this takes torch, and so seconds
        with contextlib.suppress(OutOfTimeError):
            call_within(state.remaining, lambda: _check_devices(device), state.clock.stop)
    if checkpoint.version == VERSION_1:
        from acpgnn.legacy.policy import LegacyPolicy

        return LegacyPolicy(checkpoint, device)
    small = not repays_a_gpu("network", state.profile.nonzeros) and module is None
    if device == "auto" and (small or not visible_gpus() or missing_package()):
        device = "cpu"
    source = NetworkSource(
        checkpoint.source.resolve(), plugins.relocated(module, Path.cwd()), device
    )
    return StagedPolicy(source, Heads.of(checkpoint), required)


def require_its_module(checkpoint: Checkpoint, module: str | None) -> None:
    """A checkpoint names no code to run: the user does."""
    trained = checkpoint.notes.get(USER_MODULE)
    if trained is not None and not plugins.is_reference(module):
        raise InputError(
            f"{checkpoint.source} holds the weights of a module of your own, {trained!r}: "
            "name it with --module FILE.py:CLASS"
        )
    if trained is None and module is not None:
        raise InputError(
            f"{checkpoint.source} was not trained with a module of your own: "
            f"name the checkpoint of {module!r} with --checkpoint"
        )


def find_accelerator(device: str) -> Accelerator | None:
    """A GPU for the first-order LP: the last one named, or the first there is. This is slow."""
    absent = device == "auto" and not visible_gpus()  # found without loading torch
    if device == "cpu" or absent or importlib.util.find_spec("torch") is None:
        return None
    try:
        from acpgnn.gnn.devices import CPU, TorchBackend, parse_devices

        gpu = parse_devices(device)[-1]
    except (ImportError, OSError, InputError) as error:
        logging.getLogger("acpgnn").warning("the LP stays on the CPU: %s", error)
        return None
    return None if gpu == CPU else TorchBackend(gpu, named=device != "auto")


def _check_devices(names: str) -> None:
    from acpgnn.gnn.devices import parse_devices

    parse_devices(names)
