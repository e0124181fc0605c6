"""Fill a dataset folder in parallel, labelling only what it lacks."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from acpgnn.errors import InputError
from acpgnn.instances.sources import Source, model_files
from acpgnn.io.atomic import write_bytes
from acpgnn.io.documents import digest, file_digest
from acpgnn.kernels import loading
from acpgnn.learning.training.config import DataEntry, TrainingConfig
from acpgnn.learning.training.label_plan import LabelPlan, label_plans
from acpgnn.learning.training.submodels import cut_missing, submodel_files
from acpgnn.legacy.datasets import load_episodes
from acpgnn.progress import ProgressBar
from acpgnn.runtime import plugins
from acpgnn.runtime.dispatch import dispatch
from acpgnn.runtime.isolation import ProcessCall, ProcessResult
from acpgnn.runtime.lifetime import core_count

_LEAST_SECONDS_PER_CALL, _SECONDS_PER_CALL = 8.0, 30.0  # each starts a process, which takes a few
_SMALL_FILE = 2**20  # bytes; a larger model may run out of memory, and should take no other with it
_log = logging.getLogger("acpgnn")


@dataclass(frozen=True)
class Item:
    file: str  # named for the instance and the labelling settings
    source: Source
    entry: DataEntry
    plan: LabelPlan
    expert: Path | None  # the checkpoint that plays its episode


@dataclass(frozen=True)
class Split:
    """Files with a solution for a label, and files with an episode."""

    training: list[Path]
    validation: list[Path]
    training_episodes: list[Path] = field(default_factory=list)
    validation_episodes: list[Path] = field(default_factory=list)
    later: frozenset[Path] = frozenset()  # those that the first round does not have
    given: frozenset[Path] = frozenset()  # the user's own, whose names say nothing of their content


def expert_file(run_folder: Path, step: int) -> Path:
    """Where a run keeps its policy as it was after that step."""
    return run_folder / f"expert-{step}.safetensors"


def collect(
    config: TrainingConfig,
    folder: Path,
    ray_address: str | None,
    say: Callable[[str], None],
    step: int = 0,
    run_folder: Path = Path(),
) -> None:
    """Label the entries that training needs once it has made `step` steps."""
    loading.load()  # once and on all cores, for the processes that follow
    for entry in config.data:
        if entry.path is not None and entry.submodels:
            cut_missing(entry, folder)
    batches: list[list[Item]] = []
    for items in _groups(config, folder, step, run_folder):
        missing = [item for item in items if not (folder / item.file).exists()]
        size = _batch_size(missing) if missing else 1
        batches += [missing[at : at + size] for at in range(0, len(missing), size)]
    total, done = sum(map(len, batches)), 0
    calls = [_call(batch, config) for batch in batches]
    with ProgressBar("labelled {} of {} instances", total, say) as progress:
        for index, reply in dispatch(calls, ray_address):
            _store(batches[index], reply, folder)
            progress.update(done := done + len(batches[index]))
            progress.say(even_on_a_terminal=done == total)


def split(config: TrainingConfig, folder: Path, step: int = 0, run_folder: Path = Path()) -> Split:
    """The last instances of each entry validate. No instance is on both sides."""
    groups = [
        [item for item in items if (folder / item.file).exists()]
        for items in _groups(config, folder, step, run_folder)
    ]
    first = {item.source for items in groups for item in items if not item.entry.after_step}
    held: set[Source] = set()
    for items in (items for items in groups if len(items) > 1):
        count = max(1, round(config.fit.validation_share * len(items)))
        last = {item.source for item in items[max(1, len(items) - count) :]}
        held |= last - first if items[0].entry.after_step else last  # no instance changes sides
    everything = [item for items in groups for item in items]

    def sides(episodes: bool) -> tuple[list[Path], list[Path]]:
        items = [item for item in everything if item.plan.episodes == episodes]
        # An instance may have several episodes, but only its last solution counts.
        files = {item.file if episodes else item.source: item for item in items}.values()
        early = [item.source for item in files if not item.entry.after_step]
        validating = held if held & set(early) else held | set(early[-1:])
        training, validation = (
            [folder / item.file for item in files if (item.source in validating) == side]
            for side in (False, True)
        )
        return training, validation

    solutions, episodes = sides(False), sides(True)
    if not (solutions[0] or episodes[0]):
        raise InputError("training needs at least two labelled instances, one of them to validate")
    given = frozenset(folder / item.file for item in everything if item.entry.episodes)
    first_round = {item.file for item in everything if not item.entry.after_step}
    later = frozenset(folder / item.file for item in everything if item.file not in first_round)
    return Split(*solutions, *episodes, later, given)


def _groups(
    config: TrainingConfig, folder: Path, step: int, run_folder: Path
) -> Iterator[list[Item]]:
    """The items of each entry, for each kind of label."""
    for entry in (entry for entry in config.data if entry.after_step <= step):
        origins, solutions = _origins(entry, folder), dict[str, str]()
        for plan in label_plans(entry, config):
            so_far = expert_file(run_folder, entry.after_step) if entry.after_step else config.init
            expert = so_far if plan.by_policy else None
            settings = [*plan.key, file_digest(expert)] if expert else [*plan.key]
            settings += filter(None, (entry.block_solver, entry.solver_options))
            files = {
                key: key if entry.episodes else f"{digest([key, settings])}.npz" for key in origins
            }
            if plan.episodes and config.label_version < 3:  # earlier files hold their own episodes
                kept = (item for item in solutions.items() if (folder / item[1]).exists())
                files |= {key: file for key, file in kept if load_episodes(folder / file)}
            solutions = files
            yield [Item(files[key], source, entry, plan, expert) for key, source in origins.items()]


def episode_files(path: Path) -> list[Path]:
    files = [path] if path.is_file() else sorted(path.glob("*.npz"))
    if not files:
        raise InputError(f"{path} holds no episode; `LNSEnv.save_episode` writes one")
    return files


def _origins(entry: DataEntry, folder: Path) -> dict[str, Source]:
    """By what names each one's files. A saved episode is its own file."""
    if entry.episodes is not None:
        return {str(file): Source(path=file) for file in episode_files(entry.episodes)}
    if entry.path is not None:
        files = model_files(entry.path)
        if entry.submodels:
            files = [file for each in submodel_files(entry, folder).values() for file in each]
        return {file_digest(file): Source(path=file) for file in files}
    family, sources = {"family": entry.family_key}, entry.generated(entry.count)
    return {source.model_copy(update=family).model_dump_json(): source for source in sources}


