"""A results folder: `experiment.json`, and a file in `runs/` for each finished run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from acpgnn.errors import InputError
from acpgnn.io.documents import read_json, write_json
from acpgnn.io.schema import validated
from acpgnn.settings import SolverName

MANIFEST_FILE = "experiment.json"
_VERSION = 1
_STEPS_TO_GAIN = 5  # a run of fewer may well gain nothing


class _Strict(BaseModel):
    """The parts of a record that the report computes with. They may have further keys."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class _Settings(_Strict):
    time_limit: float = Field(gt=0)
    method: str | dict[str, Any]


class _Source(_Strict):
    family: str = ""
    scale: str = ""


class _Trace(_Strict):
    time: list[float] = []
    objective: list[float | None] = []
    k: list[float] = []
    block_size: list[float] = []
    operator: list[str] = []
    solver_seconds: list[float] = []
    blocks: list[int] = []


class _Operator(_Strict):
    name: str


class _Parts(_Strict):
    settings: _Settings
    source: _Source
    trace: _Trace
    operators: list[_Operator]


class Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    instance: str
    method: str
    solver: Literal[SolverName, ""]  # a peer has none
    seed: int
    cores: Annotated[int, Field(ge=1)]
    source: dict[str, Any]
    settings: dict[str, Any]
    contents: dict[str, str]
    status: str  # a solve's status, `failed` or `refused`
    stopped_by: str | None = None
    error: str | None = None
    objective: float | None = None
    bound: float | None = None
    feasible: bool = False
    maximize: bool | None = None
    seconds: float = 0.0
    read_seconds: float = 0.0
    peak_bytes: int = 0
    history: list[tuple[float, float]] = []
    trace: dict[str, list[Any]] = {}
    versions: dict[str, str] = {}
    hardware: dict[str, Any] = {}
    warnings: list[str] = []
    overview: dict[str, Any] = {}  # the fields of `Overview`
    operators: list[dict[str, Any]] = []  # those of each `Contribution`
    expects_network: bool = False

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        validated(_Parts, {part: getattr(self, part) for part in _Parts.model_fields})
        if len(set(map(len, self.trace.values()))) > 1:
            raise ValueError("the columns of its trace differ in length")
        return self

    @property
    def flags(self) -> list[str]:
        """Why this run may not be what its method's name says. Empty for a sound one."""
        found = {
            "error": bool(self.error),
            "operator failed": any(operator.get("error") for operator in self.operators),
            "no GNN": self.expects_network and not self.overview.get("gnn_used"),
            "no gain": self._gained_nothing,
        }
        return [flag for flag, applies in found.items() if applies] or ["warning"] * bool(
            self.warnings
        )

    @property
    def remarks(self) -> list[str]:
        """The causes of the flags, in words."""
        failed = [f"{o['name']} failed: {o['error']}" for o in self.operators if o.get("error")]
        unused = [f"the GNN was not used: {self.overview.get('why_no_gnn')}"]
        return [
            *filter(None, [self.error]),
            *failed,
            *unused * ("no GNN" in self.flags),
            *["none of its steps improved on the first solution"] * self._gained_nothing,
            *self.warnings,
        ]

    @property
    def _gained_nothing(self) -> bool:
        searched = len(self.trace.get("time", ())) >= _STEPS_TO_GAIN and self.status == "feasible"
        return searched and len(self.history) == 1

    @property
    def label(self) -> str:
        return f"{self.method} ({self.solver})" if self.solver else self.method

    @property
    def title(self) -> str:
        return f"{self.instance} {self.label} seed {self.seed}"

    @property
    def time_limit(self) -> float:
        return float(self.settings["time_limit"])


class Manifest(BaseModel):
    """The experiment as last asked for. Files of other settings stay, and are not reported."""

    name: str
    baseline: str
    best_known: dict[str, float]
    runs: list[str]
    families: dict[str, str] = {}  # of each instance


@dataclass(frozen=True)
class Results:
    manifest: Manifest
    records: list[Record]

    def family_of(self, record: Record) -> str:
        if record.instance in self.manifest.families:
            return self.manifest.families[record.instance]
        source = record.source
        size = source.get("size", source.get("scale"))
        return f"{source['family']}-{size}" if "family" in source else "models"


def record_path(folder: Path, key: str) -> Path:
    return folder / "runs" / f"{key}.json"


def solution_path(folder: Path, key: str) -> Path:
    return record_path(folder, key).with_suffix(".sol")


def save_record(folder: Path, key: str, record: Record) -> None:
    write_json(record_path(folder, key), "acpgnn-run", _VERSION, record.model_dump())


def load_record(folder: Path, key: str) -> Record | None:
    path = record_path(folder, key)
    if not path.exists():
        return None
    return validated(Record, read_json(path, "acpgnn-run", _VERSION), str(path))


def save_manifest(folder: Path, manifest: Manifest) -> None:
    write_json(folder / MANIFEST_FILE, "acpgnn-experiment", _VERSION, manifest.model_dump())


def load_manifest(folder: Path) -> Manifest | None:
    path = folder / MANIFEST_FILE
    if not path.exists():
        return None
    return validated(Manifest, read_json(path, "acpgnn-experiment", _VERSION), str(path))


def load_results(folder: Path) -> Results:
    if (manifest := load_manifest(folder)) is None:
        raise InputError(f"{folder} holds no results: it has no {MANIFEST_FILE}")
    records = [record for key in manifest.runs if (record := load_record(folder, key))]
    if not records:
        raise InputError(f"no run in {folder} has finished")
    return Results(manifest, records)
