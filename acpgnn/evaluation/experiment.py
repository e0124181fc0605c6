"""An experiment from its config to its results: execute the runs that a folder lacks."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from acpgnn.errors import InputError
from acpgnn.evaluation import dashboards
from acpgnn.evaluation.config import ExperimentConfig
from acpgnn.evaluation.metrics import score
from acpgnn.evaluation.plan import SOLUTION_FILE, Instance, Run, RunFilter, expand
from acpgnn.evaluation.report_files import USUAL_FILES, report_files
from acpgnn.evaluation.store import (
    Manifest,
    Record,
    Results,
    load_manifest,
    load_record,
    load_results,
    save_manifest,
    save_record,
    solution_path,
)
from acpgnn.io.atomic import make_folder, write_bytes
from acpgnn.io.tracking import require_wandb
from acpgnn.kernels import loading
from acpgnn.runtime.dispatch import dispatch
from acpgnn.runtime.isolation import ProcessResult
from acpgnn.runtime.lifetime import core_count


@dataclass(frozen=True)
class Experiment:
    config: ExperimentConfig
    instances: list[Instance]
    runs: list[Run]

    @classmethod
    def of(cls, config: ExperimentConfig, run_filter: RunFilter) -> "Experiment":
        instances, runs = expand(config, run_filter)
        if not runs:
            raise InputError("the flags leave no run of the config")
        return cls(config, instances, runs)

    def pending(self, folder: Path | None, keep_solutions: bool = False) -> list[Run]:
        """The runs that the folder lacks, or whose solution is wanted and was not kept.

        Runs that failed are tried again: a licence or a package may have arrived since.
        """

        def is_done(run: Run) -> bool:
            if folder is None or not (old := load_record(folder, run.key)) or old.error:
                return False
            wants_solution = keep_solutions and old.objective is not None
            return not wants_solution or solution_path(folder, run.key).exists()

        return [run for run in self.runs if not is_done(run)]

    def cost(self, pending: list[Run]) -> str:
        cores = core_count()
        seconds = sum(run.settings["time_limit"] for run in pending)
        wall = sum(run.settings["time_limit"] / max(1, cores // run.cores) for run in pending)
        return (
            f"{len(pending)} of {len(self.runs)} runs to do: {seconds:,.0f}s of time limits, "
            f"about {timedelta(seconds=round(wall))} on {cores} cores"
        )

    def run(
        self,
        folder: Path,
        ray_address: str | None,
        keep_solutions: bool,
        wandb: bool,
        say: Callable[[str], None],
    ) -> Results:
        if wandb:
            require_wandb()
        pending, manifest = self.pending(folder, keep_solutions), self._manifest()
        load_manifest(folder)  # refuses a file of that name that is no experiment's
        report_files(folder).claim(USUAL_FILES)
        if keep_solutions and (repeated := len(pending) - len(self.pending(folder))):
            say(f"{repeated} finished runs are repeated, since their solutions were not kept")
        make_folder(folder / "runs")
        save_manifest(folder, manifest)
        say(self.cost(pending))
        left, unlogged = Counter(run.instance for run in pending), []
        try:
            for done, run, record in _execute(pending, folder, ray_address, keep_solutions):
                value = "" if record.objective is None else f"{record.objective:.10g}"
                ending = f"{record.status} {record.error or value}"
                say(f"[{done}/{len(pending)}] {record.title}: {ending}")
                for remark in record.remarks[bool(record.error) :]:
                    say(f"  note: {remark}")
                left[run.instance] -= 1
                unlogged.append(run)
                # A gap is to the best of an instance's runs, so its runs wait for the last.
                if wandb and (ready := [each for each in unlogged if not left[each.instance]]):
                    unlogged = [each for each in unlogged if left[each.instance]]
                    self._log(ready, manifest, folder)
        finally:
            if wandb and unlogged:  # a resumed experiment would not come back to them
                self._log(unlogged, manifest, folder)
        return load_results(folder)

    def _manifest(self) -> Manifest:
        instances = self.instances
        return Manifest(
            name=self.config.name,
            baseline=self.config.baseline or self.config.methods[0].name,
            best_known={i.name: i.best_known for i in instances if i.best_known is not None},
            runs=[run.key for run in self.runs],
            families={instance.name: instance.family for instance in instances},
        )

    def _log(self, runs: list[Run], manifest: Manifest, folder: Path) -> None:
        instances = {run.instance for run in runs}
        rivals = (run.key for run in self.runs if run.instance in instances)
        records = {key: record for key in rivals if (record := load_record(folder, key))}
        scored = {id(item.record): item for item in score(Results(manifest, [*records.values()]))}
        for run in runs:
            dashboards.log_run(scored[id(records[run.key])], run.checkpoint, manifest.name, folder)


def _execute(
    runs: Sequence[Run], folder: Path, ray_address: str | None, keep_solutions: bool
) -> Iterator[tuple[int, Run, Record]]:
    """Save and yield each run as it ends, with how many have."""
    if any(run.solver for run in runs):  # peers have none
        loading.load()  # here on all cores, and not in a run whose memory is measured
    calls = [run.call(keep_solutions) for run in runs]
    for done, (index, reply) in enumerate(dispatch(calls, ray_address), 1):
        run = runs[index]
        if SOLUTION_FILE in reply.files:
            write_bytes(solution_path(folder, run.key), reply.files[SOLUTION_FILE])
        record = _record(run, reply)
        if record.error and (old := load_record(folder, run.key)) and not old.error:
            yield done, run, record  # a repeat that fails takes no finished run away
            continue
        save_record(folder, run.key, record)
        yield done, run, record


def _record(run: Run, reply: ProcessResult) -> Record:
    measured = reply.value or {
        "status": "refused" if "licence" in str(reply.error) else "failed",
        "error": reply.error,
        "seconds": reply.seconds,
    }
    return Record(**run.description(), **measured, peak_bytes=reply.peak_bytes)
