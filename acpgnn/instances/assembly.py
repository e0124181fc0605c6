"""What the generators build their models with."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from acpgnn.model.problem import Problem

Terms = tuple[ArrayLike, ArrayLike, ArrayLike]  # rows within the family, columns, coefficients


class RowFamilies:
    def __init__(self) -> None:
        self._count = 0
        self._terms: list[list[np.ndarray]] = []
        self._sides: list[list[np.ndarray]] = []

    def add(self, count: int, lower: ArrayLike, upper: ArrayLike, *terms: Terms) -> None:
        """The three arrays of each term are broadcast against each other."""
        for rows, columns, values in terms:
            arrays = np.broadcast_arrays(self._count + np.asarray(rows), columns, values)
            self._terms.append([array.ravel() for array in arrays])
        self._sides.append([np.broadcast_to(side, count) for side in (lower, upper)])
        self._count += count

    def problem(self, name: str, cost: np.ndarray, upper: ArrayLike, integer: ArrayLike) -> Problem:
        """A minimisation over columns from zero up."""
        rows, columns, values = map(np.concatenate, zip(*self._terms, strict=True))
        matrix = sp.csr_array((values, (rows, columns)), shape=(self._count, len(cost)))
        row_lower, row_upper = map(np.concatenate, zip(*self._sides, strict=True))
        return Problem(
            cost, matrix, row_lower, row_upper, upper=upper, integrality=integer, name=name
        )


def numbered(*shapes: tuple[int, ...]) -> list[np.ndarray]:
    """The columns of each kind of variable, one kind after another."""
    counts = [int(np.prod(shape)) for shape in shapes]
    columns = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    return [each.reshape(shape) for each, shape in zip(columns, shapes, strict=True)]


def nearest(points: np.ndarray, origins: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.spatial import KDTree  # slow to import

    distances, indices = KDTree(points).query(origins, range(1, count + 1))
    return distances, indices


def incidence(members: np.ndarray, columns: int) -> sp.csr_array:
    """A row of ones for each row of `members`, in the columns that it lists."""
    count, width = members.shape
    starts = width * np.arange(count + 1, dtype=np.int32)
    entries = (np.ones(members.size), members.astype(np.int32).ravel(), starts)
    return sp.csr_array(entries, shape=(count, columns))


def binary_problem(
    name: str,
    cost: np.ndarray,
    matrix: sp.csr_array,
    row_lower: ArrayLike,
    row_upper: ArrayLike,
    maximize: bool,
) -> Problem:
    return Problem(
        cost, matrix, row_lower, row_upper, upper=1, integrality=1, maximize=maximize, name=name
    )
