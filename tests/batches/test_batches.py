"""Batches on numba's simulator, from a sweep up to a solve, and what becomes of a faulty GPU."""

import threading
from concurrent.futures import Future
from contextlib import closing
from unittest import mock

import numpy as np
import pytest

import acpgnn
from acpgnn import InputError
from acpgnn.batches import pool
from acpgnn.batches.pool import GpuPool, Ticket, gpus_for_run, gpus_named
from acpgnn.batches.sweeps import BatchedSweep, Terms, batch_size
from acpgnn.env import LNSEnv
from acpgnn.errors import MissingExtraError
from acpgnn.kernels.gpu.batch import IN_ANSWER, IN_FREED, PLACES, new_batch, span
from acpgnn.kernels.gpu.sweep import fill_batch
from acpgnn.kernels.scores import NO_SCORES
from acpgnn.kernels.sweep import new_walk, new_workspace
from acpgnn.learning.training.config import DataEntry
from acpgnn.learning.training.device_check import compare_block_solvers
from acpgnn.search.parts.weighted import WeightedPasses, lp_chances
from acpgnn.search.priced.relaxed import RelaxedModel
from acpgnn.search.priced.run import PricedRuns
from acpgnn.search.state import State
from tests.helpers import started

# What a worker's launches do once its self-test has begun: `real` for so many, and then `code`.
_FAULTY = """
import itertools, os, time
import acpgnn.batches.worker as worker
main, calls = worker.main, itertools.count()

def faulty_main(descriptor, gpu):
    from acpgnn.kernels.gpu.launch import Stream
    real = Stream.solve
    def solve(stream, launch):
        if next(calls) >= {after} and gpu == "0":
            {code}
        return real(stream, launch)
    Stream.solve = solve
    main(descriptor, gpu)

worker.main = faulty_main
"""


@pytest.fixture(autouse=True)
def simulator(monkeypatch):
    monkeypatch.setenv("NUMBA_ENABLE_CUDASIM", "1")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(pool, "visible_gpus", list)


@pytest.fixture
def two_gpus(monkeypatch):
    monkeypatch.setattr(pool, "visible_gpus", lambda: ["0", "1"])


@pytest.fixture
def faulty(in_new_processes):
    return lambda after, code: in_new_processes(_FAULTY.format(after=after, code=code))


@pytest.fixture(scope="module")
def problem():
    return acpgnn.generate("facility", size=1000)


def parts_of_a_sweep(problem):
    state = started(problem)
    growth = WeightedPasses(lp_chances).growth(state)._replace(allowed=state.columns.vacant)
    walk, space = new_walk(state.incumbent.point), new_workspace(state.model, 0)
    return state, (state.model, walk, space, growth, NO_SCORES)


def swept_by(gpus, problem, seconds=0.02):
    """It checks what must hold after any sweep."""
    state, parts = parts_of_a_sweep(problem)
    terms = Terms(25, 2e4, np.inf, 0.0, 0.0)
    sweep = BatchedSweep(gpus, *parts, terms, np.random.default_rng(0))
    sweep.run(4, seconds, threading.Event())
    x = sweep.walk.point.x
    assert acpgnn.check(problem, x).feasible and state.columns.vacant.all()
    assert problem.objective(x) == pytest.approx(state.objective - sweep.swept.gain)
    return sweep.swept


def opened(required=True):
    gpus = GpuPool("auto", required)
    gpus.start()
    return closing(gpus)


class Answering:
    """Stands in for a pool, and answers at once, so that no block is the CPU's own."""

    def __init__(self, solve, batches=3):
        self.solve, self.left = solve, batches

    def usable(self):
        return self.left > 0

    def submit(self, launch):
        self.left, answer = self.left - 1, Future()
        answer.set_result(self.solve(launch))
        return Ticket(None, np.inf, answer)


