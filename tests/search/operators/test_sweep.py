import contextlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import acpgnn
from acpgnn.search.operators.sweep import Sweep
from acpgnn.search.parts.choices import RandomChoice
from acpgnn.search.parts.k_rules import FixedK
from acpgnn.search.parts.weighted import WeightedPasses, lp_chances
from acpgnn.search.state.shared_memory import mapped_incumbent
from acpgnn.solvers.base import Outcome
from tests.helpers import is_gone, run_here, started, wait_for, workers_of


def sweep_on(size=6000, clusters=False):
    state = started(acpgnn.generate("network", size=size))
    parts = WeightedPasses(lp_chances), RandomChoice(), FixedK()
    return Sweep("", *parts, size / 120, 5.0, clusters=clusters), state


@pytest.mark.parametrize("clusters", [False, True])
def test_each_block_begins_outside_the_earlier_ones_of_its_pass(clusters):
    sweep, state = sweep_on(clusters=clusters)
    covered = np.zeros(state.problem.num_columns, bool)
    for _ in range(25):
        block = run_here(sweep, state).block
        assert not covered[block[0]]
        covered[block] = True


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
