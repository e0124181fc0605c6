from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import pytest

import acpgnn
from acpgnn.auto import portfolio
from acpgnn.gnn import suits_shipped_policy
from acpgnn.search.guidance import Guide
from acpgnn.search.operators.relaxation import InteriorPoint, LinearRelaxation
from acpgnn.search.operators.repair import Repair
from acpgnn.search.portfolio import Portfolio
from acpgnn.search.state import Step
from acpgnn.solvers import load_solver
from acpgnn.solvers.base import Outcome
from acpgnn.solvers.driver import solve_task
from tests.helpers import mixed_problem, random_problem, started


def test_time_goes_to_what_pays_now_and_nothing_starves():
    first, second = Repair(), Repair()
    scheduler, state = Portfolio(), SimpleNamespace(clock=0.0)
    for winner, loser in ((first, second), (second, first)):
        turns = Counter()
        for _ in range(400):
            chosen = scheduler.choose(state, [first, second])
            state.clock += 0.1
            scheduler.credit(state, chosen, float(chosen is winner), 0.1)
            turns[chosen] += 1
        assert turns[winner] > 1.5 * turns[loser] > 0


def test_an_operator_whose_claim_grows_does_not_sit_out_its_old_wait():
    steady, rare = Repair(), Repair()
    steady.claim, rare.claim = lambda _: 10.0, lambda _: 0.1
    scheduler, state = Portfolio(), SimpleNamespace(clock=0.0)
    scheduler.credit(state, rare, 0.0, 1.0)

    def turns():
        for _ in range(5):
            chosen = scheduler.choose(state, [steady, rare])
            scheduler.credit(state, chosen, 0.0, 0.1)
            yield chosen

    assert rare not in list(turns())
    rare.claim = lambda _: 100.0
    assert rare in list(turns())


@pytest.mark.parametrize("seed", range(5))
def test_the_interior_point_bound_is_the_lp_optimum(seed):
    state = started(*random_problem(seed, columns=30, rows=20))
    first_order = LinearRelaxation()
    operator = InteriorPoint(first_order)
    job = operator.propose(state)
    operator.absorb(state, job, solve_task(load_solver("highs"), job.task))
    exact = solve_task(load_solver("highs"), replace(job.task, profile="default")).bound
    assert exact - 0.05 < state.bound <= exact + 1e-9
    assert state.relaxation.final and not first_order.ready(state)


def test_the_first_order_lp_resumes_if_the_interior_point_fails():
    state, first_order = started(*random_problem(0)), LinearRelaxation()
    operator = InteriorPoint(first_order)
    job = operator.propose(state)
    assert not first_order.ready(state)
    operator.absorb(state, job, Outcome("killed"))
    assert first_order.ready(state)


def test_auto_drops_a_policy_that_does_not_pay():
    state = started(acpgnn.generate("is", size=6000))
    guide = Guide(load=None)
    assert guide in portfolio(state, guide, None, None)

    def step(time, operator, gain):
        return Step(time, 0, 1, 1, "optimal", operator, gain, 0.01, 0.01, 0.01)

    guide.last = step(1, "gnn", 0)
    state.trace[:] = [step(2, "gnn-blocks", 5), step(3, "connected", 1)]
    assert guide.ready(state)
    state.trace[:] = [step(2, "gnn-blocks", 0), step(3, "connected", 1)]
    assert not guide.ready(state)


def test_the_shipped_policy_is_tried_only_on_binary_models():
    assert suits_shipped_policy(started(acpgnn.generate("sc", size=300)))
    assert not suits_shipped_policy(started(mixed_problem(), [0, 1, 0, 0, 2]))
