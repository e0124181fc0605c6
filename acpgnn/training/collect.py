"""Fill a dataset folder in parallel, labelling only what it lacks."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from acpgnn.errors import InputError
from acpgnn.instances.sources import Source, model_files
from acpgnn.io.atomic import write_bytes
from acpgnn.io.documents import digest, file_digest
from acpgnn.runtime.dispatch import dispatch
from acpgnn.runtime.isolation import Order
from acpgnn.training.config import DataEntry, TrainingConfig

_SECONDS_PER_ORDER = 10.0
_SECONDS_PER_PROBE_STAGE = 1.5
_log = logging.getLogger("acpgnn")


@dataclass(frozen=True)
class Item:
    file: str  # named for the instance and the labelling settings
    source: Source
    entry: DataEntry


@dataclass(frozen=True)
class Split:
    training: list[Path]
    validation: list[Path]


def items_of(entry: DataEntry) -> list[Item]:
    settings = [entry.label_seconds, entry.probe_stages, entry.solver]
    if entry.path is not None:
        origins = {file_digest(file): Source(path=file) for file in model_files(entry.path)}
    else:
        seeds = range(entry.seed, entry.seed + entry.count)
        sources = [
            Source(family=entry.family, scale=entry.scale, size=entry.size, seed=s) for s in seeds
        ]
        origins = {source.model_dump_json(): source for source in sources}
    return [Item(f"{digest([key, settings])}.npz", s, entry) for key, s in origins.items()]


def collect(
    config: TrainingConfig, folder: Path, ray_address: str | None, say: Callable[[str], None]
) -> None:
    batches: list[list[Item]] = []
    for entry in config.data:
        missing = [item for item in items_of(entry) if not (folder / item.file).exists()]
        size = 1 if entry.path else max(1, int(_SECONDS_PER_ORDER / _seconds(entry)))
        batches += [missing[at : at + size] for at in range(0, len(missing), size)]
    total, done = sum(map(len, batches)), 0
    for index, delivery in dispatch([_order(batch) for batch in batches], ray_address):
        for item in batches[index]:
            if item.file in delivery.files:
                write_bytes(folder / item.file, delivery.files[item.file])
            else:
                reason = (delivery.value or {}).get(item.file, delivery.error)
                _log.warning("skipping %s: %s", item.source.path or item.source.family, reason)
        done += len(batches[index])
        say(f"labelled {done} of {total} instances")


def split(config: TrainingConfig, folder: Path) -> Split:
    """The last instances of each entry validate. No instance is on both sides."""
    training: dict[Source, Path] = {}
    validation: dict[Source, Path] = {}
    for entry in config.data:
        items = [item for item in items_of(entry) if (folder / item.file).exists()]
        held = max(1, round(config.fit.validation_share * len(items))) if len(items) > 1 else 0
        cut = max(1, len(items) - held)
        training |= {item.source: folder / item.file for item in items[:cut]}
        validation |= {item.source: folder / item.file for item in items[cut:]}
    kept = [path for source, path in training.items() if source not in validation]
    held_out = list(validation.values()) or kept[-1:]
    kept = [path for path in kept if path not in held_out]
    if not kept:
        raise InputError("training needs at least two labelled instances, one of them to validate")
    return Split(kept, held_out)


def _seconds(entry: DataEntry) -> float:
    return entry.label_seconds + _SECONDS_PER_PROBE_STAGE * entry.probe_stages


def _order(batch: list[Item]) -> Order:
    files = {f"model/{i.source.path.name}": i.source.path for i in batch if i.source.path}
    instances = {
        item.file: {"path": next(iter(files))} if files else item.source.model_dump(mode="json")
        for item in batch
    }
    arguments = {"instances": instances, "entry": batch[0].entry.model_dump(mode="json")}
    timeout = 600 + 20 * len(batch) * _seconds(batch[0].entry)
    return Order(
        "acpgnn.training.labelling:label_instances", arguments, 1, timeout, files, tuple(instances)
    )
