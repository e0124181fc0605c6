import contextlib
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

import acpgnn
from acpgnn.kernels.scores import NO_SCORES
from acpgnn.kernels.sweep import Swept, new_walk, new_workspace, sweep
from acpgnn.search.operators.dives import GuidedDive
from acpgnn.search.operators.exact_lp import ExactLp
from acpgnn.search.operators.guided import lp_guided
from acpgnn.search.operators.noisy_sweeps import NoisySweeps
from acpgnn.search.operators.sweeps import SolverShares, Sweeps
from acpgnn.search.parts.weighted import WeightedPasses, lp_chances
from acpgnn.search.state.walk import FollowingWalk
from tests.helpers import is_gone, run_here, started, step_of, wait_for, workers_of


def sweeping(family="network", size=6000):
    state = started(acpgnn.generate(family, size=size), block_solver="tableau")
    state.sweeps = True
    return state


def swept(state, walk, work, weights=lp_chances, seed=0, noise=0.0):
    space, growth = new_workspace(state.model, seed), WeightedPasses(weights).growth(state)
    return sweep(state.model, walk, space, growth, NO_SCORES, 50, 1e6, np.inf, work, noise, 0, seed)


def assert_consistent(state, point):
    assert acpgnn.check(state.problem, point.x).feasible
    np.testing.assert_allclose(point.activity, state.problem.matrix @ point.x, atol=1e-7)


def test_a_sweep_spreads_its_blocks_over_the_model():
    state = sweeping()
    walk, before = new_walk(state.incumbent.point), state.incumbent.value
    result = swept(state, walk, 6e5)
    assert 20 < result.blocks < 100 and (walk.freed_at > 0).sum() > 0.75 * result.freed
    assert result.gain == pytest.approx(before - state.problem.objective(walk.point.x))
    assert result.gain > 0


def test_weights_steer_a_sweep():
    state = sweeping("is")
    walk, favoured = new_walk(state.incumbent.point), np.arange(6000) % 2
    swept(state, walk, 3e5, lambda _: favoured)
    assert favoured[walk.freed_at > 0].mean() > 0.9


@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_threads_whose_blocks_meet_keep_the_walk_feasible(noise):
    state = sweeping("facility", 600)
    walk, before = new_walk(state.incumbent.point), state.incumbent.value
    with ThreadPoolExecutor(4) as threads:
        results = list(
            threads.map(lambda n: swept(state, walk, 3e7, seed=n, noise=noise), range(4))
        )
    assert_consistent(state, walk.point)
    gain = before - state.problem.objective(walk.point.x)
    assert gain > 0 and sum(each.gain for each in results) == pytest.approx(gain)


@pytest.mark.parametrize("work", [6e5, 2e7], ids=["by rows", "as a whole"])
def test_a_walk_and_the_incumbent_take_each_others_gains(work):
    state = sweeping()
    ours, theirs = (FollowingWalk(state.model, state.incumbent) for _ in range(2))
    values = [state.incumbent.value]
    for seed, each in enumerate((theirs, ours)):
        swept(state, each.walk, work, seed=3000 * seed)
    for each in (theirs, ours):
        each.exchange()
        values.append(state.incumbent.value)
    assert values[0] > values[1] > values[2] and np.array_equal(ours.walk.point.x, state.x)
    assert_consistent(state, ours.walk.point)


@pytest.mark.parametrize("best", [25, 400])
def test_the_size_moves_to_where_the_work_gains_most(best):
    state, sweeps = sweeping(), Sweeps(WeightedPasses(lp_chances), 100)
    for _ in range(150):
        job = sweeps.job(state, idle=True)
        size = np.exp(job.trial[0])
        gain = size * np.exp(-(np.log(size / best) ** 2))
        job.swept = Swept(1000, round(1000 * size), 900, 1000, 0, gain, 1000 * size)
        sweeps.absorb(state, job, 0.01)
    assert sweeps.size == pytest.approx(best, rel=0.3)


def test_blocks_that_all_finish_without_a_gain_grow_until_some_do_not_fit():
    state, sweeps = sweeping(), Sweeps(WeightedPasses(lp_chances))
    for _ in range(100):
        job = sweeps.job(state, idle=True)
        size = round(np.exp(job.trial[0]))
        blocks = 1 if size > 1000 else 50
        job.swept = Swept(
            blocks, blocks * size, 0, blocks, size * (size > 1000), 0.0, blocks * size
        )
        sweeps.absorb(state, job, 0.01)
    assert 500 < sweeps.size < 1500


@pytest.mark.parametrize(
    ("gains", "least", "most"), [((1, 0.1), 0.02, 0.08), ((0.1, 1), 0.9, 0.98)]
)
def test_the_solver_that_gains_faster_gets_most_of_the_time(gains, least, most):
    shares, turns = SolverShares(), []
    for job in range(1000):
        turns.append(external := bool(shares.external_is_due(0)))
        shares.add(step_of("limit", gains[external], 0.01, time=job / 100), external)
    assert least < np.mean(turns) < most


def test_a_block_that_a_sweep_cannot_take_goes_to_the_external_solver():
    state = sweeping("is")
    search = lp_guided(state, 1.5, 5.0)
    for _ in range(2):
        run_here(search, state)
    assert state.statistics.blocks["external"] == 1


def test_a_noisy_run_changes_the_incumbent_only_at_its_end():
    state, noisy = sweeping("facility", 1000), NoisySweeps()
    state.stores.descent.add(3.0, 0.5, 1.0)  # or it has no trial
    first, values = state.incumbent.value, []
    while not values or values[-1] == first:
        job = noisy.propose(state)
        noisy.running = 1
        noisy.absorb(state, job, replace(job.run(threading.Event()), seconds=0.01))
        values.append(state.incumbent.value)
        assert noisy.progressed(state, step_of()) == (values[-1] == first)
    assert len(values) > 5 and values[-1] < first
    assert_consistent(state, state.incumbent.point)


def test_a_dives_point_gets_a_run_of_its_own():
    state, noisy = sweeping("facility", 1000), NoisySweeps()
    state.stores.descent.seconds = 1.0
    noisy.propose(state)
    for operator in (ExactLp("simplex"), GuidedDive(5.0)):
        run_here(operator, state)
    fresh = state.stores.fresh
    assert acpgnn.check(state.problem, fresh).feasible
    noisy.propose(state)
    assert state.stores.fresh is None and np.array_equal(noisy._run.walk.point.x, fresh)


def test_a_killed_run_leaves_no_shared_memory_behind():
    def sharing_workers():
        with contextlib.suppress(psutil.Error, OSError):  # workers come and go
            workers = workers_of(psutil.Process(process.pid))
            return [w for w in workers if "memfd:acpgnn" in Path(f"/proc/{w.pid}/maps").read_text()]

    code = "import acpgnn; acpgnn.solve(acpgnn.generate('network', size=30_000), 600, workers=2)"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        try:
            workers = wait_for(sharing_workers)
            assert "/dev/shm" not in Path(f"/proc/{process.pid}/maps").read_text()
        finally:
            process.kill()
    wait_for(lambda: all(is_gone(worker) for worker in workers))  # the file goes with its last user
