"""Execute the runs that a results folder does not have yet."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from acpgnn.evaluation.config import ExperimentConfig
from acpgnn.evaluation.plan import SOLUTION_FILE, Instance, Run
from acpgnn.evaluation.store import Manifest, Record, load_record, save_manifest, save_record
from acpgnn.io.atomic import make_folder, write_bytes
from acpgnn.kernels import loading
from acpgnn.runtime.dispatch import dispatch
from acpgnn.runtime.isolation import ProcessResult


def unfinished(runs: Sequence[Run], folder: Path) -> list[Run]:
    """Runs that failed are tried again: a licence or a package may have arrived since."""
    records = [load_record(folder, run.key) for run in runs]
    return [run for run, rec in zip(runs, records, strict=True) if rec is None or rec.error]


def prepare(
    config: ExperimentConfig, instances: Sequence[Instance], runs: Sequence[Run], folder: Path
) -> None:
    make_folder(folder / "runs")
    manifest = Manifest(
        name=config.name,
        baseline=config.baseline or config.methods[0].name,
        best_known={i.name: i.best_known for i in instances if i.best_known is not None},
        runs=[run.key for run in runs],
    )
    save_manifest(folder, manifest)


def execute(
    runs: Sequence[Run], folder: Path, ray_address: str | None, keep_solutions: bool
) -> Iterator[Record]:
    """Save and yield each run as it ends."""
    if any(run.solver for run in runs):  # peers have none
        loading.load()  # here on all cores, and not in a run whose memory is measured
    for index, reply in dispatch([run.call(keep_solutions) for run in runs], ray_address):
        run = runs[index]
        if SOLUTION_FILE in reply.files:
            write_bytes(folder / "runs" / f"{run.key}.sol", reply.files[SOLUTION_FILE])
        record = _record(run, reply)
        save_record(folder, run.key, record)
        yield record


def _record(run: Run, reply: ProcessResult) -> Record:
    measured = reply.value or {
        "status": "refused" if "licence" in str(reply.error) else "failed",
        "error": reply.error,
        "seconds": reply.seconds,
    }
    return Record(**run.description(), **measured, peak_bytes=reply.peak_bytes)
