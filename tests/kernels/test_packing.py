import threading

import numpy as np
import pytest
from hypothesis import given

import acpgnn
from acpgnn import Problem
from acpgnn.kernels.model import build_model
from acpgnn.kernels.packing.detection import is_packing
from acpgnn.runtime.sweep_schedule import SweepSchedule
from acpgnn.search.state.annealing_models import DETECTORS
from tests.helpers import complemented, optimum, random_cover, seeds, started


def answers(problem, sweeps, seed=0):
    """Of annealing and of message passing, before the merge could repair or refuse them."""
    state, never = started(problem), threading.Event()
    model = DETECTORS["packing"](state.model, state.x, never)
    points = [model.anneal(state.x.copy(), 0.5, SweepSchedule(sweeps, np.inf, never), seed)]
    if model.message_work:
        points.append(model.pass_messages(SweepSchedule(min(sweeps, 60), np.inf, never), seed))
    verdicts = [acpgnn.check(problem, x) for x in points]
    assert all(verdict.feasible for verdict in verdicts)
    return [verdict.objective for verdict in verdicts]


@pytest.mark.parametrize("family", ["auction", "is"])
def test_both_come_within_two_percent_of_the_optimum(family):
    problem = acpgnn.generate(family, size=80, seed=4)
    found = np.max([answers(problem, 2000, seed) for seed in range(3)], axis=0)
    assert len(found) == 2 and (found > 0.98 * optimum(problem)).all()


def test_both_find_the_optimum_of_small_knapsacks_that_greed_misses():
    problem = acpgnn.generate("knapsacks", size=32, seed=5)
    found = np.max([answers(problem, 2000, seed) for seed in range(3)], axis=0)
    assert found == pytest.approx([optimum(problem)] * 2) and started(problem).objective < found[0]


@pytest.mark.parametrize("family", ["auction", "knapsacks"])
def test_messages_beat_annealing_on_large_sparse_models(family):
    annealed, passed = answers(acpgnn.generate(family, size=3000, seed=4), 300)
    assert passed > 1.02 * annealed


def test_messages_that_are_out_of_time_give_their_point_without_the_exchanges():
    problem = acpgnn.generate("is", size=3000, seed=4)
    state, never = started(problem), threading.Event()
    model = DETECTORS["packing"](state.model, state.x, never)

    class FiveSweeps(SweepSchedule):
        """However long they take, so that both runs end with the same beliefs."""

        def __call__(self, most):
            return [(sweep / 5, 1) for sweep in range(5)]

    late, unhurried = (
        acpgnn.check(problem, model.pass_messages(FiveSweeps(5, seconds, never), 0))
        for seconds in (1e-9, np.inf)
    )
    assert late.feasible and 0 < late.objective < unhurried.objective


@given(seeds)
def test_covering_rows_and_mixed_signs_read_as_packing(seed):
    problem = complemented(random_cover(seed))
    assert is_packing(build_model(problem))
    assert min(answers(problem, 50)) >= optimum(problem) - 1e-9


def test_long_rows_are_annealed_but_get_no_messages():
    problem = acpgnn.generate("allocation", size=2000)
    (annealed,) = answers(problem, 500)
    assert annealed > started(problem).objective


def test_fixed_and_oversized_items():
    problem = Problem(
        [5, 9, 1, 2], [[2, 7, 1, 2]], row_upper=5, lower=[1, 0, 0, 0], upper=1, integrality=1,
        maximize=True,
    )  # fmt: skip
    assert min(answers(problem, 20)) == 8


@pytest.mark.parametrize("family", ["maxcut", "facility", "network"])
def test_other_models_are_not_packing(family):
    assert not is_packing(build_model(acpgnn.generate(family, size=200)))
