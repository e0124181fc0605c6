"""The LP as the network sees it, in training and wherever the search has no LP to offer."""

import threading
import time
from collections.abc import Iterator

import numpy as np

from acpgnn.kernels.model import Model
from acpgnn.search.lp.pdhg import MODERATE_ERROR, HostBackend, Pdhg
from acpgnn.search.state.prediction import LpView

_ROUGH, _MODERATE = 200, 1500  # iterations
_STRIDE = 50


def lp_views(
    model: Model, seconds: float, enough: float = 0.0, most: int = _MODERATE
) -> Iterator[LpView]:
    """A rough one and a moderately accurate one, in about `seconds` at most.

    An LP that diverges gives none.
    """
    until = time.monotonic() + seconds
    solver, never = Pdhg(model, HostBackend()), threading.Event()
    for iterations in (_ROUGH, most):
        with np.errstate(all="ignore"):
            while True:
                solver.advance(_STRIDE, never)
                over = solver.iterations >= iterations or time.monotonic() > until
                if over or solver.iterations % _ROUGH == 0:
                    x, reduced_cost, _, error = solver.estimate()
                    if over or not error > enough:
                        break
        if np.isfinite(error) and solver.iterations >= _ROUGH:  # a rougher one is worse than none
            yield LpView(x, reduced_cost, solver.duals())


def best_lp_view(model: Model, seconds: float, most: int = _MODERATE) -> LpView | None:
    return [None, *lp_views(model, seconds, MODERATE_ERROR, most)][-1] if seconds > 0 else None
