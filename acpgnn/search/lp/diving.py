"""Ways from the LP's vertex to a solution, each by many warm solves. They run in workers."""

import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from acpgnn.kernels.construct import greedy
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import point_at, violated_rows
from acpgnn.kernels.propagation import Domain, fix, new_domain
from acpgnn.model.arrays import INTEGER, Bytes, Flags, Floats, Ints
from acpgnn.runtime.shared import Region
from acpgnn.search.state.shared_memory import mapped_model
from acpgnn.search.state.stores import fractional_columns
from acpgnn.solvers.base import Mailbox, Milp, Outcome, Report, Solver, Task
from acpgnn.solvers.driver import solve_task

if TYPE_CHECKING:
    from acpgnn.solvers.warm_lp import WarmLp

# Which fractional columns a dive fixes first: those nearest to an integer, to their ceiling or to
# the incumbent. "slopes" first settles the fixed charges, and "pump" is no dive.
Strategy = Literal["nearest", "upward", "guided", "slopes", "pump"]

_ENTRIES = 1e8  # for one propagation
_RESERVE = 0.3  # of the time, for what the dive leaves open
_MOST_ROUNDS = 60  # planned; a dive is the better for each solve, and gains little beyond
# A step may cost this many times as much as all before it, or this part of the objective. Dearer
# ones tend to force in a penalty column, which no later step can undo.
_STEP_FACTOR, _STEP_SHARE = 2.0, 1e-3
_MOST_LENIENCY = 256.0  # where neither side of a column keeps to that; then any cost will do
_SLOPE_SHARE = 0.4  # of the time
_SLOPE_ROUNDS = 40
_PUMP_FADING = 0.85  # of the objective's part, each round


@dataclass(frozen=True)
class DiveTask:
    model: Region
    basis: Bytes
    strategy: Strategy
    time_limit: float
    seed: int
    incumbent: Floats | None = None
    fixed_charges: Flags | None = None

    def run(self, solver: Solver, report: Report, mailbox: Mailbox) -> Outcome:
        model = mapped_model(self.model)

        def tidied(outcome: Outcome) -> Outcome:
            if outcome.x is None:
                return outcome
            point = point_at(model, outcome.x)
            # An early step may have switched on what the later ones left unused.
            x = point.x if len(violated_rows(model, point)) else greedy(model, point)
            return replace(outcome, x=x)

        return tidied(self._descend(model, solver, lambda outcome: report(tidied(outcome))))

    def _descend(self, model: Model, solver: Solver, report: Report) -> Outcome:
        from acpgnn.solvers.warm_lp import WarmLp

        began = time.monotonic()
        try:
            lp = WarmLp(model.as_lp(), self.basis, self.seed)
        except ValueError:
            return Outcome("skipped")
        deadline = began + self.time_limit
        descent = _Descent(self, model, lp, deadline - _RESERVE * self.time_limit)
        if (root := lp.solve(deadline)) is None:
            return Outcome("limit")
        x = root
        if self.strategy == "slopes":
            x = descent.scale_slopes(x, began + _SLOPE_SHARE * self.time_limit, report)
        x = descent.pump(x) if self.strategy == "pump" else descent.dive(x)
        if len(fractional_columns(x, descent.integer)) == 0:
            return Outcome("limit", x)
        rest = descent.open_part(x, root)
        report(Outcome("running", descent.rounded_and_completed(x, deadline, report)))
        task = Task(rest, max(deadline - time.monotonic(), 0.0), seed=self.seed)
        return Outcome("limit", solve_task(solver, task, report).x if task.time_limit else None)


