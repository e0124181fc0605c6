"""The CUDA kernel without a GPU: beside the CPU's solver, watched for races, and compiled."""

import json
import os
import re
import subprocess
import sys
from importlib.metadata import files
from types import SimpleNamespace

import numpy as np
import pytest

import acpgnn
from acpgnn import Problem
from acpgnn.batches.given import solve_together
from acpgnn.kernels.gpu import batch
from acpgnn.kernels.model import build_model
from acpgnn.kernels.point import point_at
from acpgnn.kernels.sweep import new_workspace
from acpgnn.kernels.tableau.space import FINISHED, UNFINISHED
from acpgnn.search.parts.weighted import WeightedGrowth
from tests import watched_threads
from tests.helpers import market_split, random_problem, started
from tests.kernels.test_tableau import DISGUISES, solved
from tests.watched_threads import solve_watched


def on_gpu(solve, problem, x, columns=None, budget=1e8):
    """As `solved`."""
    model = build_model(problem)
    columns = np.arange(len(x), dtype=np.int32) if columns is None else columns
    point = point_at(model, x)
    (answer,) = solve_together(solve, model, point, new_workspace(model, 0), [columns], budget)
    if answer is None:
        return None
    point.x[columns] = np.where(np.isnan(answer.x), point.x[columns], answer.x)
    return answer.ending, point.x, answer.work


def compared(solve, seeds):
    """For each block of each kind: both endings, both objectives, and whether the GPU's holds."""
    for disguise in DISGUISES:
        for seed in seeds:
            problem, x = disguise(*random_problem(seed, 24, 16), np.random.default_rng(seed))
            (ours, found, _), (theirs, expected, _) = on_gpu(solve, problem, x), solved(problem, x)
            objectives = problem.objective(found), problem.objective(expected)
            yield ours, theirs, *objectives, acpgnn.check(problem, found).feasible


def assert_alike(rows):
    ours, theirs, found, expected, feasible = np.array(rows).T
    finished = (ours == FINISHED) & (theirs == FINISHED)
    assert feasible.all() and finished.mean() >= 0.9
    np.testing.assert_allclose(found[finished], expected[finished], atol=1e-5, rtol=0)


def test_in_numbas_simulator_it_has_the_cpus_objective_on_blocks_of_every_kind():
    code = (
        "import json; from acpgnn.kernels.gpu.launch import SIMULATED, Stream; assert SIMULATED;"
        "from tests.kernels.test_gpu import compared;"
        "print(json.dumps(list(compared(Stream().solve, range(2)))))"
    )
    environment = os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment)
    assert_alike(json.loads(output))


def test_its_threads_never_race_on_many_more():
    assert_alike(list(compared(solve_watched, range(2, 14))))


def test_the_watch_finds_a_missing_barrier(monkeypatch):
    monkeypatch.setattr("acpgnn.kernels.gpu.simplex.sync", lambda: None)
    with pytest.raises(AssertionError, match="a race"):
        list(compared(solve_watched, range(5)))


@pytest.mark.parametrize(("family", "k"), [("auction", 12), ("facility", 20), ("network", 14)])
def test_grown_blocks_take_the_cpus_work_too(family, k, monkeypatch):
    """With a whole warp, and with their cells in global memory."""
    state = started(acpgnn.generate(family, size=1000))
    problem, blocks = state.problem, map(np.sort, WeightedGrowth().split(state, k))
    block = next(each for each in blocks if (solved(problem, state.x, each)[1] != state.x).any())
    monkeypatch.setattr(batch, "SHARED_NUMBERS", 0)
    ending, found, work = on_gpu(lambda one: solve_watched(one, 32), problem, state.x, block)
    _, expected, usual = solved(problem, state.x, block)
    assert ending == FINISHED and work == pytest.approx(usual, rel=0.2)
    assert problem.objective(found) == pytest.approx(problem.objective(expected))


def test_the_budget_ends_a_search():
    ending, _, work = on_gpu(solve_watched, *market_split(), budget=5e4)
    assert ending == UNFINISHED and 5e4 <= work < 6e4


def test_a_ray_gives_a_solution_and_no_claim():
    problem = Problem([-1, 0], [[1, -1]], row_upper=3, integrality=[1, 0])
    ending, found, _ = on_gpu(solve_watched, problem, np.zeros(2))
    assert ending == UNFINISHED and acpgnn.check(problem, found).feasible and found[0] > 1000


def test_a_block_that_does_not_fit_is_left_to_the_cpu():
    tall = Problem(-np.ones(300), np.eye(300) + np.eye(300, k=1), row_upper=1.5, upper=1)
    assert on_gpu(solve_watched, tall, np.zeros(300)) is None
    assert solved(tall, np.zeros(300))[0] == FINISHED


@pytest.mark.parametrize("capability", [(8, 6), (9, 0)])
def test_it_compiles_and_three_thread_blocks_fit_a_3090s_multiprocessor(
    capability, tmp_path, monkeypatch
):
    from numba import cuda

    from acpgnn.kernels.gpu.launch import SIGNATURE

    gpu = SimpleNamespace(compute_capability=capability)  # the routines ask the driver for it
    monkeypatch.setattr("numba.cuda.dispatcher.get_current_device", lambda: gpu)
    source = watched_threads.team.kernel_source(watched_threads.solve_block)
    ptx, _ = cuda.compile_ptx(source, SIGNATURE, cc=capability)
    (tmp_path / "kernel.ptx").write_text(ptx)
    (ptxas,) = (file.locate() for file in files("nvidia-cuda-nvcc") if file.name == "ptxas")
    command = [ptxas, "--verbose", "--gpu-name", "sm_{}{}".format(*capability), "kernel.ptx"]
    report = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, check=True
    ).stderr
    shared = int(re.search(r"(\d+) bytes smem", report)[1])
    assert 3 * (shared + 1024) <= 100 * 1024  # the driver keeps a kilobyte for each
    assert " 0 bytes spill stores" in report
