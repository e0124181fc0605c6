"""Cut a huge model into sub-models that are small enough to be labelled well."""

from pathlib import Path

import numpy as np

from acpgnn.errors import InputError
from acpgnn.instances.sources import model_files
from acpgnn.io import read, write
from acpgnn.io.atomic import make_folder
from acpgnn.io.documents import digest, file_digest
from acpgnn.kernels.clusters import grow_clusters
from acpgnn.kernels.subproblem import extract
from acpgnn.model.problem import Problem
from acpgnn.search.parts.partitions import Connected
from acpgnn.search.state import State
from acpgnn.solvers.problems import as_problem
from acpgnn.solving import solve
from acpgnn.training.config import DataEntry

_USUAL_SIZE = 1000  # variables; on the generated families, a few seconds label these well
_ATTEMPTS = 20  # for each piece: its surroundings may hold a block in place


def piece_files(entry: DataEntry, dataset: Path) -> dict[Path, list[Path]]:
    """For each of the entry's models, where its pieces belong."""
    assert entry.path is not None
    settings = [entry.size, entry.cut_seconds, entry.seed]
    folders = {
        file: dataset / f"pieces-{digest([file_digest(file), settings])}"
        for file in model_files(entry.path)
    }
    return {file: [at / f"{n}.npz" for n in range(entry.pieces)] for file, at in folders.items()}


def cut_missing(entry: DataEntry, dataset: Path) -> None:
    for file, pieces in piece_files(entry, dataset).items():
        missing = [piece for piece in pieces if not piece.exists()]
        if not missing:
            continue
        problem = read(file)
        result = solve(problem, entry.cut_seconds, method="auto-no-gnn", solver=entry.solver)
        if result.interrupted:
            raise KeyboardInterrupt
        if result.x is None:
            raise InputError(
                f"cannot cut {file}: the search ended {result.status} after "
                f"cut_seconds = {entry.cut_seconds:g}, and pieces need a solution around them"
            )
        state = State(problem, np.inf, entry.seed + len(missing))
        state.offer(result.x)
        make_folder(missing[0].parent)
        for piece in missing:
            write(_piece(state, entry.size or _USUAL_SIZE, file), piece)


def _piece(state: State, size: int, file: Path) -> Problem:
    """Of a few blocks, grown in two ways, the first that keeps half its variables open."""
    model, best = state.model, None
    integers = max(1, size * len(state.decisions) // max(state.movable_count, 1))
    for attempt in range(_ATTEMPTS if state.movable_count else 0):
        if attempt % 2 == 0:
            block = Connected().grow(state, state.movable, integers)
        else:
            seeds = state.rng.choice(state.decisions, 64)
            around = model, state.scratch, state.incumbent.x, seeds, state.movable
            block = grow_clusters(*around, integers, 0.5, state.draw_seed())
        milp = extract(model, state.incumbent, state.scratch, np.sort(block)).milp
        best = milp if best is None or milp.integer.sum() > best.integer.sum() else best
        if 2 * best.integer.sum() >= min(integers, len(state.decisions)):
            break
    if best is None or not best.integer.any():
        raise InputError(f"cannot cut {file}: no integer can move in a piece of {size} variables")
    return as_problem(best)
