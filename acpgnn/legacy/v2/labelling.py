"""Labels with recorded runs, for the two heads. Needs no torch."""

from contextlib import closing
from dataclasses import replace
from typing import Any

from acpgnn.gnn.checkpoint import VERSION_2
from acpgnn.legacy.v2.recording import record
from acpgnn.model.problem import Problem
from acpgnn.solvers import load_solver
from acpgnn.training import labelling
from acpgnn.training.config import DataEntry
from acpgnn.training.dataset import Labelled
from acpgnn.training.label_plan import LabelPlan


def label_plan(entry: DataEntry) -> LabelPlan:
    return LabelPlan(
        "acpgnn.legacy.v2.labelling:label_instances",
        [entry.label_seconds, entry.record_seconds, entry.solver, VERSION_2],
        entry.label_seconds + 2 * entry.record_seconds,
    )


def label_instances(arguments: dict[str, Any]) -> dict[str, Any]:
    """Runs in a process of its own."""
    return labelling.label_instances(arguments, _label)


def _label(problem: Problem, entry: DataEntry, seed: int) -> Labelled:
    """One run is recorded from the first solution, and one from the label."""
    labelled, first = labelling.label(problem, entry, seed)
    starts = (first, labelled.solution) if entry.record_seconds and problem.num_rows else ()
    with closing(load_solver(entry.solver)) as solver:
        runs = [
            record(problem, x, solver, entry.record_seconds, seed + n) for n, x in enumerate(starts)
        ]
    return replace(labelled, recordings=runs)
