"""No false status, objective or bound on random models with hostile numbers.

The long mode: ACPGNN_HARD_MODELS=100 pytest tests/test_hard_numbers.py
"""

import os
from itertools import product

import pytest

import acpgnn
from acpgnn.solvers import MIP_SOLVERS
from tests.hard_numbers import falsehood, hard_problem

MODELS = int(os.environ.get("ACPGNN_HARD_MODELS", 3))  # for each setting, and others for each
SETTINGS = list(product(MIP_SOLVERS, (1, 2), (True, False)))
SETTINGS += [("cp-sat", 1, False), ("presolve", 2, False)]


@pytest.mark.parametrize(("solver", "workers", "exact"), SETTINGS)
def test_nothing_false_is_reported(request, solver, workers, exact):
    if not exact:
        request.getfixturevalue("floats_only")
    first, results = 100_000 * (1 + SETTINGS.index((solver, workers, exact))), {}
    if solver == "presolve":
        solver = "highs"
        request.getfixturevalue("presolving")
    for seed in range(first, first + MODELS):
        problem = hard_problem(seed)
        result = acpgnn.solve(
            problem, 30 if exact else 3, solver=solver, workers=workers, seed=seed
        )
        results[seed] = result.status, falsehood(problem, result)
    print(solver, workers, exact, [status for status, _ in results.values()])
    assert {seed: wrong for seed, (_, wrong) in results.items() if wrong} == {}
    if exact:  # so that saying nothing does not pass
        assert not {"feasible", "unknown"} & {status for status, _ in results.values()}
