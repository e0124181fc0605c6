"""What every operator must do. The jobs run in real workers and threads."""

import contextlib
import inspect
import threading

import numpy as np
import pytest

import acpgnn
from acpgnn.auto.factory import Options
from acpgnn.auto.table import operator_specs
from acpgnn.learning.serving.load_policy import PolicyRequest, load_policy
from acpgnn.runtime.sweep_schedule import StoppedError
from acpgnn.search.execution.jobs import ThreadJob
from acpgnn.search.execution.pool import Pool
from acpgnn.search.operators.first_solution import start_repairs
from acpgnn.search.operators.guided import guided_search
from acpgnn.search.operators.local_branching import LbRelax, LocalBranching
from acpgnn.search.operators.user import as_part
from acpgnn.search.operators.verifier import ClaimVerifier, ExactFirst
from acpgnn.search.parts.choices import RandomChoice
from acpgnn.search.parts.k_rules import FixedK
from acpgnn.search.parts.partitions import Connected
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.scheduling.specs import OperatorSpec
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome
from tests.helpers import ROOT, job_shop, started, step_of


def barely_started(family, size):
    return lambda **options: started(acpgnn.generate(family, size=size), **options)


def with_sweeps(**options):
    state = started(acpgnn.generate("network", size=220), block_solver="auto", **options)
    state.sweeps, state.stores.descent.seconds = True, 1.0
    return state


def with_units(**options):
    state = State(acpgnn.generate("lots", size=5000), 60, block_solver="auto", **options)
    state.sweeps = True
    return state


def unscheduled(**options):
    return State(job_shop(5, 3), 60, **options)


def without_solution(**options):
    state = State(acpgnn.generate("item_placement", size=20), 60, **options)
    state.incumbent.offer(np.zeros(state.problem.num_columns))
    return state


def tiny_and_extreme(**options):
    state = started(acpgnn.Problem([1, 1], [[1e-8, 1]], 1, upper=2, integrality=1), **options)
    state.proof.claims.solver_ended = True
    return state


# Each state, and the operators that are tried on it, in an order in which each finds what it needs.
CASES = [
    (barely_started("sc", 300), "annealing " * 7 + "messages"),
    (barely_started("sc", 300), "lp guided-dive jump"),
    (barely_started("network", 220), "lp gnn gnn gnn gnn-blocks"),
    (barely_started("auction", 300), "messages annealing messages"),
    (barely_started("network", 220), "presolve simplex lp-dive rens" + " dive" * 8),
    (barely_started("network", 220), "interior lp-dive lp-dive lp-guided" + " guided" * 6),
    (with_sweeps, "noisy-sweeps lp-guided lp-guided clusters"),
    (barely_started("facility", 200), "chains dive dive dive guided highs"),
    (barely_started("facility", 200), "cp-sat" + " clusters" * 7),
    (barely_started("facility", 200), "lp-guided in-loop local-branching lb-relax lb-relax"),
    (without_solution, "start"),
    (without_solution, "repair scip"),
    (with_units, "priced " * 6),
    (unscheduled, "reinsertion reinsertion"),
    (barely_started("is", 300), "Window Swap"),
    (tiny_and_extreme, "verifier exact"),
]
every_case = pytest.mark.parametrize(("make", "names"), CASES, ids=[names for _, names in CASES])


pytestmark = pytest.mark.usefixtures("presolving")


@pytest.fixture(scope="module")
def pool():
    with Pool("highs") as pool:
        yield pool


def operators_of(state, names):
    policy = load_policy(state, PolicyRequest(device="cpu"), True)
    own = [as_part(f"{ROOT}/examples/own_operator.py:{name}") for name in ("Window", "Swap")]
    table = [
        *operator_specs(state, Options(policy=policy, own=own)),
        OperatorSpec(ClaimVerifier()),
        OperatorSpec(ExactFirst()),
        *start_repairs([np.zeros(state.problem.num_columns)]),
        OperatorSpec(
            guided_search("in-loop", state, Connected(), RandomChoice(), FixedK(), 10, 1.0)
        ),
        *(OperatorSpec(kind(10, 1.0, "quick")) for kind in (LocalBranching, LbRelax)),
    ]
    by_name = {spec.operator.name: spec.operator for spec in reversed(table)}
    return [by_name[name] for name in names.split()]


def run_job(pool, operator, state):
    job, before = operator.propose(state), state.incumbent.value
    pool.submit(job)
    while True:
        for _, outcome in pool.events(0.1):
            assert outcome.error is None, outcome.error
            assert outcome.status not in ("crashed", "refused", "error")
            operator.absorb(state, job, outcome)
            if outcome.status == "paused":
                pool.submit(job)
            elif outcome.status != "running":
                pool.discard(job)  # if it is still there, waiting
                return step_of(
                    outcome.status, before - state.incumbent.value if state.incumbent.found else 0.0
                )


def questions(operator, state):
    asked = (operator.ready, operator.untried, operator.brief, operator.retired, operator.counts)
    return [bool(ask(state)) for ask in asked]


@every_case
def test_jobs_keep_the_incumbent_feasible_and_the_bound_true(pool, make, names):
    state = make(shared=pool.shared)
    for operator in operators_of(state, names):
        before, draws = state.incumbent.value, state.rng.bit_generator.state
        assert questions(operator, state) == questions(operator, state)
        assert state.rng.bit_generator.state == draws
        assert operator.ready(state), operator.name
        assert state.incumbent.found or operator.kind is not OperatorKind.INCOMPLETE
        step = run_job(pool, operator, state)
        operator.progressed(state, step)
        operator.learn(state, step)
        assert (state.scratch.row_mark == -1).all() and (state.scratch.column_mark == -1).all()
        assert state.incumbent.value <= before and not state.proof.claims.contradicted
        if state.incumbent.found:
            verdict = acpgnn.check(state.problem, state.x)
            assert verdict.feasible and verdict.objective == pytest.approx(state.objective)


@every_case
def test_a_lost_or_stopped_job_changes_nothing(pool, make, names):
    state, stop = make(shared=pool.shared), threading.Event()
    stop.set()
    for operator, spare in zip(*(operators_of(state, names) for _ in range(2)), strict=True):
        if spare.ready(state):
            job, before = spare.propose(state), state.incumbent.value
            if isinstance(job, ThreadJob):
                with contextlib.suppress(StoppedError):
                    assert isinstance(job.run(stop), Outcome)
            spare.absorb(state, job, Outcome("limit" if isinstance(job, ThreadJob) else "crashed"))
            spare.learn(state, step_of("crashed"))
            assert state.incumbent.value == before
        if operator.name in ("lp", "simplex", "interior", "chains"):
            run_job(pool, operator, state)  # the next ones need what it finds


def test_the_cases_cover_every_class_of_operator():
    def concrete(base):
        for kind in base.__subclasses__():
            if not inspect.isabstract(kind) and kind.__module__.startswith("acpgnn"):
                yield kind
            yield from concrete(kind)

    tried = {type(each) for make, names in CASES for each in operators_of(make(), names)}
    assert tried == set(concrete(SearchOperator))
