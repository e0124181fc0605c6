"""A first-order LP solver (restarted Halpern PDHG) that needs only sparse products."""

import threading
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from acpgnn.kernels.halpern import ScaledLp, halpern_steps
from acpgnn.kernels.model import Model, value_of
from acpgnn.model.arrays import Floats
from acpgnn.search.lp.dual_bounds import DualBounds

MODERATE_ERROR = 2e-3  # relative; on facility location, roundings improve little beyond it
_CHECK_EVERY = 20
_ENTRIES_PER_CALL = 30_000_000  # between two looks at the stop signal
_RUIZ_ROUNDS = 4
_STEP = 0.99


class Backend(Protocol):
    """Where the arrays live. They need arithmetic, `@`, `clip` and `sum`."""

    def upload(self, array: Any) -> Any: ...

    def download(self, array: Any) -> Floats: ...


class Iterate(NamedTuple):
    """All that another backend needs to go on from where one has got to."""

    arrays: tuple[Floats, ...]  # the point, the anchor and the latest point: primal and dual each
    weight: float
    since_restart: int
    first_residual: float
    iterations: int


class HostBackend:
    def upload(self, array: Any) -> Any:
        return array

    def download(self, array: Any) -> Floats:
        return np.asarray(array)


class Pdhg:
    def __init__(self, model: Model, backend: Backend) -> None:
        self._model, self._backend, self._dual_bounds = model, backend, DualBounds(model)
        matrix, self._row_scale, self._column_scale = _equilibrated(model)
        cost = model.cost * self._column_scale
        sides = (model.row_lower * self._row_scale, model.row_upper * self._row_scale)
        size = np.sqrt(sum(np.sum(np.nan_to_num(side, posinf=0, neginf=0) ** 2) for side in sides))
        self._weight = float((np.sqrt(np.sum(cost**2)) or 1) / (size or 1))
        upload = backend.upload
        self._matrix, self._transpose = upload(matrix), upload(matrix.T)
        self._cost, self._sides = upload(cost), [upload(side) for side in sides]
        bounds = (model.lower / self._column_scale, model.upper / self._column_scale)
        self._bounds = [upload(bound) for bound in bounds]
        self._on_host = None
        if isinstance(backend, HostBackend):
            entries = model.row_start, model.row_column, matrix.data
            self._on_host = ScaledLp._make([cost, *bounds, *sides, *entries]).freeze()
        self._z = upload(np.clip(0, *bounds)), upload(np.zeros(len(model.row_lower)))
        self._anchor = self._latest = self._z
        self._since_restart, self._first_residual = 0, np.inf
        self.iterations = 0

    def iterate(self) -> Iterate:
        arrays = (
            np.array(self._backend.download(a)) for a in (*self._z, *self._anchor, *self._latest)
        )
        return Iterate(
            tuple(arrays), self._weight, self._since_restart, self._first_residual, self.iterations
        )

    def go_on_from(self, iterate: Iterate) -> None:
        x, y, anchor_x, anchor_y, latest_x, latest_y = (
            self._backend.upload(a.copy()) for a in iterate.arrays
        )
        self._z, self._anchor, self._latest = (x, y), (anchor_x, anchor_y), (latest_x, latest_y)
        _, self._weight, self._since_restart, self._first_residual, self.iterations = iterate

    def advance(self, iterations: int, stop: threading.Event) -> None:
        end = self.iterations + iterations
        while self.iterations < end and not stop.is_set():
            self._skip_ahead(end - self.iterations - 1)
            x, y = self._z
            primal_step, dual_step = _STEP / self._weight, _STEP * self._weight
            next_x = (x - primal_step * (self._cost - self._transpose @ y)).clip(*self._bounds)
            mirrored_x = 2 * next_x - x
            activity = self._matrix @ mirrored_x - y / dual_step
            next_y = dual_step * (activity.clip(*self._sides) - activity)
            self._latest = next_x, next_y
            self.iterations += 1
            if self._since_restart % _CHECK_EVERY == 0 and self._restarted(next_x - x, next_y - y):
                continue
            self._since_restart += 1
            pull = 1 / (self._since_restart + 1)
            self._z = (
                (1 - pull) * mirrored_x + pull * self._anchor[0],
                (1 - pull) * (2 * next_y - y) + pull * self._anchor[1],
            )

    def _skip_ahead(self, most: int) -> None:
        """On the host, the steps up to the next check are compiled, and twice as fast."""
        if self._on_host is None:
            return
        affordable = 1 + _ENTRIES_PER_CALL // (len(self._on_host.row_value) + 1)
        if count := min(most, affordable, -self._since_restart % _CHECK_EVERY):
            steps = _STEP / self._weight, _STEP * self._weight
            halpern_steps(
                self._on_host, *self._z, *self._anchor, *steps, self._since_restart, count
            )
            self._since_restart += count
            self.iterations += count

    def _restarted(self, primal_move: Any, dual_move: Any) -> bool:
        residual = np.hypot(self._weight * _norm(primal_move), _norm(dual_move))
        if self._since_restart == 0:
            self._first_residual = residual
            return False
        if residual > 0.2 * self._first_residual and self._since_restart < 0.36 * self.iterations:
            return False
        primal, dual = (_norm(self._latest[i] - self._anchor[i]) for i in range(2))
        if primal > 1e-10 and dual > 1e-10:
            self._weight = float(np.sqrt(self._weight * dual / primal))
        self._z = self._anchor = self._latest
        self._since_restart = 0
        return True

    def duals(self) -> Floats:
        duals: Floats = self._backend.download(self._latest[1]) * self._row_scale
        return duals

    def estimate(self) -> tuple[Floats, Floats, float, float]:
        """The point, its reduced costs, a valid lower bound, and the relative error."""
        model = self._model
        x = self._backend.download(self._latest[0]) * self._column_scale
        reduced, bound, dual_value = self._dual_bounds.priced(self.duals())
        activity, value = model.matrix @ x, value_of(model, x)
        outside = (activity - np.clip(activity, model.row_lower, model.row_upper)) * self._row_scale
        infeasibility = _norm(outside) / (1 + _norm(activity * self._row_scale))
        gap = abs(value - dual_value) / (1e-9 + abs(value) + abs(dual_value))
        return x, reduced, bound, max(infeasibility, gap)


def _norm(vector: Any) -> float:
    return float((vector * vector).sum()) ** 0.5


def _equilibrated(model: Model) -> tuple[sp.csr_array, Floats, Floats]:
    """Ruiz scaling, then that of Pock and Chambolle, after which the norm is at most 1."""
    rows, columns = len(model.row_lower), len(model.cost)
    row_of = np.repeat(np.arange(rows, dtype=np.int32), np.diff(model.row_start))
    size = np.abs(model.row_value)
    row_scale, column_scale = np.ones(rows), np.ones(columns)
    uniform = size.size == 0 or size.min() == size.max()
    for combine in [np.maximum] * (0 if uniform else _RUIZ_ROUNDS) + [np.add]:
        for_rows, for_columns = np.zeros(rows), np.zeros(columns)
        combine.at(for_rows, row_of, size)
        combine.at(for_columns, model.row_column, size)
        for_rows, for_columns = (np.where(n > 0, n, 1) ** -0.5 for n in (for_rows, for_columns))
        size *= for_rows[row_of]
        size *= for_columns[model.row_column]
        row_scale *= for_rows
        column_scale *= for_columns
    entries = (np.copysign(size, model.row_value, out=size), model.row_column, model.row_start)
    return sp.csr_array(entries, shape=(rows, columns)), row_scale, column_scale