def test_the_blocks_of_a_batch_do_not_meet(problem):
    (state, parts), batch = parts_of_a_sweep(problem), new_batch()
    fill_batch(*parts, batch, 12, 40, 1e6, np.inf, np.inf, 0.0, 0.0, 0)
    freed = np.concatenate([batch.freed[span(batch, n, IN_FREED)] for n in range(12)])
    assert batch.blocks[0] == 12 and len(freed) > 300
    assert np.array_equal(np.sort(freed), np.flatnonzero(~state.columns.vacant))


def test_two_gpus_each_take_batches_and_a_lost_batch_gains_as_much(problem, two_gpus):
    with opened() as gpus:
        assert all(gpu.verdict.agrees for gpu in gpus.gpus) and len(gpus.usable()) == 2
        solved = swept_by(Answering(gpus.solve), problem, 60)
        names, submit = [], gpus.submit
        gpus.submit = lambda launch: (t := submit(launch), names.append(t.gpu.name))[0]
        assert swept_by(gpus, problem).gpu_blocks >= 8 and names[:2] == ["cuda:0", "cuda:1"]
    lost = swept_by(Answering(lambda _: None), problem, 60)
    assert solved.gpu_blocks == 12 and lost.gpu_blocks == 0 and lost.blocks == solved.blocks
    assert lost.gain == pytest.approx(solved.gain) and solved.gain > 0


def test_priced_blocks_go_through_the_same_batches():
    state = State(acpgnn.generate("lots", size=4000), 60)
    relaxed = RelaxedModel(state.model, state.profile.units)
    runs = PricedRuns(relaxed, state.model.lower, 0)
    runs.begin(3)
    order = runs.order()

    def walked(solve):
        walk = new_walk(order.walk.point, order.walk.prices._replace(noise=0.0))
        growth = order.growth._replace(allowed=state.columns.vacant)
        parts = relaxed.model, walk, new_workspace(state.model, 0), growth, NO_SCORES
        terms, rng = Terms(12, 1e6, np.inf, 0.0, 0.0), np.random.default_rng(0)
        sweep = BatchedSweep(Answering(solve, 1), *parts, terms, rng)
        sweep.run(4, 60, threading.Event())
        return sweep.swept.gpu_blocks, walk.point.x

    with opened() as gpus:
        (solved, on_gpu), (lost, on_cpu) = walked(gpus.solve), walked(lambda _: None)
    assert (solved, lost) == (4, 0) and on_gpu.any()
    np.testing.assert_allclose(on_gpu, on_cpu, atol=1e-6)


def test_wrong_answers_do_not_pass_the_merge(problem):
    def noise(launch):
        return np.random.default_rng(0).choice(
            [-1, 0, 0.5, np.nan], launch.starts[IN_ANSWER - PLACES]
        )

    assert swept_by(Answering(noise), problem, 60).gain >= 0


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("raise RuntimeError('CUDA_ERROR_ILLEGAL_ADDRESS')", "ILLEGAL_ADDRESS"),
        ("os.abort()", "its worker ended"),
        ("time.sleep(600)", "it did not answer"),
    ],
)
def test_after_a_fault_the_cpu_solves_the_batch(problem, faulty, caplog, monkeypatch, code, cause):
    faulty(1, code)
    with opened() as gpus:
        gpus.gpus[0].verdict = gpus.gpus[0].verdict._replace(speed_up=1)
        monkeypatch.setattr(pool, "_PATIENCE_SECONDS", 0.5 if "sleep" in code else 60)
        swept = swept_by(gpus, problem)
        assert not gpus.usable() and swept.gain > 0 and swept.gpu_blocks == 0
    assert len(caplog.messages) == 1 and cause in caplog.text and "the CPU solves" in caplog.text


def test_the_self_test_refuses_a_gpu_that_is_wrong_and_check_devices_says_so(faulty, two_gpus):
    faulty(0, "return 0 * real(stream, launch)")
    verdicts = {each.device: each.verdict for each in compare_block_solvers("auto")}
    assert verdicts == {"cuda:0": "DIFFERS", "cuda:1": "ok"}


