"""Checkpoints: safetensors with versioned metadata and a checksum. Needs no torch."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from acpgnn.errors import InputError
from acpgnn.io.atomic import write_bytes
from acpgnn.io.documents import require_version
from acpgnn.io.schema import Strict, validated

_KIND = "acpgnn-policy"
VERSION = 6  # the tensors have the names of a `state_dict`; `acpgnn.legacy` converts earlier ones
OPTIMIZER = "optimizer."  # begins the names of the optimiser's tensors
# Keys of the notes.
USER_MODULE, MODULE_ARGS = "module", "module_args"  # the class's name, if it is a user's
VALUES_ONLY = "values_only"  # its other outputs were never trained
BY_FORWARD = "by_forward"  # the user's `forward` predicts the values
TRAINING_RUN = "wandb_run"  # as `entity/project/id`


class Architecture(Strict):
    hidden: int = Field(32, ge=2, le=1024)
    message: int = Field(16, ge=2, le=1024)
    rounds: int = Field(64, ge=1, le=1024)


@dataclass(frozen=True)
class Checkpoint:
    source: Path
    version: int  # of the file
    architecture: Architecture
    tensors: dict[str, np.ndarray]
    notes: dict[str, Any]

    @property
    def by_forward(self) -> bool:
        return bool(self.notes.get(BY_FORWARD))

    @property
    def values_only(self) -> bool:
        return bool(self.notes.get(VALUES_ONLY))


def write_checkpoint(
    path: Path, architecture: Architecture, tensors: dict[str, np.ndarray], notes: dict[str, Any]
) -> None:
    from safetensors.numpy import save

    metadata = {
        "format": _KIND,
        "version": str(VERSION),
        "architecture": architecture.model_dump_json(),
        "notes": json.dumps(notes),
    }
    write_bytes(path, save(tensors, metadata | {"sha256": _checksum(tensors, metadata)}))


def read_checkpoint(path: Path) -> Checkpoint:
    """As it is stored. `acpgnn.legacy.checkpoints.open_checkpoint` also converts it."""
    from safetensors import SafetensorError, safe_open

    if not path.is_file():
        raise InputError(f"cannot read the checkpoint {path}: there is no such file")
    try:
        with safe_open(path, "numpy") as file:
            metadata = file.metadata() or {}
            if metadata.get("format") != _KIND:
                raise InputError(f"{path} is not an acpgnn checkpoint")
            version = int(metadata["version"])
            require_version(version, VERSION, f"the checkpoint {path}")
            tensors = {name: file.get_tensor(name) for name in list(file.keys())}
        shape, notes = json.loads(metadata["architecture"]), json.loads(metadata["notes"])
        intact = _checksum(tensors, metadata) == metadata["sha256"]
    except InputError:
        raise
    except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"the checkpoint {path} is corrupt or not safetensors: {error}") from error
    if not intact or not all(np.isfinite(tensor).all() for tensor in tensors.values()):
        raise InputError(f"the checkpoint {path} is corrupt: it fails its checksum")
    architecture = validated(Architecture, shape, str(path))
    if not isinstance(notes, dict) or not isinstance(notes.get(MODULE_ARGS, {}), dict):
        raise InputError(f"the checkpoint {path} is corrupt: its notes are not a table")
    return Checkpoint(path, version, architecture, tensors, notes)


def _checksum(tensors: Mapping[str, np.ndarray], metadata: Mapping[str, str]) -> str:
    """Of the weights, and from version 6 on of the header too."""
    checksum = hashlib.sha256()
    if int(metadata["version"]) >= 6:
        texts = {key: text for key, text in metadata.items() if key != "sha256"}
        layout = {name: [str(each.dtype), each.shape] for name, each in tensors.items()}
        checksum.update(json.dumps([texts, layout], sort_keys=True).encode())
    for name in sorted(tensors):
        checksum.update(name.encode() + tensors[name].tobytes())
    return checksum.hexdigest()
