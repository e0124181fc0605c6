import contextlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil

import acpgnn
from acpgnn.search.operators.sweep import Sweep
from acpgnn.search.state.shared_memory import mapped_incumbent
from acpgnn.solvers.base import Outcome
from tests.helpers import is_gone, run_here, started, wait_for, workers_of


def sweep_on(size=6000, clusters=False):
    return Sweep("", "highs", 5.0, clusters), started(acpgnn.generate("network", size=size))


def test_one_pass_covers_the_model_and_the_next_returns_to_what_changed():
    sweep, state = sweep_on()
    state.incumbent.offer_block = lambda *_: None  # so that nothing changes by itself
    sweep.learn = lambda *_: None
    covered = np.zeros(state.problem.num_columns, bool)
    while not covered[state.columns.decisions].all():
        covered[run_here(sweep, state).block] = True
    while len(sweep._seeds) > 20:
        run_here(sweep, state)
    moved = state.columns.decisions[1234]
    state.incumbent.point.x[moved] = 1
    sweep._seeds = sweep._seeds[:0]
    assert sweep.propose(state).task.seeds[0] == moved
    assert len(sweep._seeds) < 20


def test_workers_see_the_incumbent_as_it_is_now():
    sweep, state = sweep_on(1000)
    view, first = mapped_incumbent(state.shared.incumbent), state.incumbent.value
    for _ in range(10):
        run_here(sweep, state)
    assert state.incumbent.value < first and np.array_equal(view.point.x, state.x)
    np.testing.assert_allclose(view.point.activity, state.model.matrix @ state.x, atol=1e-9)


def test_a_block_keeps_clear_of_one_under_way_and_a_lost_one_is_freed():
    for clusters in (False, True):
        sweep, state = sweep_on(1000, clusters)
        free = mapped_incumbent(state.shared.incumbent).free
        taken = np.arange(0, len(free), 3)
        free[taken] = False
        assert not np.isin(run_here(sweep, state).block, taken).any()
        sweep.absorb(state, sweep.propose(state), Outcome("killed"))
        assert np.array_equal(free, state.columns.movable)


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
