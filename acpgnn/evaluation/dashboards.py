"""An experiment in Weights & Biases: a run for each of ours, and one that compares them."""

from pathlib import Path

import numpy as np

from acpgnn.evaluation.metrics import grouped, objective_at, score
from acpgnn.evaluation.store import Record, Results
from acpgnn.evaluation.tables import Best, run_table, statistics_table, summary_table
from acpgnn.io.tracking import Tracker

_MOST_POINTS = 500


def log_run(record: Record, experiment: str, folder: Path) -> None:
    name = f"{record.instance} {record.label} seed {record.seed}"
    config = record.settings | record.model_dump(include={"instance", "method", "solver", "cores"})
    with Tracker(True, "eval", name, experiment, config, folder) as run:
        run.axis("seconds", "objective", "k", "block_size")
        steps = zip(
            *(record.trace.get(key, ()) for key in ("time", "k", "block_size")), strict=True
        )
        points = _thinned([{"seconds": t, "objective": value} for t, value in record.history])
        points += _thinned([{"seconds": t, "k": k, "block_size": size} for t, k, size in steps])
        for point in sorted(points, key=lambda point: point["seconds"]):
            run.log(point)
        kept = {"status", "objective", "bound", "feasible", "seconds", "peak_bytes", "error"}
        run.summary(record.model_dump(include=kept) | {"flags": ", ".join(record.flags)})


def log_comparison(results: Results, folder: Path) -> None:
    manifest, scored = results.manifest, score(results)
    config = {"baseline": manifest.baseline}
    with Tracker(True, "summary", f"{manifest.name} summary", manifest.name, config, folder) as run:
        summary = summary_table(scored, manifest.baseline)
        for table in (statistics_table(scored), summary, run_table(scored)):
            rows = [[c.text if isinstance(c, Best) else c for c in row] for row in table.rows]
            run.table(table.name, table.headings, rows)
        by_instance = grouped(results.records, lambda record: record.instance)
        for number, (instance, records) in enumerate(by_instance.items(), 1):
            solved = grouped((r for r in records if r.history), lambda record: record.label)
            if solved:
                series = {label: _mean_curve(runs) for label, runs in solved.items()}
                run.lines(f"convergence_{number}", instance, series)


def _mean_curve(records: list[Record]) -> tuple[list[float], list[float]]:
    first = max(record.history[0][0] for record in records)
    times = np.linspace(first, max(first, records[0].time_limit), 100)
    return times.tolist(), np.mean([objective_at(r, times) for r in records], axis=0).tolist()


def _thinned(points: list[dict[str, float]]) -> list[dict[str, float]]:
    return points[:: -(len(points) // _MOST_POINTS + 1)]  # counted from the end, which stays
