"""Expand an experiment into its runs."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import cache, cached_property, partial
from numbers import Integral
from pathlib import Path
from typing import Any

from acpgnn.errors import InputError
from acpgnn.evaluation.best_known import read_best_known, solution_file_in
from acpgnn.evaluation.config import ExperimentConfig, InstanceEntry, MethodEntry
from acpgnn.evaluation.peers import PEERS
from acpgnn.instances import paper
from acpgnn.instances.sources import Source, model_files
from acpgnn.io.documents import digest, file_digest
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.io.schema import validated
from acpgnn.io.text import plain_stem
from acpgnn.methods import block_solver_of, may_use_policy, resolve, selection_of, user_operators
from acpgnn.names import AUTO_METHODS, FAMILIES
from acpgnn.runtime import plugins
from acpgnn.runtime.isolation import ProcessCall
from acpgnn.settings import Method, MethodSettings, Settings
from acpgnn.version import __version__

SOLUTION_FILE = "solution.sol"
_POLICY_FILE = "policy.safetensors"
_READING_SECONDS = 1800.0  # once a run has its model, it sets its own timeout
_log = logging.getLogger("acpgnn")


@dataclass(frozen=True)
class RunFilter:
    families: Sequence[str] = ()
    methods: Sequence[str] = ()
    solvers: Sequence[str] = ()
    seeds: Sequence[int] = ()
    time_factor: float = 1.0

    def __post_init__(self) -> None:
        whole = all(isinstance(seed, Integral) and seed >= 0 for seed in self.seeds)
        if not whole or not 0 < self.time_factor < float("inf"):
            raise InputError(
                "--seeds takes whole numbers, as in 0,1,2, and --time-factor a positive one"
            )


@dataclass(frozen=True)
class Instance:
    name: str
    family: str  # for the report: a generator with its size, or a folder
    source: Source
    time_limit: float | None
    best_known: float | None


@dataclass(frozen=True)
class Run:
    """`source` and `settings` name files as they are called in the run's own folder."""

    instance: str
    method: str
    solver: str
    seed: int
    cores: int
    source: dict[str, Any]
    settings: dict[str, Any]
    files: dict[str, Path] = field(repr=False)
    contents: dict[str, str] = field(repr=False)

    def description(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "files"}

    @cached_property
    def key(self) -> str:
        """Differs whenever a setting, an input file or the version does."""
        return digest([self.description(), __version__])

    @property
    def checkpoint(self) -> Path | None:
        return self.files.get(_POLICY_FILE)

    def call(self, keep_solution: bool) -> ProcessCall:
        outputs = (SOLUTION_FILE,) if keep_solution else ()
        arguments = {"source": self.source, "settings": self.settings, "outputs": outputs}
        # The shipped policy travels for the key's sake. `auto` still decides whether it suits.
        if self.checkpoint is DEFAULT_CHECKPOINT:
            arguments["settings"] = self.settings | {"checkpoint": None}
        function = "acpgnn.evaluation.measure:measure"
        uses_gpu = "checkpoint" in self.settings or self.settings["method"] in AUTO_METHODS
        uses_gpu |= self.settings.get("block_solver") == "gpu"
        device = self.settings["device"] if uses_gpu else "cpu"
        numbers = [int(number or 0) for number in re.findall(r"cuda:?(\d*)", device)]
        any_gpu = device in ("auto", "cuda")
        named_gpus = 0 if any_gpu else max(numbers, default=-1) + 1
        return ProcessCall(
            function,
            arguments,
            self.cores,
            _READING_SECONDS,
            self.files,
            outputs,
            any_gpu,
            named_gpus,
        )


def expand(config: ExperimentConfig, run_filter: RunFilter) -> tuple[list[Instance], list[Run]]:
    instances = [i for entry in config.instances for i in _instances(entry, config.best_known)]
    names = [instance.name for instance in instances]
    if len(set(names)) < len(names):
        raise InputError(f"two instances are named {max(names, key=names.count)!r}")
    families = [_generator_name(each.source) or each.name for each in instances]
    instances = _narrowed(instances, families, run_filter.families, "family or model")
    method_names = [method.name for method in config.methods]
    methods = _narrowed(config.methods, method_names, run_filter.methods, "method")
    hashed = cache(file_digest)
    runs = {}
    for method in methods:
        if method.method not in PEERS:
            resolve(method.method)
        user_operators(method)
        selection_of(method)
        block_solver_of(method)
    for instance in instances:
        for seed in run_filter.seeds or config.seeds:
            for method in methods:
                for solver in _solvers(method, run_filter.solvers, config.solvers):
                    settings = _settings(config, instance, method, solver, int(seed))
                    settings["time_limit"] *= run_filter.time_factor
                    source, files = _packed(instance.source, settings, method)
                    contents = {name: hashed(path) for name, path in files.items()}
                    label = "" if method.method in PEERS else solver
                    cores = method.cores or config.cores
                    run = Run(
                        instance.name, method.name, label, int(seed), cores, source, settings,
                        files, contents,
                    )  # fmt: skip
                    runs[run.key] = run
    return instances, list(runs.values())


