import threading

import numpy as np
import pytest

import acpgnn
from acpgnn import Problem
from acpgnn.kernels.model import build_model
from acpgnn.kernels.propagation import hold, new_domain
from acpgnn.kernels.scheduling.detection import detect_jobs
from acpgnn.kernels.scheduling.placing import new_room, place
from acpgnn.kernels.scheduling.rebuilding import SIZES, Builder, ScheduleSearch, value_of
from acpgnn.runtime.sweep_schedule import SweepSchedule
from tests.helpers import job_shop, optimum


def steps(count):
    return SweepSchedule(count, np.inf, threading.Event())


def one_machine(lengths, lower, upper, whole=True):
    """Each pair has one ranged row, whose binary chooses the side that binds."""
    count, big = len(lengths), 1000
    first, second = np.triu_indices(count, 1)
    pairs, lengths = len(first), np.asarray(lengths)
    times = np.eye(count)[second] - np.eye(count)[first]
    return Problem(
        [1] * count + [0] * pairs,
        np.hstack([times, big * np.eye(pairs)]),
        lengths[first],
        big - lengths[second],
        lower=[*lower] + [0] * pairs,
        upper=[*upper] + [1] * pairs,
        integrality=[int(whole)] * count + [1] * pairs,
    )


@pytest.mark.parametrize("tardiness", [False, True])
def test_the_jobs_are_found_and_the_makespan_joins_none(tardiness):
    jobs = detect_jobs(build_model(job_shop(6, 3, tardiness))).jobs
    assert [list(job) for job in jobs] == np.arange(18).reshape(6, 3).tolist()


@pytest.mark.parametrize("family", ["is", "facility", "network", "load_balancing"])
def test_other_models_have_no_timetable(family):
    assert detect_jobs(build_model(acpgnn.generate(family, size=220))) is None


def test_a_binary_that_only_switches_a_row_on_chooses_no_order():
    both = one_machine([3, 4, 5], [0] * 3, [50] * 3)
    one_side = Problem(
        [1, 1, 1, 0, 0, 0], both.matrix, both.row_lower, upper=both.upper, integrality=1
    )
    assert detect_jobs(build_model(both)) is not None
    assert detect_jobs(build_model(one_side)) is None


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_a_job_takes_the_earliest_gap_that_is_long_enough(seed, whole):
    rng = np.random.default_rng(seed)
    lengths, release = rng.integers(2, 9, 6), rng.integers(10)
    starts = np.cumsum(lengths[:5] + rng.integers(0, 9, 5)) - lengths[:5]
    model = build_model(one_machine(lengths, [0] * 5 + [release], [200] * 6, whole))
    domain, columns = new_domain(model), np.arange(6, dtype=np.int32)
    assert hold(model, domain, columns[:5], starts.astype(float))
    assert place(model, domain, detect_jobs(model).switch_entry, columns[5:], new_room(model))
    free = [
        time
        for time in range(release, 200)
        if ((time + lengths[5] <= starts) | (time >= starts + lengths[:5])).all()
    ]
    assert domain.lower[5] == pytest.approx(free[0])


def test_construction_brings_forward_a_job_that_would_miss_its_deadline():
    """The last to be released fits only if it is placed before the first two."""
    problem = one_machine([5, 5, 5, 5], [0, 0, 0, 1], [40, 40, 40, 7])
    model = build_model(problem)
    x = Builder(model, detect_jobs(model), 0).construct([0, 1, 2, 3], steps(200))
    assert acpgnn.check(problem, x).feasible


def test_jobs_that_cannot_all_fit_give_no_schedule():
    model = build_model(one_machine([5, 5, 5], [0] * 3, [9] * 3))
    assert Builder(model, detect_jobs(model), 0).construct([0, 1, 2], steps(200)) is None


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("tardiness", [False, True])
def test_reinsertion_reaches_the_optimum_of_a_small_shop(tardiness, whole):
    problem = job_shop(6, 3, tardiness, whole, seed=1)
    model = build_model(problem)
    builder = Builder(model, detect_jobs(model), 0)
    first = builder.construct(builder.by_release(), steps(50))
    assert acpgnn.check(problem, first).objective > optimum(problem) + 1
    walk = ScheduleSearch(first, value_of(model, first))
    builder.improve(walk, np.ones(len(SIZES)), lambda _: [(0.0, 1)] * 1500)
    verdict = acpgnn.check(problem, walk.best)
    assert verdict.feasible and verdict.objective == pytest.approx(optimum(problem), abs=0.01)


def test_a_walk_may_climb_back_only_for_a_while_and_keeps_its_best():
    walk = ScheduleSearch(np.array([0.0]), 10.0)
    for value in (5.0, 8.0, 11.0):
        walk.consider(np.array([value]), value)
    assert (walk.value, walk.least, walk.best[0]) == (8, 5, 5)
    for value in [6.0] * 200 + [7.0]:
        walk.consider(np.array([value]), value)
    assert walk.value == 6
