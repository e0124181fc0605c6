"""The schema of a training run's TOML file."""

import logging
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import AliasChoices, Field, JsonValue, model_validator

from acpgnn.errors import InputError, importing_torch
from acpgnn.instances.sources import Source
from acpgnn.io.configs import GivenConfig, Overrides, as_mapping, read_table
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.io.schema import Strict, validated
from acpgnn.learning.backends.packages import require_packages
from acpgnn.learning.model.checkpoint import Architecture, Checkpoint
from acpgnn.learning.model.interface import OUR_OUTPUTS, VALUES, outputs_of
from acpgnn.legacy.checkpoints import module_of, open_checkpoint
from acpgnn.legacy.configs import convert_config, label_version, usual_record_seconds
from acpgnn.methods import build_plain_part
from acpgnn.runtime import plugins
from acpgnn.settings import BlockSolverName, MipSolverName, SolverOptions

_VERSION = 3
_USUAL_NETWORK = {"hidden": 48, "message": 24, "rounds": 8}
EPISODE_KEYS = (
    "expert", "steps", "k", "probes", "probe_every", "probe_partition", "rollout_seconds",
    "after_step",
)  # fmt: skip
_NEWER_KEYS = ("block_solver", "solver_options", "search_seconds")
_EPISODE_SHARE = 1 / 3  # of `search_seconds`; its probes and rollouts take the rest
MOST_LOADERS = 4
LEARNED = "gnn"  # as an expert: the policy that is being trained
PERTURBED = "perturbed"  # as the probes: the expert's own block, with some variables swapped
_log = logging.getLogger("acpgnn")


class DataEntry(Source):
    """`count` generated instances from `seed` up, the models under `path`, or `episodes`."""

    episodes: Path | None = None  # that the user has saved
    seed: int = Field(1000, ge=0)  # clear of the seeds that results are reported on
    count: int = Field(1, ge=1)
    label_seconds: float = Field(2.0, gt=0)
    solver: MipSolverName = "highs"
    block_solver: BlockSolverName | None = None  # as `auto`, and no part of a file's name
    solver_options: SolverOptions | None = None
    record_seconds: float = Field(0.0, ge=0)  # for an episode; by default label_seconds
    search_seconds: float = Field(0.0, ge=0)  # for a recorded search, with its rollouts
    imitate: bool = True  # or else it gets no solution as a label, and teaches only the search
    # To cut from each model under `path`, of `size` variables. `pieces` is the key's older name.
    submodels: int = Field(0, ge=0, validation_alias=AliasChoices("submodels", "pieces"))
    cut_seconds: float = Field(30.0, gt=0)  # for the solution that surrounds the submodels
    probe_stages: int = Field(3, ge=0)  # in configs of version 1
    # For a search policy: the expert's episode, and the further blocks that are tried along it.
    expert: str = "lp-guided"
    steps: int | None = Field(None, ge=1)
    k: float | None = Field(None, ge=1)
    probes: int = Field(6, ge=0)
    probe_every: int = Field(10, ge=1)
    probe_partition: str | None = None  # by default the expert
    rollout_seconds: float | None = Field(None, ge=0)  # by default a third of the episode's
    after_step: int = Field(0, ge=0)  # it is labelled, and trained on, only from then

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.search_seconds and self.block_solver == "gpu":
            raise ValueError("a recorded search runs on one core: gpu is for an episode's probes")
        if self.episodes is None:
            return super()._one_origin()  # type: ignore[operator]
        if others := self.model_fields_set - {"episodes", "imitate", "after_step"}:
            raise ValueError(f"saved episodes are taken as they are, without {min(others)!r}")
        return self

    def described(self) -> dict[str, Any]:
        """Without its folders, and without the newer keys unless they are set."""
        unset = {name for name in _NEWER_KEYS if not getattr(self, name)}
        described = self.model_dump(mode="json", exclude={"path", "episodes", *unset})
        return described | {"family": self.family and self.family_key}


