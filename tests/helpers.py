import contextlib
import itertools
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import scipy.sparse as sp
from hypothesis import strategies as st
from scipy.optimize import linprog

from acpgnn import Problem, read
from acpgnn.instances import generate
from acpgnn.kernels.model import build_model
from acpgnn.learning.data.observation import Progress, Question
from acpgnn.search.execution.jobs import SolverJob, ThreadJob
from acpgnn.search.operators.exact_lp import ExactLp
from acpgnn.search.parts.starts import Constructed
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State
from acpgnn.solvers import load_solver
from acpgnn.solvers.base import Task
from acpgnn.solvers.driver import solve_task

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
FIRST_CHECKPOINT = DATA / "policy-v1-trained.safetensors"
SECOND_CHECKPOINT = DATA / "policy-v2-trained.safetensors"
COMMAND = [sys.executable, "-m", "acpgnn"]


def mixed_problem():
    """Every kind of row and column. The optimum is 24.5."""
    return Problem(
        [5, 3, 1, -2, 1],
        [[2, 1, 0, 0, 0], [0, 1, 1, 0, 0], [1, 0, 0, -1, 0], [0, 0, 1, 0, 1]],
        [-np.inf, 1, -np.inf, 2],
        [6.5, 5.5, 0.5, 2],
        lower=[0, 0, 0, 2, -np.inf],
        upper=[1, 10, 4, 8, np.inf],
        integrality=[1, 1, 0, 2, 0],
        maximize=True,
        offset=7.5,
        column_names=["pick", "x[0,1]", "flow", "batch", "slack"],
        row_names=["budget", "band", "link", "balance"],
    )


def random_problem(seed, columns=7, rows=6):
    """A bounded model with every kind of row and column, and a feasible point of it."""
    rng = np.random.default_rng(seed)
    kind = rng.choice([0, 1, 1, 1, 2, 3], columns)
    lower = np.where(kind >= 2, 2, rng.integers(-1, 1, columns))
    upper = lower + rng.integers(1, 3, columns)
    x = rng.integers(lower, upper + 1) * np.where(kind >= 2, rng.integers(0, 2, columns), 1.0)
    matrix = rng.integers(-4, 5, (rows, columns)) * (rng.random((rows, columns)) < 3 / columns)
    activity = matrix @ x
    problem = Problem(
        rng.integers(-5, 6, columns),
        matrix,
        activity - rng.choice([0, 1, 3, np.inf, np.inf], rows),
        activity + rng.choice([0, 1, 3, np.inf], rows),
        lower=lower,
        upper=upper,
        integrality=kind,
        maximize=rng.random() < 0.5,
        offset=rng.integers(-9, 9),
    )
    return problem, x


seeds = st.integers(0, 2**31)


def brute_force(problem, x=None, free=None):
    """The best objective with only `free` columns moving: enumeration, and an LP for the rest."""
    options = []
    for j, kind in enumerate(problem.integrality):
        low, high = problem.lower[j], problem.upper[j]
        if free is not None and j not in free:
            options.append([(x[j], x[j])])
            continue
        spans = [(v, v) for v in np.arange(low, high + 1)] if kind & 1 else [(low, high)]
        options.append(spans + [(0, 0)] * int(kind >= 2))
    dense, sign = problem.matrix.toarray(), -1 if problem.maximize else 1
    rows = np.vstack([dense, -dense])
    sides = np.concatenate([problem.row_upper, -problem.row_lower])
    rows, sides = rows[np.isfinite(sides)], sides[np.isfinite(sides)]
    best = np.inf
    for bounds in itertools.product(*options):
        low, high = np.array(bounds).T
        if (np.minimum(rows * low, rows * high).sum(axis=1) > sides + 1e-9).any():
            continue
        if (low == high).all():
            best = min(best, sign * problem.cost @ low)
        elif (lp := linprog(sign * problem.cost, rows, sides, bounds=bounds)).success:
            best = min(best, lp.fun)
    return sign * best + problem.offset


def started(problem, x=None, seed=0, **options):
    state = State(problem, 60, seed, **options)
    state.incumbent.offer(Constructed().first_solution(state) if x is None else x)
    return state


def assert_same_model(first, second, names=True):
    for field in ("cost", "row_lower", "row_upper", "lower", "upper", "integrality"):
        np.testing.assert_array_equal(getattr(first, field), getattr(second, field), field)
    assert (first.matrix != second.matrix).nnz == 0
    assert (first.maximize, first.offset) == (second.maximize, second.offset)
    if names:
        assert list(first.column_names) == list(second.column_names)
        assert list(first.row_names) == list(second.row_names)


def read_text(folder, suffix, text):
    (folder / f"m{suffix}").write_text(text)
    return read(folder / f"m{suffix}")


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=120, **options
    )


def wait_for(condition, seconds=60):
    until = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < until, "the condition never held"
        time.sleep(0.02)
    return value


class AfterSteps(threading.Event):
    """A `stop` that ends a timed run by its work: after so many steps, once `condition` holds."""

    def __init__(self, monkeypatch, steps, condition=lambda state: True):
        super().__init__()
        record = State.record

        def counted(state, step):
            record(state, step)
            if len(state.trace) >= steps and condition(state):
                self.set()

        monkeypatch.setattr(State, "record", counted)


def random_cover(seed):
    """Tiny, with coefficients and costs of any size."""
    rng = np.random.default_rng(seed)
    matrix = rng.uniform(1, 9, (12, 9)) * (rng.random((12, 9)) < 0.3)
    matrix[np.arange(12), rng.integers(0, 9, 12)] = 1
    return Problem(rng.integers(-1, 9, 9), matrix, 0.7, upper=1, integrality=1)


