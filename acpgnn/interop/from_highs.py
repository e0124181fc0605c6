"""A highspy `Highs` object, or its `HighsModel` or `HighsLp`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from acpgnn.errors import InputError
from acpgnn.interop.converted import Converted, assembled, refusal

_KINDS = {"kInteger": 1, "kSemiContinuous": 2, "kSemiInteger": 3}  # an implied integer is none


def convert(model: Any) -> Converted:
    if hasattr(model, "getModel"):
        if model.getNumLinearObjectives():
            raise refusal("multiple objectives")
        model = model.getModel()
    if hasattr(model, "hessian_") and np.any(model.hessian_.value_):
        raise refusal("quadratic objectives")
    lp = getattr(model, "lp_", model)
    return assembled(
        _padded(lp.col_names_, lp.num_col_),
        _padded(lp.row_names_, lp.num_row_),
        np.array(lp.col_cost_),
        _matrix(lp),
        lp.row_lower_,
        lp.row_upper_,
        lower=lp.col_lower_,
        upper=lp.col_upper_,
        integrality=[_KINDS.get(kind.name, 0) for kind in lp.integrality_] or 0,
        maximize=lp.sense_.name == "kMaximize",
        offset=lp.offset_,
        name=lp.model_name_,
    )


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
