"""Find the times, and the jobs that they form."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from acpgnn.kernels.model import Model
from acpgnn.model.arrays import INTEGER, Flags, Ints

_LONGEST_LINK = 3  # two times and the wait between them
_MOST_LINKS = 4  # a column in more, such as the makespan, belongs to no job
_LONGEST_JOB = 1000  # placing a job can cost the square of its length


class JobStructure(NamedTuple):
    jobs: list[Ints]  # the times of each
    switch_entry: Ints  # for each row that orders two times, the entry of its binary; or -1


def detect_jobs(model: Model) -> JobStructure | None:
    """None unless most binaries choose the order of two times, and there are several jobs.

    A job is what short rows without a binary tie together: the stages of an order, or of a trip.
    """
    movable = model.lower < model.upper
    binary = movable & (model.kind == INTEGER) & (model.upper - model.lower == 1)
    wide, column = movable & ~binary, model.row_column
    if not (wide.any() and binary.any()):
        return None
    count = len(model.row_lower)
    row = np.repeat(np.arange(count, dtype=np.int32), np.diff(model.row_start))

    def per_row(entries: Flags) -> Ints:
        return np.bincount(row[entries], minlength=count).astype(np.int32)

    switches, others = per_row(binary[column]), per_row(wide[column])
    opposed = per_row(wide[column] & (model.row_value > 0)) == 1
    ordering = ((switches == 1) & (others == 2) & opposed)[row]
    # A binary that frees the pair at one of its values is a switch, and chooses no order.
    choice = binary.copy()
    for tightens in (model.row_value > 0, model.row_value < 0):
        bound = np.where(
            tightens, np.isfinite(model.row_upper)[row], np.isfinite(model.row_lower)[row]
        )
        choice &= np.bincount(column[ordering & bound], minlength=len(wide)) > 0
    if 2 * np.count_nonzero(choice) < np.count_nonzero(binary):
        return None
    ordering &= (per_row(choice[column]) == 1)[row]
    is_ordered = np.bincount(column[ordering], minlength=len(wide)) > 0

    index = ((switches == 0) & (others <= _LONGEST_LINK))[row] & wide[column]
    shared = ~is_ordered & (np.bincount(column[index], minlength=len(wide)) > _MOST_LINKS)
    index &= ~shared[column]
    times = np.flatnonzero(is_ordered & wide).astype(np.int32)
    job_of = _components(column[index], row[index], len(wide), count)[times]
    order = np.argsort(job_of, kind="stable")
    jobs = np.split(times[order], np.flatnonzero(np.diff(job_of[order])) + 1)
    if len(jobs) < 2 or max(map(len, jobs)) > _LONGEST_JOB:
        return None
    switch_entry, entries = np.full(count, -1, np.int32), np.flatnonzero(ordering & binary[column])
    switch_entry[row[entries]] = entries
    return JobStructure(jobs, switch_entry)


def _components(column: Ints, row: Ints, columns: int, rows: int) -> Ints:
    """A label for each column, which those share that the entries tie together."""
    from scipy.sparse.csgraph import connected_components  # slow to import, and rarely needed

    nodes = columns + rows
    graph = sp.coo_array((np.ones(len(row), bool), (column, columns + row)), shape=(nodes, nodes))
    labels: Ints = connected_components(graph, directed=False)[1]
    return labels[:columns]
