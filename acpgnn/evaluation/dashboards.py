"""An experiment in Weights & Biases: a run for each of ours, and one that compares them."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from acpgnn.errors import InputError
from acpgnn.evaluation.families import family_rows, numeric_table
from acpgnn.evaluation.metrics import Scored, grouped, objective_at, score
from acpgnn.evaluation.report import plotted_instances
from acpgnn.evaluation.store import Record, Results
from acpgnn.evaluation.tables import Best, run_table, statistics_table, summary_table
from acpgnn.io.tracking import Tracker, artifact_name
from acpgnn.learning.model.checkpoint import TRAINING_RUN, read_checkpoint
from acpgnn.search.reporting.result import relative_gap

_MOST_POINTS = 500


def log_run(item: Scored, checkpoint: Path | None, experiment: str, folder: Path) -> None:
    record, origin = item.record, _origin(checkpoint)
    config = record.settings | record.model_dump(include={"instance", "method", "solver", "cores"})
    with Tracker(
        True, "eval", experiment, experiment, config | origin, folder, part=record.title
    ) as run:
        if origin:
            run.use_artifact(origin["checkpoint_artifact"])
        run.axis("seconds", "objective", "gap", "k", "block_size")
        steps = zip(
            *(record.trace.get(key, ()) for key in ("time", "k", "block_size")), strict=False
        )
        points = _thinned(
            [
                {"seconds": t, "objective": value, "gap": relative_gap(value, item.best)}
                for t, value in record.history
            ]
        )
        points += _thinned([{"seconds": t, "k": k, "block_size": size} for t, k, size in steps])
        for point in sorted(points, key=lambda point: point["seconds"]):
            run.log(point)
        kept = {"status", "objective", "bound", "feasible", "seconds", "peak_bytes", "error"}
        measures = {"primal_gap": item.gap, "primal_integral": item.integral}
        measures["mipfeas_integral"] = item.mipfeas_integral
        run.summary(record.model_dump(include=kept) | measures | {"flags": ", ".join(record.flags)})


def log_comparison(results: Results, folder: Path) -> None:
    manifest, scored = results.manifest, score(results)
    config = {"baseline": manifest.baseline}
    with Tracker(
        True, "summary", manifest.name, manifest.name, config, folder, part="summary"
    ) as run:
        summary = summary_table(scored, manifest.baseline)
        families = numeric_table(family_rows(results, scored))
        for table in (statistics_table(scored), summary, families, run_table(scored)):
            rows = [[c.text if isinstance(c, Best) else c for c in row] for row in table.rows]
            run.table(table.name, table.headings, rows)
        for number, (instance, records) in enumerate(plotted_instances(results).items(), 1):
            solved = grouped((r for r in records if r.history), lambda record: record.label)
            if solved:
                series = {label: _mean_curve(runs) for label, runs in solved.items()}
                run.lines(f"convergence_{number}", instance, series)


def _origin(checkpoint: Path | None) -> dict[str, Any]:
    """The artifact and the run of a checkpoint that was trained with W&B."""
    with contextlib.suppress(InputError):  # the run has failed for that reason, and says so
        if checkpoint and (run := read_checkpoint(checkpoint).notes.get(TRAINING_RUN)):
            return {"training_run": run, "checkpoint_artifact": artifact_name(run, checkpoint)}
    return {}


def _mean_curve(records: list[Record]) -> tuple[list[float], list[float]]:
    first = max(record.history[0][0] for record in records)
    times = np.linspace(first, max(first, records[0].time_limit), 100)
    return times.tolist(), np.mean([objective_at(r, times) for r in records], axis=0).tolist()


def _thinned(points: list[dict[str, float]]) -> list[dict[str, float]]:
    return points[:: -(len(points) // _MOST_POINTS + 1)]  # counted from the end, which stays
