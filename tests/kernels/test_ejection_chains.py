import threading

import numpy as np
import pytest
from hypothesis import given

import acpgnn
from acpgnn import Problem
from acpgnn.kernels.ejection_chains.index import link
from acpgnn.kernels.ejection_chains.search import anneal
from acpgnn.runtime.sweep_schedule import SweepSchedule
from tests.helpers import optimum, random_problem, seeds, started


def annealed(problem, x=None, temperature=0.0, sweeps=20):
    """The chains' own answer, before the merge could repair or refuse it."""
    state = started(problem, x)
    schedule = SweepSchedule(sweeps, np.inf, threading.Event())
    found = anneal(state.model, link(state.model), state.x.copy(), temperature, schedule, 0).x
    verdict = acpgnn.check(problem, found)
    assert verdict.feasible, verdict.violations
    return verdict.objective


@given(seeds)
def test_any_kind_of_row_and_column_stays_feasible(seed):
    problem, x = random_problem(seed, columns=20, rows=12)
    if len(link(started(problem, x).model).starts):
        assert np.isfinite(annealed(problem, x, 3.0, 2))


def test_two_items_trade_places_where_neither_can_move_alone():
    once, room = np.kron(np.eye(2), np.ones(2)), np.tile(np.eye(2), 2)
    problem = Problem(
        [5, 1, 1, 5], np.vstack([once, room]), [1, 1, -np.inf, -np.inf], 1, upper=1, integrality=1
    )
    assert annealed(problem, np.array([1.0, 0, 0, 1]), sweeps=1) == 2


def test_a_decision_is_carried_through_the_columns_that_it_defines():
    """y opens z = 3 y, which lowers the shortfall in z + shortfall >= 4."""
    problem = Problem(
        [1, 0, 2], [[3, -1, 0], [0, 1, 1]], [0, 4], [0, np.inf], upper=[1, 9, 9],
        integrality=[1, 0, 0],
    )  # fmt: skip
    assert annealed(problem, np.array([0.0, 0, 4]), sweeps=1) == 3


def test_heat_takes_facility_location_near_its_optimum():
    problem = acpgnn.generate("facility", size=300, seed=3)
    assert annealed(problem, temperature=600, sweeps=150) == pytest.approx(optimum(problem), 0.03)