def _narrowed(items: Sequence[Any], names: list[str], wanted: Sequence[str], what: str) -> list:
    for name in wanted:
        if name not in names:
            known = ", ".join(dict.fromkeys(names))
            raise InputError(f"the config has no {what} {name!r}; it has {known}")
    return [item for item, name in zip(items, names, strict=True) if not wanted or name in wanted]


def _solvers(method: MethodEntry, wanted: Sequence[str], usual: Sequence[str]) -> Sequence[str]:
    if method.method in PEERS:
        return ["highs"]  # unused, and the same whatever the flags
    if method.solver is not None:
        return [method.solver] if not wanted or method.solver in wanted else []
    return wanted or usual


def _generator_name(source: Source) -> str:
    return (source.family or "").rpartition(":")[2]


def _instances(entry: InstanceEntry, shared_values: Path | None) -> Iterator[Instance]:
    known = shared_values if entry.best_known is None else entry.best_known
    if known is None and entry.path is not None and entry.path.is_dir():
        known = solution_file_in(entry.path)
    values = read_best_known(known) if isinstance(known, Path) else {}
    if entry.path is None:
        size = entry.size or ("" if plugins.is_reference(entry.family) else entry.scale)
        family = f"{_generator_name(entry)}-{size}".removesuffix("-")
        sources = {
            family + f"-{source.seed}" * bool(source.seed): source
            for source in entry.generated(entry.count)
        }
    else:
        family = (entry.path if entry.path.is_dir() else entry.path.parent).resolve().name
        files = model_files(entry.path)
        stems = [plain_stem(file) for file in files]
        sources = {
            stem if stems.count(stem) == 1 else file.name: Source(path=file)
            for stem, file in zip(stems, files, strict=True)
        }
    for name, source in sources.items():
        stem = name if source.path is None else plain_stem(source.path)
        best = known if isinstance(known, float) else values.get(stem)
        yield Instance(name, family, source, entry.time_limit, best)
    if values and not values.keys() & sources.keys():
        _log.warning("%s names none of %s", known, entry.path or ", ".join(sources))


def _settings(
    config: ExperimentConfig, instance: Instance, method: MethodEntry, solver: str, seed: int
) -> dict[str, Any]:
    values: dict[str, Any] = {"time_limit": config.time_limit, "solver": solver, "seed": seed}
    source = instance.source
    if config.paper and source.family in FAMILIES and source.size is None:
        values |= paper.parameters(source.scale, str(source.family), solver, method.method)
    if instance.time_limit is not None:
        values["time_limit"] = instance.time_limit
    values |= method.model_dump(include=set(MethodSettings.model_fields), exclude_none=True)
    return validated(Settings, values).model_dump(mode="json", exclude_none=True)


def _packed(
    source: Source, settings: dict[str, Any], method: MethodEntry
) -> tuple[dict[str, Any], dict[str, Path]]:
    """Gather the files that a run reads, and rewrite its settings to their new names."""
    files: dict[str, Path] = {}
    packed_reference = partial(plugins.packed, files=files)
    if isinstance(method.method, Method):
        parts = settings["method"].items()
        settings["method"] = {part: packed_reference(value, part) for part, value in parts}
    else:
        settings["method"] = packed_reference(settings["method"], "method")
    if method.operators:
        numbered = enumerate(method.operators)
        settings["operators"] = [packed_reference(each, f"operator{n}") for n, each in numbered]
    if method.module:
        settings["module"] = packed_reference(method.module, "module")
    if method.checkpoint or may_use_policy(method):
        settings["checkpoint"] = _POLICY_FILE
        files[_POLICY_FILE] = method.checkpoint or DEFAULT_CHECKPOINT
    return source.packed("model", files), files