class FitConfig(Strict):
    steps: int = Field(2000, ge=1)
    batch_variables: int = Field(6000, ge=1)  # for each rank
    learning_rate: float = Field(3e-3, gt=0)
    optimizer: str = "AdamW"  # of `torch.optim`, or as `file.py:Class`
    optimizer_args: dict[str, JsonValue] = Field(default_factory=dict)
    schedule: str = "cosine"  # or `constant`, or as the optimiser
    schedule_args: dict[str, JsonValue] = Field(default_factory=dict)
    precision: Literal["auto", "float32", "bfloat16"] = "auto"
    validate_every: int = Field(250, ge=1)
    validation_share: float = Field(0.1, gt=0, lt=1)
    validation_solve_seconds: float = Field(5.0, ge=0)
    seed: int = Field(0, ge=0)
    loaders: int | None = Field(None, ge=0, le=MOST_LOADERS)  # processes for each rank
    states_per_episode: int = Field(1, ge=1)  # in a batch; with more, loaders read fewer files
    horizon: int | None = Field(None, ge=1)  # for a search policy: the steps that its labels span


class _Keys(Strict):
    name: str
    data: list[DataEntry] = Field(min_length=1)
    compare: list[Source] = Field(default_factory=list)  # for the closing comparison
    network: Architecture
    fit: FitConfig = FitConfig()
    device: str = "auto"
    init: Path | None = None
    module: str | None = None  # a user's own policy, as `file.py:Class`
    module_args: dict[str, JsonValue] = Field(default_factory=dict)
    version: int = 1

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.network.message % 2:
            raise ValueError("network.message must be even")
        if self.module_args and self.module is None:
            raise ValueError("module_args are for a `module`; our network's sizes are in [network]")
        return self


class TrainingConfig(_Keys):
    """With what follows from the keys."""

    outputs: tuple[str, ...]  # the policy's
    by_forward: bool  # the module's `forward` predicts the values
    label_version: int

    @property
    def rounds(self) -> list[tuple[int, int]]:
        """The first and the last step of each round. A round begins by labelling more data."""
        starts = sorted({0, *(entry.after_step for entry in self.data)})
        return list(zip(starts, [*starts[1:], self.fit.steps], strict=True))


def load_config(
    given: GivenConfig,
    models: Path | None = None,
    overrides: Overrides | None = None,
    **flags: Any,
) -> TrainingConfig:
    """Paths in the file start from its folder. `models` replaces its data, `flags` its keys."""
    flags = {name: value for name, value in flags.items() if value}
    read = read_table(given, "train", _VERSION, {**as_mapping(overrides), **flags})
    table, sized = read.values, "network" in read.values
    convert_config(table, read.source)
    if isinstance(table.setdefault("network", {}), dict):
        table["network"] = _USUAL_NETWORK | table["network"]
    if models is not None:
        own = [e for e in table.get("data", ()) if isinstance(e, dict) and "path" in e]
        rounds = {entry.get("after_step", 0): entry for entry in reversed(own)} or {0: {}}
        table["data"] = [entry | {"path": models.resolve()} for entry in reversed(rounds.values())]
        table.pop("compare", None)
    keys = _located(validated(_Keys, table, read.source), read.folder)
    init = open_checkpoint(keys.init) if keys.init else None
    version = label_version(keys.version, init, keys.module is not None)
    _check_entries(keys, version, init, read.source)
    if "version" not in table and version == 1 and init is None:
        _log.warning(
            "%s has no `version`, and is read as version 1, with a narrower network. Add "
            "`version = 3` for the present one, or `version = 1` to keep this without a warning",
            read.source,
        )
    if sized and keys.module:
        _log.warning(
            "[network] in %s is not used: a module of your own has its own sizes", read.source
        )
    elif sized and init and init.architecture != keys.network:
        _log.warning(
            "[network] in %s is not used: the sizes are those of %s", read.source, keys.init
        )
    return _completed(keys, version, init)