def complemented(problem):
    """The same model in 1 - x for every second variable."""
    flipped = np.arange(problem.num_columns) % 2
    sign, shift = 1.0 - 2 * flipped, problem.matrix @ flipped
    return Problem(
        problem.cost * sign, problem.matrix @ sp.diags_array(sign), problem.row_lower - shift,
        problem.row_upper - shift, upper=1, integrality=1, offset=problem.cost @ flipped,
    )  # fmt: skip


def run_here(operator, state):
    """One job of the operator, in this process. Returns its last outcome."""
    job, before = operator.propose(state), state.incumbent.value

    def absorb(outcome):
        operator.absorb(state, job, outcome)

    if isinstance(job, ThreadJob):
        outcome = job.run(threading.Event())
    elif isinstance(job, SolverJob):
        outcome = solve_task(load_solver(job.solver), job.task)
    else:
        outcome = job.task.run(load_solver(job.solver), absorb, None)
    absorb(outcome)
    operator.learn(state, step_of(outcome.status, before - state.incumbent.value))
    return outcome


def step_of(status="optimal", gain=0.0, seconds=0.01, operator="", time=0.0):
    return Step(time, 0, 1, 1, status, operator, gain, seconds, seconds, seconds)


def with_lp(problem):
    state = started(problem)
    run_here(ExactLp("simplex"), state)
    return state


def shuffled(problem, seed=0):
    """The same model with its rows and its columns in another order."""
    rows, columns = map(np.random.default_rng(seed).permutation, problem.matrix.shape)
    return Problem(
        problem.cost[columns], problem.matrix[rows][:, columns], problem.row_lower[rows],
        problem.row_upper[rows], lower=problem.lower[columns], upper=problem.upper[columns],
        integrality=problem.integrality[columns], maximize=problem.maximize, offset=problem.offset,
    )  # fmt: skip


def rescaled_twin(problem, scale):
    """The same model with its rows and its objective scaled, and the opposite sense."""
    return Problem(
        -7 * problem.cost, problem.matrix * scale[:, None], problem.row_lower * scale,
        problem.row_upper * scale, lower=problem.lower, upper=problem.upper,
        integrality=problem.integrality, maximize=not problem.maximize,
    )  # fmt: skip


def optimum(problem):
    milp = build_model(problem).as_milp()
    return problem.objective(solve_task(load_solver("highs"), Task(milp, 60)).x)


def workers_of(process):
    return [worker for server in servers_of(process) for worker in server.children()]


def servers_of(process):
    alive = (child for child in process.children() if not is_gone(child))
    return [child for child in alive if "fork_server" in " ".join(child.cmdline())]


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def market_split(rows=5, columns=40):
    """A model whose only known solution no solver finds by itself in seconds."""
    rng = np.random.default_rng(0)
    matrix, x = rng.integers(0, 1000, (rows, columns)), rng.integers(0, 2, columns) * 1.0
    return Problem(np.ones(columns), matrix, matrix @ x, matrix @ x, upper=1, integrality=1), x


def job_shop(jobs, machines, tardiness=False, whole=False, seed=0):
    """The big-M model. Its columns: starts, job by job; the makespan or the delays; the orders."""
    rng = np.random.default_rng(seed)
    length = rng.integers(1, 100, (jobs, machines))
    route = np.array([rng.permutation(machines) for _ in range(jobs)])
    start, horizon = np.arange(length.size).reshape(length.shape), length.sum()
    weights = rng.integers(1, 5, jobs) if tardiness else [1]
    rows, columns = [], length.size + len(weights)
    for j in range(jobs):
        rows += [({start[j, s + 1]: 1, start[j, s]: -1}, length[j, s]) for s in range(machines - 1)]
        due = length[j].sum() * 3 // 2 * tardiness
        rows.append(({length.size + j * tardiness: 1, start[j, -1]: -1}, length[j, -1] - due))
    for machine in range(machines):
        for a, b in itertools.combinations(start[route == machine], 2):
            rows.append(({b: 1, a: -1, columns: -horizon}, length.flat[a] - horizon))
            rows.append(({a: 1, b: -1, columns: horizon}, length.flat[b]))
            columns += 1
    row, column, value = zip(
        *((i, *entry) for i, (terms, _) in enumerate(rows) for entry in terms.items()), strict=True
    )
    cost, order = np.zeros(columns), np.arange(columns) >= length.size + len(weights)
    cost[length.size : length.size + len(weights)] = weights
    return Problem(
        cost,
        sp.coo_array((value, (row, column)), shape=(len(rows), columns)),
        [least for _, least in rows],
        upper=np.where(order, 1, horizon),
        integrality=(order | whole).astype(int),
    )


def padded(family="auction", size=80):
    """Each variable gets two shifted and scaled copies, which presolve removes."""
    core = generate(family, size=size)
    one = sp.eye_array(core.num_columns)
    matrix = sp.block_array([[core.matrix, None, None], [2 * one, -one, None], [None, one, -one]])
    sides = np.repeat([-3.0, 1.0], core.num_columns)
    return Problem(
        np.concatenate([0.5 * core.cost, 0.25 * core.cost, 0 * core.cost]), matrix,
        np.concatenate([core.row_lower, sides]), np.concatenate([core.row_upper, sides]),
        upper=np.repeat([1, 9, 9], core.num_columns), integrality=1, maximize=core.maximize,
        offset=11,
    )  # fmt: skip


def question_about(state, *outputs, recent=(), k=8):
    never = [np.full(len(state.x), -1, np.int32)] * 2
    return Question(outputs, [state.x], never, Progress(len(recent), k, 1.0, recent), ())