class _Descent:
    def __init__(self, task: DiveTask, model: Model, lp: "WarmLp", deadline: float) -> None:
        self._task, self._model, self._lp, self._deadline = task, model, lp, deadline
        self._rng = np.random.default_rng(task.seed)
        self.integer = (model.kind & INTEGER).astype(bool)
        self._domain = new_domain(model)

    def dive(self, x: Floats) -> Floats:
        """Fix a batch, propagate, and solve again. A batch that fails is undone and cut down."""
        cost, began = self._model.cost, time.monotonic()
        first = value = float(np.sum(cost * x))
        rounds, most, flipped, leniency = 0, np.inf, False, 1.0
        while len(columns := fractional_columns(x, self.integer)) and leniency <= _MOST_LENIENCY:
            now, rounds = time.monotonic(), rounds + 1
            affordable = (self._deadline - now) * rounds / (now - began + 1e-3)
            if affordable <= 0:
                break
            # Fixing makes other columns fractional, so plan for twice as many.
            size = int(min(max(1, len(columns) / np.clip(affordable / 2, 8, _MOST_ROUNDS)), most))
            batch, wanted = self._choose(x, columns, size, flipped)
            domain = self._domain.copy()
            dead_ends, _ = fix(self._model, domain, batch, wanted, _ENTRIES)
            step = max(_STEP_FACTOR * (value - first), _STEP_SHARE * abs(value), 1e-6)
            ceiling = value + leniency * step if leniency < _MOST_LENIENCY else np.inf
            solved = None if dead_ends else self._solve_within(domain, self._deadline, ceiling)
            if solved is not None:
                x, self._domain, value = solved, domain, float(np.sum(cost * solved))
                most, flipped, leniency = 2 * most, False, 1.0
            elif flipped:
                flipped, leniency = False, 16 * leniency
            else:
                most, flipped = max(1, size // 4), size == 1
        return x

    def scale_slopes(self, x: Floats, until: float, report: Report) -> Floats:
        """Charge each open switch in full for the little that the LP uses of it, and solve again.

        The dynamic slope scaling of Kim and Pardalos (1999). The cheapest switches are then fixed.
        """
        model, switches = self._model, self._task.fixed_charges
        assert switches is not None
        cost, best, least = model.cost.copy(), x, np.inf
        noise = self._rng.uniform(0.9, 1.1, len(x))
        for _ in range(_SLOPE_ROUNDS):
            used = switches & (x > model.lower + 1e-6)
            opened = np.where(used, model.upper, x)
            if (value := float(np.sum(model.cost * opened))) < least:
                best, least = opened, value
                report(Outcome("running", opened))
            slopes = (noise * model.cost)[used] / (x - model.lower)[used].clip(1e-4)
            if np.allclose(slopes, cost[used]):
                break
            cost[used] = slopes
            self._lp.set_costs(cost)
            if (solved := self._lp.solve(until)) is None:
                break
            x = solved
        fix(model, self._domain, np.flatnonzero(switches).astype(np.int32), best, _ENTRIES)
        self._lp.set_costs(model.cost.copy())
        solved = self._solve_within(self._domain, self._deadline)
        return best if solved is None else solved

    def pump(self, x: Floats) -> Floats:
        """Round with propagation, find the LP's nearest point, repeat (Fischetti et al. 2005)."""
        model, integer, seen = self._model, self.integer, set()
        objective = model.cost * np.sqrt(integer.sum()) / (np.linalg.norm(model.cost) or 1)
        while len(columns := fractional_columns(x, integer)):
            target = self._rounded(x, self._domain.copy())
            if (key := hash(target[integer].tobytes())) in seen:  # a cycle: turn the worst round
                away = np.abs(x - target)[columns] * self._rng.random(len(columns))
                turned = columns[np.argsort(-away)[: self._rng.integers(5, 30)]]
                target[turned] += np.sign(x - target)[turned]
            seen.add(key)
            # At a bound, the distance is linear. In between, pull from the side that it is on.
            ends = [target <= model.lower, target >= model.upper]
            objective *= _PUMP_FADING
            self._lp.set_costs(
                objective + integer * np.select(ends, [1, -1], 1e-3 * np.sign(x - target))
            )
            if (solved := self._lp.solve(self._deadline)) is None:
                break
            x = solved
        self._lp.set_costs(model.cost.copy())
        return x

    def open_part(self, x: Floats, root: Floats) -> Milp:
        """The model with the dive's fixings, and the integers on which its two ends agree."""
        milp, domain, nearest = self._model.as_milp(), self._domain, np.rint(x)
        agreed = (np.abs(x - nearest) + np.abs(root - nearest) < 1e-6) | (
            domain.lower == domain.upper
        )
        fixed = agreed & (milp.kind == INTEGER)
        lower, upper = (np.where(fixed, nearest, bound) for bound in (milp.lower, milp.upper))
        return replace(milp, lower=lower, upper=upper)

    def rounded_and_completed(self, x: Floats, deadline: float, report: Report) -> Floats:
        """Round what is left, and solve for the continuous columns. It may still need repair."""
        x = self._rounded(x, self._domain)
        if self.integer.all():
            return x
        report(Outcome("running", x))
        solved = self._solve_within(self._domain, deadline)
        return x if solved is None else solved

    def _choose(self, x: Floats, columns: Ints, size: int, flipped: bool) -> tuple[Ints, Floats]:
        values, task = x[columns], self._task
        if task.strategy == "guided" and task.incumbent is not None:
            targets = np.clip(task.incumbent[columns], np.floor(values), np.ceil(values))
        else:
            targets = np.ceil(values) if task.strategy == "upward" else np.rint(values)
        # Fixed by column, so that a retry picks the same ones, and two dives differ.
        noise = 1 + 0.2 * np.sin(columns * (1.0 + task.seed % 1000))
        first = np.argsort(np.abs(targets - values) * noise, kind="stable")[:size]
        wanted = x.copy()
        wanted[columns] = np.floor(values) + np.ceil(values) - targets if flipped else targets
        return columns[first], wanted

    def _rounded(self, x: Floats, domain: Domain) -> Floats:
        """The surest integers first, but ones before zeros: a one settles its neighbours."""
        columns = np.flatnonzero(self.integer).astype(np.int32)
        order = np.lexsort((np.abs(x - np.rint(x))[columns], np.rint(x[columns]) == 0))
        fix(self._model, domain, columns[order], x, _ENTRIES)
        return np.where(self.integer, np.clip(np.rint(x), domain.lower, domain.upper), x)

    def _solve_within(
        self, domain: Domain, deadline: float, ceiling: float = np.inf
    ) -> Floats | None:
        model, integer = self._model, self.integer
        self._lp.set_bounds(
            np.where(integer, domain.lower, model.lower),
            np.where(integer, domain.upper, model.upper),
        )
        return self._lp.solve(deadline, ceiling)