def _batch_size(items: list[Item]) -> int:
    """Every core gets some, unless that is too little to start a process for."""
    if any(item.source.path and item.source.path.stat().st_size > _SMALL_FILE for item in items):
        return 1
    seconds = items[0].plan.seconds
    spread = max(-(-len(items) // core_count()), int(_LEAST_SECONDS_PER_CALL / seconds))
    return max(1, min(spread, int(_SECONDS_PER_CALL / seconds)))


def _store(batch: list[Item], reply: ProcessResult, folder: Path) -> None:
    for item in batch:
        if item.file in reply.files:
            write_bytes(folder / item.file, reply.files[item.file])
        else:
            reason = (reply.value or {}).get(item.file, reply.error)
            _log.warning("skipping %s: %s", item.source.path or item.source.family, reason)


def _call(batch: list[Item], config: TrainingConfig) -> ProcessCall:
    first, files = batch[0], dict[str, Path]()
    instances = {item.file: item.source.packed(f"model{n}", files) for n, item in enumerate(batch)}
    if first.expert is not None:
        files[first.expert.name] = first.expert
    arguments = {
        "instances": instances,
        "entry": first.entry.model_dump(mode="json"),
        "predicts_size": "predict_size" in config.outputs,
        "expert": first.expert and first.expert.name,
        "module": first.expert and plugins.packed(config.module, "module", files),
    }
    timeout = 600 + 20 * len(batch) * first.plan.seconds
    on_gpu = first.entry.block_solver == "gpu"
    return ProcessCall(
        first.plan.function, arguments, 1, timeout, files, tuple(instances), any_gpu=on_gpu,
        sees_gpus=on_gpu,
    )  # fmt: skip
