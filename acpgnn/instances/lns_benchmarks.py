"""The four families of the neural LNS papers, as CL-LNS uses them (Huang et al., ICML 2023).

They follow the published definitions with draws of our own, so a seed gives other instances than
the papers' code does. The order of the random draws defines each seed's instance: keep it.
"""

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from acpgnn.instances.assembly import binary_problem, incidence
from acpgnn.model.problem import Problem

_EDGES_PER_NEW_VERTEX = 70
_MEAN_DEGREE = 8  # as in CL-LNS's published files
_COVER_ROWS, _COVER_DENSITY, _COVER_COSTS = 5000, 0.05, 100


def vertex_cover(size: int, rng: Generator) -> Problem:
    """On a graph of Barabási and Albert (1999). Below 280 vertices, each brings fewer edges."""
    count = min(_EDGES_PER_NEW_VERTEX, size // 4)
    edges = np.zeros((size - count, count, 2), np.int32)
    edges[..., 0] = np.arange(count, size)[:, None]
    edges[0, :, 1] = np.arange(count)
    ends = edges.reshape(-1)  # each vertex stands here as often as its degree
    for step in range(1, size - count):
        chosen: dict[int, None] = {}
        while len(chosen) < count:
            chosen |= dict.fromkeys(ends[rng.integers(2 * count * step, size=count)].tolist())
        edges[step, :, 1] = list(chosen)[:count]
    matrix = incidence(edges.reshape(-1, 2), size)
    return binary_problem("mvc_ba", rng.random(size), matrix, 1, np.inf, maximize=False)


def independent_set(size: int, rng: Generator) -> Problem:
    """On a graph of Erdős and Rényi, without weights."""
    pairs = size * (size - 1) // 2
    drawn = rng.choice(pairs, rng.binomial(pairs, _MEAN_DEGREE / (size - 1)), replace=False)
    # Pair (u, v) has the number u * (u - 1) / 2 + v, for v < u.
    larger = np.searchsorted(np.cumsum(np.arange(size)), drawn, side="right")
    edges = np.column_stack([larger, drawn - larger * (larger - 1) // 2])
    matrix = incidence(edges, size)
    return binary_problem("is_er", np.ones(size), matrix, -np.inf, 1, maximize=True)


def set_cover(size: int, rng: Generator) -> Problem:
    """After Balas and Ho (1980): each column covers a row, and each row has two columns or more.

    There are 5,000 rows from 4,000 columns on, and in proportion below that.
    """
    rows = min(_COVER_ROWS, size * 5 // 4)
    each_row, each_column = np.arange(rows), np.arange(size)
    first = rng.integers(size, size=rows)
    second = (first + rng.integers(1, size, rows)) % size
    needed = [each_row * size + first, each_row * size + second]
    cells = np.unique(np.concatenate([*needed, rng.integers(rows, size=size) * size + each_column]))
    wanted = round(_COVER_DENSITY * rows * size)
    drawn = rng.choice(rows * size, wanted, replace=False)
    cells = np.concatenate([cells, drawn[~np.isin(drawn, cells)][: max(wanted - len(cells), 0)]])
    matrix = sp.csr_array((np.ones(len(cells)), np.divmod(cells, size)), shape=(rows, size))
    cost = rng.integers(1, _COVER_COSTS + 1, size)
    return binary_problem("sc_balas_ho", cost, matrix, 1, np.inf, maximize=False)
