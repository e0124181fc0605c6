"""What kind of model this is. Each fact is found once, when it is first asked for."""

from functools import cached_property

import numpy as np

from acpgnn.kernels.annealing.clauses import clause_columns
from acpgnn.kernels.model import FALL, Model, locks
from acpgnn.kernels.packing.detection import is_packing
from acpgnn.kernels.scheduling.detection import JobStructure, detect_jobs
from acpgnn.kernels.units import Units, find_units
from acpgnn.model.arrays import SEMI_CONTINUOUS, Flags, Floats
from acpgnn.search.state.columns import Columns
from acpgnn.solvers.numerics.whole_numbers import in_whole_numbers

WHOLE_NONZEROS = 2_500_000  # beyond this a solver alone takes gigabytes and finds little


class Profile:
    def __init__(self, model: Model, columns: Columns) -> None:
        self._model, self._integer = model, columns.integer
        self.rows, self.nonzeros = len(model.row_lower), len(model.row_value)
        self.columns = columns.movable_count
        self.integers = int(np.count_nonzero(columns.integer))
        self.continuous = self.columns - self.integers
        self.mixed = self.integers > 0 and self.continuous > 0

    @cached_property
    def binary(self) -> Flags:
        return self._integer & (self._model.upper - self._model.lower == 1)

    @cached_property
    def equalities(self) -> int:
        return int(np.count_nonzero(self._model.row_lower == self._model.row_upper))

    @cached_property
    def has_long_rows(self) -> bool:
        """Whether a few rows are far longer than the usual one."""
        lengths = np.diff(self._model.row_start)
        return self.nonzeros > 0 and bool(lengths.max() > 5 * max(np.median(lengths), 1))

    @cached_property
    def semi_continuous(self) -> bool:
        return bool((self._model.kind >= SEMI_CONTINUOUS).any())

    @cached_property
    def equalities_or_continuous(self) -> bool:
        """Whether it has equalities or continuous columns, where single moves get stuck."""
        return self.continuous > 0 or self.equalities > 0

    @cached_property
    def clausal(self) -> bool:
        """Whether every row is a clause over binaries."""
        model = self._model
        return (
            not self.continuous and clause_columns(model, model.lower.copy()).sum() >= self.columns
        )

    @cached_property
    def packing(self) -> bool:
        """Whether every row reads as an at-most-one or a knapsack row."""
        return not self.continuous and is_packing(self._model)

    @cached_property
    def packing_or_covering(self) -> bool:
        """Whether the rows are all clauses, or all packing rows."""
        return not self.equalities_or_continuous and (self.clausal or self.packing)

    @cached_property
    def fixed_charges(self) -> Flags:
        """The binaries that cost something, and only make room for other columns."""
        return self.binary & (self._model.cost > 0) & (locks(self._model) == FALL)

    @cached_property
    def job_structure(self) -> JobStructure | None:
        return detect_jobs(self._model)

    @cached_property
    def units(self) -> Units | None:
        return find_units(self._model)

    @cached_property
    def whole_numbers(self) -> bool:
        """Whether CP-SAT can take it."""
        return not self.continuous and in_whole_numbers(self._model.as_milp()) is not None

    @cached_property
    def row_scale(self) -> Floats:
        """Each row's mean coefficient size, which makes violations comparable across rows."""
        total = abs(self._model.matrix).sum(axis=1)
        return np.where(total > 0, total / np.maximum(np.diff(self._model.row_start), 1), 1.0)

    @cached_property
    def negligible_gain(self) -> float:
        """Less than this comes from a solver's tolerances, and is no sign of progress."""
        costs = np.abs(self._model.cost[self._model.cost != 0])
        return 1e-5 * float(np.median(costs[:: len(costs) // 10_000 + 1])) if len(costs) else 0.0

    @cached_property
    def least_cost(self) -> float:
        """The unit of the objective's absolute tolerances: 1, or a smaller cost if there is one."""
        return float(np.abs(self._model.cost).min(where=self._model.cost != 0, initial=1.0))