def test_under_auto_it_is_tested_beside_the_run_and_refused_if_slower(caplog):
    with gpus_for_run("auto", "auto", 60, threading.Event()) as gpus:
        assert not batch_size(gpus, 1000, 100, 2) and not gpus._begun  # the model is too small
        assert not batch_size(gpus, 10**6, 100, 2)
        while not gpus.gpus:
            threading.Event().wait(0.01)
        assert gpus.gpus[0].settled.wait(120) and gpus.gpus[0].verdict.agrees
        assert not gpus.usable() and "times a core's speed" in caplog.text
    for settings in [("auto", "cpu", 60), ("auto", "auto", 5), ("tableau", "auto", 60)]:
        with gpus_for_run(*settings, threading.Event()) as gpus:
            assert gpus is None


def test_a_solve(capsys, monkeypatch):
    problem, stop = acpgnn.generate("facility", size=300), threading.Event()
    monkeypatch.setattr("acpgnn.plans._OUTRIGHT_DECISIONS", 0)  # or HiGHS would take all of it

    def weights(state):
        if state.statistics.blocks["gpu"]:
            stop.set()
        return lp_chances(state)

    method = acpgnn.Method(partition=acpgnn.WeightedGrowth(weights), k_rule="gain-share")
    result = acpgnn.solve(
        problem, 120, method=method, k=15, workers=1, block_solver="gpu", stop=stop, verbose=True
    )
    assert 0 < result.overview.gpu_blocks <= result.overview.tableau_blocks
    assert acpgnn.check(problem, result.x).feasible and "on a GPU)" in capsys.readouterr().out


def test_the_probes_of_a_state_are_one_batch(problem, monkeypatch):
    monkeypatch.setattr(pool, "_lasting_gpu", pool.cache(pool._lasting_gpu.__wrapped__))
    results, launches = [], []
    with closing(pool.lasting_gpu()) as gpus:
        solve = gpus.solve
        gpus.solve = lambda launch: (launches.append(launch), solve(launch))[1]
        for block_solver in ("gpu", "auto"):
            env = LNSEnv(problem, k=40, lp_iterations=0, block_solver=block_solver)
            env.reset(seed=0)
            results.append(env.try_blocks([*env.propose("lp-guided", count=6), []]))
    assert len(launches) == 1 and sum(each.gain for each in results[0]) > 0
    for ours, theirs in zip(*results, strict=True):
        assert ours.gain == pytest.approx(theirs.gain) and ours.status == theirs.status
        assert ours.seconds == pytest.approx(theirs.seconds, rel=0.2)
    with pytest.raises(InputError, match="2 blocks, but 1 values of k"):
        env.try_blocks([[0], [1]], [5])


def test_what_cannot_be_had_is_refused_by_name(problem, monkeypatch, two_gpus):
    assert gpus_named("cuda:1, cpu") == {"cuda:1": "1"} and gpus_named("cuda") == {"cuda:0": "0"}
    for options, message in [
        ({"device": "cpu"}, "needs a GPU, and the device is cpu"),
        ({"device": "cuda:2"}, "cuda:2 is not available"),
        ({"method": "acp"}, "many blocks at once"),
        ({"iterations": 3}, "many blocks at once"),
        ({"method": "solver"}, "no small blocks"),
    ]:
        with pytest.raises(InputError, match=message):
            acpgnn.solve(problem, 1, block_solver="gpu", **options)
    with pytest.raises(ValueError, match="a recorded search runs on one core"):
        DataEntry(family="is", search_seconds=1, block_solver="gpu")
    monkeypatch.setattr(pool, "has_numba_cuda", lambda: False)
    with pytest.raises(MissingExtraError, match="cuda"):
        acpgnn.solve(problem, 1, block_solver="gpu")


def test_a_batchs_deadline_allows_for_those_before_it(monkeypatch):
    monkeypatch.setattr(pool, "Worker", mock.Mock())
    monkeypatch.setattr(pool, "lasting_server", mock.Mock())
    gpu = pool.Gpu("cuda:0", "0", 0.0)
    gpu.verdict, launch = mock.Mock(speed_up=1), mock.Mock(numbers=np.zeros(3))
    dues = [gpu.submit(launch).due for _ in range(3)]
    assert np.diff(dues) == pytest.approx(pool._PATIENCE_SECONDS)
