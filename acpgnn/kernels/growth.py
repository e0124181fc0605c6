"""Kernels that turn constraints into blocks of variables."""

import numpy as np

from acpgnn.kernels.compiled import helper, kernel, prefetch
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Scratch
from acpgnn.model.arrays import Flags, Floats, Ints


@kernel
def columns_of(model: Model, scratch: Scratch, rows: Ints, limit: int) -> Ints:
    """The variables of `rows`, taking whole rows until there are `limit` of them."""
    entries = 0
    for row in rows:
        entries += model.row_start[row + 1] - model.row_start[row]
    columns = np.empty(min(entries, len(model.cost)), np.int32)
    count = 0
    for row in rows:
        if count >= limit:
            break
        for entry in range(model.row_start[row], model.row_start[row + 1]):
            column = model.row_column[entry]
            if scratch.column_mark[column] < 0:
                scratch.column_mark[column], columns[count] = 0, column
                count += 1
    for i in range(count):
        scratch.column_mark[columns[i]] = -1
    return columns[:count]


def row_quota(size: int, rng: np.random.Generator) -> int:
    """For `grow`. Drawn, since some models want whole rows in a block and some many rows."""
    return int(size ** rng.uniform(0.4, 0.9)) + 4


@helper
def _look_ahead(model: Model, scratch: Scratch, block: Ints, head: int, count: int) -> None:
    """Each stage loads what the next will need to know where to look."""
    if head + 12 < count:
        prefetch(model.column_start, block[head + 12])
        prefetch(model.column_row, model.column_start[block[head + 8]])
        begin = model.column_start[block[head + 4]]
        for entry in range(begin, min(begin + 12, model.column_start[block[head + 4] + 1])):
            prefetch(scratch.row_mark, model.column_row[entry])
            prefetch(model.row_start, model.column_row[entry])
        begin = model.column_start[block[head + 2]]
        for entry in range(begin, min(begin + 12, model.column_start[block[head + 2] + 1])):
            prefetch(model.row_column, model.row_start[model.column_row[entry]])


@kernel
def grow(
    model: Model,
    scratch: Scratch,
    x: Floats,
    seeds: Ints,
    allowed: Flags,
    size: int,
    row_quota: int,
    seed: int,
) -> tuple[Ints, int]:
    """Grow a block of `size` allowed variables, breadth first through shared constraints.

    Growth starts at the first of the `seeds` (variables) and takes the next when it runs dry.
    A row gives at most `row_quota` variables, half of them nonzero if it has that many, from a
    window of its entries, so a dense row costs no more than a sparse one. Returns the block and
    the number of seeds used.
    """
    np.random.seed(seed)
    block = np.empty(size, np.int32)
    visited = np.empty(4 * size + 16, np.int32)
    count, head, used, seen = 0, 0, 0, 0
    while count < size:
        if head == count:
            if used == len(seeds):
                break
            column = seeds[used]
            used += 1
            if allowed[column] and scratch.column_mark[column] < 0:
                scratch.column_mark[column], block[count] = 0, column
                count += 1
            continue
        _look_ahead(model, scratch, block, head, count)
        first = model.column_start[block[head]]
        degree = model.column_start[block[head] + 1] - first
        head += 1
        turn = np.random.randint(degree) if degree > 8 else 0
        for step in range(min(degree, size)):
            row = model.column_row[first + (turn + step) % degree]
            if scratch.row_mark[row] >= 0 or count == size:
                continue
            if seen == len(visited):
                visited = np.concatenate((visited, visited))
            scratch.row_mark[row], visited[seen] = 0, row
            seen += 1
            begin = model.row_start[row]
            length = model.row_start[row + 1] - begin
            dense = length > row_quota
            position = np.random.randint(length) if dense else 0
            zeros, nonzeros = (row_quota + 1) // 2, (row_quota + 1) // 2
            for _ in range(min(length, 16 * row_quota)):
                column = model.row_column[begin + position]
                position = position + 1 if position + 1 < length else 0
                if not allowed[column] or scratch.column_mark[column] >= 0:
                    continue
                if dense and x[column] == 0:
                    zeros -= 1
                    if zeros < 0:
                        continue
                elif dense:
                    nonzeros -= 1
                    if nonzeros < 0:
                        continue
                scratch.column_mark[column], block[count] = 0, column
                count += 1
                if count == size:
                    break
    for i in range(count):
        scratch.column_mark[block[i]] = -1
    for i in range(seen):
        scratch.row_mark[visited[i]] = -1
    return block[:count], used


@kernel
def spread(model: Model, scratch: Scratch, block: Ints, allowed: Flags, extra: int) -> Ints:
    """Add up to `extra` allowed variables that chains of constraints tie to the block."""
    columns = np.empty(len(block) + extra, np.int32)
    columns[: len(block)] = block
    for column in block:
        scratch.column_mark[column] = 0
    count, head = len(block), 0
    budget = 200 * len(columns)
    while head < count < len(columns) and budget > 0:
        for entry in range(
            model.column_start[columns[head]], model.column_start[columns[head] + 1]
        ):
            row = model.column_row[entry]
            if scratch.row_mark[row] >= 0:
                continue
            scratch.row_mark[row] = 0
            end = min(model.row_start[row + 1], model.row_start[row] + max(budget, 0))
            budget -= end - model.row_start[row]
            for other in range(model.row_start[row], end):
                column = model.row_column[other]
                if allowed[column] and scratch.column_mark[column] < 0 and count < len(columns):
                    scratch.column_mark[column], columns[count] = 0, column
                    count += 1
        head += 1
    for i in range(count):
        scratch.column_mark[columns[i]] = -1
    for i in range(head):
        for entry in range(model.column_start[columns[i]], model.column_start[columns[i] + 1]):
            scratch.row_mark[model.column_row[entry]] = -1
    return columns[:count]


@kernel
def shuffle_range(items: Ints, begin: int, end: int, seed: int) -> None:
    """Fill `items[begin:end]` with a uniform sample of `items[begin:]`."""
    np.random.seed(seed)
    for i in range(begin, end):
        other = np.random.randint(i, len(items))
        items[i], items[other] = items[other], items[i]


@kernel
def widen(model: Model, scratch: Scratch, seeds: Ints, size: int, longest_row: int) -> Ints:
    """Up to `size` movable variables, breadth first from all the seeds, through short rows only."""
    block = np.empty(max(size, len(seeds)), np.int32)
    count, head = len(seeds), 0
    block[:count] = seeds
    scratch.column_mark[seeds] = 0
    while head < count < size:
        first = model.column_start[block[head]]
        for row in model.column_row[first : min(model.column_start[block[head] + 1], first + size)]:
            begin, end = model.row_start[row], model.row_start[row + 1]
            for column in model.row_column[begin : end if end - begin <= longest_row else begin]:
                movable = model.lower[column] < model.upper[column]
                if movable and scratch.column_mark[column] < 0 and count < size:
                    scratch.column_mark[column], block[count] = 0, column
                    count += 1
        head += 1
    scratch.column_mark[block[:count]] = -1
    return block[:count]
