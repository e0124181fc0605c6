"""The learned policy. This module itself stays free of torch, which loads beside the search."""

import contextlib
import importlib.util
import logging
from functools import cache
from pathlib import Path

from acpgnn.errors import InputError, missing_extra
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.runtime.cards import visible_cards
from acpgnn.runtime.waiting import OutOfTimeError, call_within
from acpgnn.search.guidance import Policy
from acpgnn.search.lp.pdhg import Accelerator
from acpgnn.search.operators.guide import PolicyLoader
from acpgnn.search.state import State

_PACKAGES = ("torch", "torch_geometric", "safetensors")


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


def suits_shipped_policy(state: State) -> bool:
    """It knows binaries and inequalities. Elsewhere a trial does not repay loading torch."""
    profile = state.profile
    mostly_binary = profile.binary.sum() >= 0.9 * profile.columns
    return bool(mostly_binary and profile.equalities <= 0.1 * profile.rows)


def open_policy(
    state: State, named: Path | None, device: str, required: bool
) -> PolicyLoader | None:
    """Check the checkpoint and the device now; leave the slow imports to the guide's first job."""
    path = Path(named or DEFAULT_CHECKPOINT)
    on_gpu = device not in ("auto", "cpu")
    required = required or on_gpu or named is not None
    if not required and (not suits_shipped_policy(state) or missing_package()):
        return None
    require_packages("the GNN")
    from acpgnn.gnn.checkpoint import read_checkpoint

    checkpoint = read_checkpoint(path)
    if on_gpu:  # this takes torch, and so seconds
        with contextlib.suppress(OutOfTimeError):
            call_within(state.remaining, lambda: _check_devices(device), state.stop)

    def load() -> Policy | None:
        try:
            from acpgnn.gnn.policy import NetworkPolicy
        except (ImportError, OSError) as error:  # installed, but broken
            if required:
                raise missing_extra(f"a working torch ({error})", "gnn", "the GNN") from error
            logging.getLogger("acpgnn").warning("going on without the GNN: %s", error)
            return None
        return NetworkPolicy(checkpoint, device)

    return cache(load)


def find_accelerator(device: str) -> Accelerator | None:
    """A GPU for the first-order LP: the last one named, or the first there is. This is slow."""
    absent = device == "auto" and not visible_cards()  # found without loading torch
    if device == "cpu" or absent or importlib.util.find_spec("torch") is None:
        return None
    try:
        from acpgnn.gnn.devices import CPU, TorchBackend, parse_devices

        card = parse_devices(device)[-1]
    except (ImportError, OSError, InputError) as error:
        logging.getLogger("acpgnn").warning("the LP stays on the CPU: %s", error)
        return None
    return None if card == CPU else TorchBackend(card, named=device != "auto")


def _check_devices(names: str) -> None:
    from acpgnn.gnn.devices import parse_devices

    parse_devices(names)
