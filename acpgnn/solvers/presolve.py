"""HiGHS's presolve, in a worker that stays to carry the reduced model's solutions back."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acpgnn.model.arrays import Floats, Ints
from acpgnn.solvers.base import Mailbox, Milp, Outcome, Report, Solver, Task
from acpgnn.solvers.driver import completed
from acpgnn.solvers.numerics.lifting import with_switched_capacities
from acpgnn.solvers.numerics.points import holds, snapped
from acpgnn.solvers.numerics.risk import risk_of
from acpgnn.solvers.numerics.scaling import Scaled, extremes, scaled

# Searching a copy costs memory, and a round trip for each solution. This is an estimate of when
# that pays: of eight models tried, presolve left either under 70% or over 95%.
_MOST_LEFT = 0.85
# A quarter of the full one's time or less. Older versions ignore the mode; the rules that are
# switched off are probing and enumeration.
_LIGHT = {"presolve_mode": 2, "presolve_rule_off": 2**15 + 2**16}
_FULL_FACTOR = 4
_COMPLETION_SECONDS = 5.0


@dataclass(frozen=True, kw_only=True)
class Reduced(Outcome):
    """A point y of `milp` costs `constant` more in the model.

    The model's x becomes `(x[kept] - shift) / factor`. That is only a guess at a solution, since
    presolve also merges columns and removes solutions.
    """

    milp: Milp
    constant: float
    kept: Ints
    shift: Floats
    factor: Floats


@dataclass(frozen=True)
class PresolveTask:
    """Reports `Reduced` and waits; then answers each point of that model with one of the model."""

    milp: Milp
    seconds: float  # after these, HiGHS keeps what it has reduced so far
    time_limit: float = np.inf

    def run(self, solver: Solver, report: Report, mailbox: Mailbox) -> Outcome:
        began, lifted = time.monotonic(), with_switched_capacities(self.milp)
        form = scaled(lifted)
        highs = _presolved(form.milp, self.seconds, _LIGHT)
        spent = time.monotonic() - began
        if highs is not None and (1 + _FULL_FACTOR) * spent < self.seconds:
            highs = _presolved(form.milp, self.seconds - spent, {}) or highs
        if highs is None:
            return Outcome("skipped")
        task, lp = Task(self.milp, np.inf), highs.getPresolvedLp()
        if lp.num_col_ == 0:
            return Outcome("limit", completed(task, _postsolved(highs, form, np.zeros(0))))
        milp = _as_milp(lp, form.cost_scale)
        if lifted is self.milp and _size(milp) > _MOST_LEFT * _size(self.milp):
            return Outcome("skipped")
        report(_in_units_of(lifted, _described(highs, form, lp, milp), _numbers(lp.row_names_)))
        while True:
            y = mailbox.wait()
            x = _postsolved(highs, form, y)
            repaired = None if x is None else snapped(self.milp, x)
            # It is no block, so all of the rule's allowance is its own.
            if repaired is None or not holds(self.milp, repaired, share=1.0):
                repaired = completed(task, x, _COMPLETION_SECONDS)
            fault = "a postsolved point breaks a row" if repaired is None else ""
            report(Outcome("running", x if repaired is None else repaired, message=fault))


def _presolved(milp: Milp, seconds: float, options: dict[str, int]) -> Any:
    """None if it has no reduced model. A verdict on the way is left to the solvers to repeat."""
    from acpgnn.solvers.highs import loaded

    highs = loaded(Task(milp, seconds))
    if highs is None:
        return None
    for name, value in options.items():
        highs.setOptionValue(name, value)
    for column in range(len(milp.cost)):  # only names tell which columns and rows it keeps
        highs.passColName(column, str(column))
    for row in range(len(milp.row_lower)):
        highs.passRowName(row, str(row))
    highs.presolve()
    reduced = highs.getModelPresolveStatus().name in ("kReduced", "kReducedToEmpty", "kTimeout")
    return highs if reduced else None


def _postsolved(highs: Any, form: Scaled, y: Floats) -> Floats | None:
    from acpgnn.solvers.highs import as_solution

    highs.postsolve(as_solution(y))  # its status is a warning even when all is well
    x = np.array(highs.getSolution().col_value)
    return form.restored(Outcome("running", x)).x if len(x) == len(form.milp.cost) else None


def _described(highs: Any, form: Scaled, lp: Any, milp: Milp) -> Reduced:
    """HiGHS shifts and scales columns without telling how, so two points are sent through."""
    kept = _numbers(lp.col_names_)
    first = np.clip(0, milp.lower, milp.upper)
    second = np.clip(np.where(first < milp.upper, first + 1, first - 1), milp.lower, milp.upper)
    ends = [_postsolved(highs, form, y) for y in (first, second)]
    if ends[0] is None or ends[1] is None or len(kept) != len(first):
        raise ValueError("its postsolve gives no point of the model")
    with np.errstate(all="ignore"):
        factor = (ends[1] - ends[0])[kept] / (second - first)
    factor[~np.isfinite(factor) | (factor == 0)] = 1.0
    return Reduced(
        "waiting",
        risk=risk_of(form),
        milp=milp,
        constant=lp.offset_ / form.cost_scale + form.constant,
        kept=kept,
        shift=ends[0][kept] - factor * first,
        factor=factor,
    )


def _numbers(names: list[str]) -> Ints:
    return np.array([int(name) if name.isdecimal() else 0 for name in names], np.int32)


def _in_units_of(model: Milp, reduced: Reduced, kept_rows: Ints) -> Reduced:
    """Undo the shrinking of rows with continuous columns.

    Otherwise a point could pass the reduced model's check, and miss the model's by that factor.
    """
    milp, width = reduced.milp, len(model.row_lower)
    if len(kept_rows) != len(milp.row_lower):
        return reduced
    _, before, after = np.intersect1d(
        model.entry_column.astype(np.int64) * width + model.entry_row,
        reduced.kept[milp.entry_column].astype(np.int64) * width + kept_rows[milp.entry_row],
        return_indices=True,
    )
    column = milp.entry_column[after]
    ratio = np.abs(model.entry_value[before] * reduced.factor[column] / milp.entry_value[after])
    loose = ~milp.integer[column]  # an integer's entry may also have been tightened
    least, _ = extremes(ratio[loose], milp.entry_row[after][loose], len(kept_rows))
    scale = np.exp2(np.rint(np.log2(np.maximum(least, 1))))
    milp = replace(
        milp,
        entry_value=milp.entry_value * scale[milp.entry_row],
        row_lower=milp.row_lower * scale,
        row_upper=milp.row_upper * scale,
    )
    return replace(reduced, milp=milp)


def _as_milp(lp: Any, cost_scale: float) -> Milp:
    # Implied integers (type 4) stay continuous, as they were.
    integer = [kind.value == 1 for kind in lp.integrality_] or [False] * lp.num_col_
    matrix = lp.a_matrix_
    return Milp(
        np.array(lp.col_cost_) / cost_scale,
        np.array(lp.col_lower_),
        np.array(lp.col_upper_),
        np.array(integer, np.uint8),
        np.array(matrix.start_, np.int32),
        np.array(matrix.index_, np.int32),
        np.array(matrix.value_, float),
        np.array(lp.row_lower_, float),
        np.array(lp.row_upper_, float),
    )


def _size(milp: Milp) -> int:
    return len(milp.cost) + len(milp.row_lower) + len(milp.entry_row)
