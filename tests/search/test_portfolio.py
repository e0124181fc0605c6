from collections import Counter
from types import SimpleNamespace

import acpgnn
from acpgnn.gnn import suits_shipped_policy
from acpgnn.search.auto import portfolio
from acpgnn.search.guidance import Guide
from acpgnn.search.operators.repair import Repair
from acpgnn.search.portfolio import Portfolio
from acpgnn.search.state import Step
from tests.helpers import mixed_problem, started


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
