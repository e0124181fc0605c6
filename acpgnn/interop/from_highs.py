"""A highspy `Highs` object, or its `HighsModel` or `HighsLp`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from acpgnn.errors import InputError
from acpgnn.interop.converted import Converted, assembled, lazy_refusal, refusal
from acpgnn.model.arrays import SEMI_CONTINUOUS

# HiGHS holds an implicit integer to whole values too.
_KINDS = {"kInteger": 1, "kImplicitInteger": 1, "kSemiContinuous": 2, "kSemiInteger": 3}
_FEASIBLE = 2  # kSolutionStatusFeasible


def convert(model: Any) -> Converted:
    objective, starts, limit, is_relaxed = None, [], np.inf, False
    if hasattr(model, "getModel"):
        objective, starts = _added_objective(model), _starts(model)
        limit, is_relaxed = _settings(model)
        model = model.getModel()
    if hasattr(model, "hessian_") and np.any(model.hessian_.value_):
        raise refusal("quadratic objectives")
    lp = getattr(model, "lp_", model)
    stated = np.array(lp.col_cost_), lp.offset_, lp.sense_.name == "kMaximize"
    cost, offset, maximize = objective or stated
    kinds = np.array([_KINDS.get(kind.name, 0) for kind in lp.integrality_] or 0)
    lower, upper = np.array(lp.col_lower_), np.array(lp.col_upper_)
    if is_relaxed:
        lower = np.where(kinds >= SEMI_CONTINUOUS, np.minimum(lower, 0), lower)
        kinds = np.zeros_like(kinds)
    return assembled(
        _padded(lp.col_names_, lp.num_col_),
        _padded(lp.row_names_, lp.num_row_),
        cost,
        _matrix(lp),
        lp.row_lower_,
        lp.row_upper_,
        lower=lower,
        upper=upper,
        integrality=kinds,
        maximize=maximize,
        offset=offset,
        name=lp.model_name_,
        starts=starts,
        objective_limit=-limit if maximize else limit,  # it bounds the minimised objective
    )


def _starts(highs: Any) -> list[list[float]]:
    """From `setSolution`, `readSolution` or its own last run, unless that found no solution."""
    solution, has_run = highs.getSolution(), highs.getModelStatus().name != "kNotset"
    failed = has_run and highs.getInfo().primal_solution_status != _FEASIBLE
    fits = solution.value_valid and len(solution.col_value) == highs.getNumCol()
    return [solution.col_value] if fits and not failed else []


def _added_objective(highs: Any) -> tuple[Any, float, bool] | None:
    """One from `addLinearObjective` takes the place of the costs. Its weight gives the sense."""
    if (count := highs.getNumLinearObjectives()) > 1:
        raise refusal("multiple objectives")
    if count == 0:
        return None
    added = highs.getLinearObjective(0)
    size = abs(added.weight)
    return size * np.array(added.coefficients), size * added.offset, added.weight < 0


def _settings(highs: Any) -> tuple[float, bool]:
    """Its objective_bound, and whether it asks for the LP relaxation."""
    if getattr(getattr(highs, "cbMipDefineLazyConstraints", None), "callbacks", None):
        raise lazy_refusal("the highspy model has a callback for lazy constraints")
    options = highs.getOptions()
    return options.objective_bound, options.solve_relaxation


def _matrix(lp: Any) -> Any:
    given, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
    values = np.array(given.value_, float)
    if len(values) == 0:
        return sp.csr_array(shape)
    layout = sp.csc_array if given.format_.name == "kColwise" else sp.csr_array
    try:  # a `HighsLp` is filled in by hand, and nothing has checked it
        matrix = layout((values, np.array(given.index_), np.array(given.start_)), shape=shape)
        matrix.check_format()
    except ValueError as error:
        raise InputError(f"the highspy model's matrix is inconsistent: {error}") from error
    return matrix


def _padded(names: list[str], count: int) -> list[str]:
    return [*names, *[""] * (count - len(names))]
