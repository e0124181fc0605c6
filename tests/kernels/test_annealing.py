import threading

import numpy as np
import pytest
from hypothesis import given

import acpgnn
from acpgnn import Problem
from acpgnn.kernels.annealing.core import build_clause_core
from acpgnn.kernels.annealing.sweeps import anneal
from acpgnn.runtime.sweep_schedule import SweepSchedule
from tests.helpers import brute_force, random_cover, seeds, started

NEVER = threading.Event()


def annealed(problem, sweeps=3000, seed=0):
    """The annealer's own answer, before the merge could repair or refuse it."""
    state = started(problem)
    x = state.x.copy()
    clause_core = build_clause_core(state.model, state.incumbent.point.x, NEVER)
    if clause_core is None:
        return None
    x[clause_core.columns] = anneal(clause_core, x, 1.0, SweepSchedule(sweeps, np.inf, NEVER), seed)
    return acpgnn.check(problem, x)


@pytest.mark.parametrize("family", ["is", "mvc", "maxcut", "sc"])
def test_it_reaches_the_optimum_whatever_the_row_scaling(family):
    plain = acpgnn.generate(family, size=20 if family == "maxcut" else 60)
    scale = 10 ** np.random.default_rng(0).uniform(-3, 6, plain.num_rows)
    scaled = Problem(
        plain.cost, plain.matrix * -scale[:, None], -plain.row_upper * scale,
        -plain.row_lower * scale, upper=1, integrality=1, maximize=plain.maximize,
    )  # fmt: skip
    verdicts = [annealed(scaled, seed=seed) for seed in range(10)]
    assert all(verdict.feasible for verdict in verdicts)
    best = (max if plain.maximize else min)(verdict.objective for verdict in verdicts)
    assert best == pytest.approx(acpgnn.solve(plain, method="solver").objective)


@given(seeds)
def test_any_covering_coefficients_give_a_feasible_optimum(seed):
    problem = random_cover(seed)
    verdicts = [annealed(problem, 300, run) for run in range(10)]  # one run may miss
    assert all(verdict.feasible for verdict in verdicts)
    assert min(verdict.objective for verdict in verdicts) == pytest.approx(brute_force(problem))


def test_it_steps_aside_on_knapsack_rows():
    assert annealed(acpgnn.generate("allocation", size=500)) is None
