"""Fill a dataset folder in parallel, labelling only what it lacks."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from acpgnn.errors import InputError
from acpgnn.instances.sources import Source, model_files
from acpgnn.io.atomic import write_bytes
from acpgnn.io.documents import digest, file_digest
from acpgnn.kernels import loading
from acpgnn.progress import ProgressBar
from acpgnn.runtime.dispatch import dispatch
from acpgnn.runtime.isolation import ProcessCall, ProcessResult
from acpgnn.runtime.lifetime import core_count
from acpgnn.training.config import DataEntry, TrainingConfig
from acpgnn.training.load_task import load_label_plan
from acpgnn.training.submodels import cut_missing, submodel_files

_SECONDS_PER_CALL = 30.0  # each starts a process, which takes a second or two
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
    recorded_only: frozenset[Path]  # their labels are too poor to imitate


def items_of(entry: DataEntry, network_version: int, folder: Path) -> list[Item]:
    settings = load_label_plan(entry, network_version).key
    if entry.path is not None:
        files = model_files(entry.path)
        if entry.submodels:
            files = [file for each in submodel_files(entry, folder).values() for file in each]
        origins = {file_digest(file): Source(path=file) for file in files}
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
    loading.load()  # once and on all cores, for the processes that follow
    batches: list[list[Item]] = []
    network_version = config.network_version
    for entry in config.data:
        if entry.path is not None and entry.submodels:
            cut_missing(entry, folder)
        items = items_of(entry, network_version, folder)
        missing = [item for item in items if not (folder / item.file).exists()]
        whole_file = entry.path and not entry.submodels
        size = (
            1
            if whole_file
            else max(1, int(_SECONDS_PER_CALL / load_label_plan(entry, network_version).seconds))
        )
        size = min(size, max(1, -(-len(missing) // core_count())))  # every core gets some
        batches += [missing[at : at + size] for at in range(0, len(missing), size)]
    total, done = sum(map(len, batches)), 0
    calls = [_call(batch, network_version) for batch in batches]
    with ProgressBar("labelled {} of {} instances", total, say) as progress:
        for index, reply in dispatch(calls, ray_address):
            _store(batches[index], reply, folder)
            progress.update(done := done + len(batches[index]))
            progress.say(even_on_a_terminal=done == total)


def _store(batch: list[Item], reply: ProcessResult, folder: Path) -> None:
    for item in batch:
        if item.file in reply.files:
            write_bytes(folder / item.file, reply.files[item.file])
        else:
            reason = (reply.value or {}).get(item.file, reply.error)
            _log.warning("skipping %s: %s", item.source.path or item.source.family, reason)


def split(config: TrainingConfig, folder: Path) -> Split:
    """The last instances of each entry validate. No instance is on both sides."""
    training: dict[Source, Path] = {}
    validation: dict[Source, Path] = {}
    recorded_only: set[Path] = set()
    network_version = config.network_version
    for entry in config.data:
        items = [
            item
            for item in items_of(entry, network_version, folder)
            if (folder / item.file).exists()
        ]
        recorded_only |= {folder / item.file for item in items if not entry.imitate}
        held = max(1, round(config.fit.validation_share * len(items))) if len(items) > 1 else 0
        cut = max(1, len(items) - held)
        training |= {item.source: folder / item.file for item in items[:cut]}
        validation |= {item.source: folder / item.file for item in items[cut:]}
    kept = [path for source, path in training.items() if source not in validation]
    held_out = list(validation.values()) or kept[-1:]
    kept = [path for path in kept if path not in held_out]
    if not kept:
        raise InputError("training needs at least two labelled instances, one of them to validate")
    return Split(kept, held_out, frozenset(recorded_only))


def _call(batch: list[Item], network_version: int) -> ProcessCall:
    files, instances = {}, {}
    for number, item in enumerate(batch):
        instances[item.file] = item.source.model_dump(mode="json")
        if item.source.path is not None:
            name = f"model{number}/{item.source.path.name}"
            files[name], instances[item.file] = item.source.path, {"path": name}
    arguments = {"instances": instances, "entry": batch[0].entry.model_dump(mode="json")}
    plan = load_label_plan(batch[0].entry, network_version)
    timeout = 600 + 20 * len(batch) * plan.seconds
    return ProcessCall(plan.function, arguments, 1, timeout, files, tuple(instances))