def _located(keys: _Keys, folder: Path) -> _Keys:
    def entry(each: DataEntry) -> DataEntry:
        located = each.located(folder)
        if each.episodes is None:
            return located
        return located.model_copy(update={"episodes": (folder / each.episodes).absolute()})

    named = {n: plugins.relocated(getattr(keys.fit, n), folder) for n in ("optimizer", "schedule")}
    update = {
        "data": [entry(each) for each in keys.data],
        "compare": [each.located(folder) for each in keys.compare],
        "init": DEFAULT_CHECKPOINT
        if keys.init == Path("shipped")
        else keys.init and folder / keys.init,
        "module": plugins.relocated(keys.module, folder.resolve()),
        "fit": keys.fit.model_copy(update=named),
    }
    return keys.model_copy(update=update)


def _completed(keys: _Keys, version: int, init: Checkpoint | None) -> TrainingConfig:
    """A module is built here to learn its outputs. That loads torch."""
    module = module_of(init, keys.module) if init else keys.module
    arguments, outputs = keys.module_args, OUR_OUTPUTS
    by_forward = keys.module is not None and (init.by_forward if init else version < 3)
    if module is not None:
        require_packages("a policy of your own")
        with importing_torch():
            from acpgnn.learning.model.modules import ByForward, build_module, stored_arguments
        arguments = (stored_arguments(init, module) if init else {}) | arguments
        built = build_module(module, arguments, by_forward)
        outputs, by_forward = outputs_of(built), isinstance(built, ByForward)
    data = [_with_seconds(each, version, module is not None) for each in keys.data]
    if outputs == (VALUES,) and any(each.record_seconds for each in keys.data):
        _log.warning("record_seconds is not used: %s predicts only values", module)
    if "destroy" not in outputs and any(LEARNED in (e.expert, e.probe_partition) for e in data):
        raise InputError(f"{module} has no method destroy, and so cannot be its own expert")
    derived: dict[str, Any] = {
        "module": module,
        "module_args": arguments,
        "data": data,
        "outputs": outputs,
    }
    return TrainingConfig.model_construct(
        **dict(keys) | derived, by_forward=by_forward, label_version=version
    )


def _with_seconds(entry: DataEntry, version: int, for_module: bool) -> DataEntry:
    """A search runs only our own network, so a module gets an episode in its place."""
    seconds = {"record_seconds": entry.record_seconds}
    if not entry.search_seconds and "record_seconds" not in entry.model_fields_set:
        seconds["record_seconds"] = usual_record_seconds(version, entry)
    elif entry.search_seconds and for_module:
        episode = entry.record_seconds or _EPISODE_SHARE * entry.search_seconds
        seconds = {"record_seconds": episode, "search_seconds": 0.0}
    return entry.model_copy(update=seconds)


def _check_entries(keys: _Keys, version: int, init: Checkpoint | None, source: str) -> None:
    given = {name for entry in keys.data for name in entry.model_fields_set}
    given |= keys.fit.model_fields_set & {"horizon"}  # not its `steps`, which an entry has too
    if version < 3 and (
        misplaced := given & {*EPISODE_KEYS, "horizon", "episodes", "search_seconds"}
    ):
        raise InputError(f"{source}: {min(misplaced)!r} is for a search policy: add `version = 3`")
    if keys.version == 3 and "probe_stages" in given:
        raise InputError(f"{source}: 'probe_stages' is for configs of version 1 only")
    begins_trained = init is not None and not init.values_only
    for entry in keys.data:
        if entry.after_step >= keys.fit.steps:
            raise InputError(f"{source}: after_step = {entry.after_step} is not below fit.steps")
        probed = None if entry.probe_partition == PERTURBED else entry.probe_partition
        for name in filter(None, (entry.expert, probed)):
            if plugins.source_file(name) is not None:
                raise InputError(
                    f"{source}: name an expert of your own as module:Class, not by its file"
                )
            if name == LEARNED and not entry.after_step and not begins_trained:
                raise InputError(
                    f"{source}: the policy as the expert needs `after_step`, to be trained first, "
                    "or --init with a checkpoint that has seen searches"
                )
            if name == entry.expert == "local-branching" and entry.search_seconds:
                raise InputError(
                    f"{source}: local-branching takes record_seconds, not search_seconds"
                )
            if name not in (LEARNED, "local-branching"):
                build_plain_part("partition", name)
