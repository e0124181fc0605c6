"""The scheduling rule, on simulated operators and a made-up clock."""

import heapq
from collections import Counter
from itertools import count

import pytest

import acpgnn
from acpgnn.search.scheduling.failures import Failures, OperatorHandle
from acpgnn.search.scheduling.operator import Approach, OperatorKind, SearchOperator
from acpgnn.search.scheduling.portfolio import Portfolio
from acpgnn.search.scheduling.specs import OperatorSpec
from acpgnn.search.state import State
from tests.helpers import started


class Simulated(SearchOperator):
    """Its jobs take `seconds`, and gain `rate` for each. It is untried for its first `trial`."""

    kind = OperatorKind.INCOMPLETE

    def __init__(self, name, rate=0.0, seconds=0.05, trial=0.0, needs=(), **attributes):
        self.name, self.rate, self.seconds, self.trial = name, rate, seconds, trial
        self.needs, self.spent, self.starts = needs, 0.0, []
        vars(self).update(attributes)

    def ready(self, state):
        return True

    def untried(self, state):
        return self.spent < self.trial

    def propose(self, state):
        raise AssertionError("the portfolio only chooses")


class Run:
    def __init__(self, *operators, cores=1, solved=True):
        problem = acpgnn.generate("sc", size=200)
        self.state = started(problem) if solved else State(problem, 60)
        self.now, self.cores, self.portfolio = 0.0, cores, Portfolio()
        self.state.clock.began, self.state.clock.timer = 0.0, lambda: self.now
        self.state.clock.time_limit = 60
        specs = [OperatorSpec(operator, operator.needs) for operator in operators]
        self.handles = [OperatorHandle(spec, self.state, Failures(), True) for spec in specs]
        self.jobs, self.numbers = [], count()

    def until(self, end):
        """Each operator's share of the time from now until then."""
        used = Counter()
        while self.now < end:
            while len(self.jobs) < self.cores:
                operator = (handle := self.portfolio.choose(self.handles)).operator
                operator.running += 1
                operator.starts.append(self.now)
                heapq.heappush(self.jobs, (self.now + operator.seconds, next(self.numbers), handle))
            self.now, _, handle = heapq.heappop(self.jobs)
            operator, seconds = handle.operator, handle.operator.seconds
            operator.running, operator.spent = operator.running - 1, operator.spent + seconds
            self.portfolio.credit(handle, operator.rate * seconds, seconds, False)
            used[operator.name] += seconds
        return Counter({name: seconds / used.total() for name, seconds in used.items()})


@pytest.mark.parametrize("cores", [1, 2, 8])
def test_the_best_gets_most_and_none_starves(cores):
    idle = [Simulated(number) for number in range(10)]
    run = Run(*idle, Simulated("good", 0.3), Simulated("best", 1.0), cores=cores)
    run.until(5)
    shares = run.until(50)
    assert shares["best"] > 0.6 and shares["good"] > 2 * shares[0]
    assert min(shares[operator.name] for operator in idle) > 0.015


def test_the_time_follows_when_another_begins_to_gain():
    first, second = Simulated("first", 1.0), Simulated("second")
    run = Run(first, second, Simulated("idle"))
    assert run.until(20)["first"] > 0.7
    first.rate, second.rate = 0.0, 0.02  # gains shrink as a run goes on
    run.until(35)
    assert run.until(50)["second"] > 0.7


def test_shares_are_of_time_and_not_of_turns():
    shares = Run(Simulated("brief", seconds=0.01), Simulated("long", seconds=0.5)).until(50)
    assert shares["brief"] == pytest.approx(0.5, abs=0.02)


def test_no_long_job_begins_that_cannot_end():
    long, told = Simulated("long", 1.0, seconds=7), Simulated("told", seconds_needed=lambda _: 61)
    Run(long, told, Simulated("brief")).until(59.99)
    assert len(long.starts) > 4 and max(long.starts) + 7 <= 60 and not told.starts


def test_a_trial_goes_ahead_of_the_others_and_ends_if_it_gains_nothing():
    run = Run(*(Simulated(number) for number in range(9)), Simulated("endless", trial=1e9))
    assert run.until(5)["endless"] > 0.6
    run.until(15)
    assert run.until(50)["endless"] == pytest.approx(0.1, abs=0.01)


def test_those_that_wait_lend_their_share_to_what_they_need():
    waiting = [Simulated(number, needs=("helper",)) for number in range(4)]
    run = Run(*waiting, Simulated("helper", trial=3), Simulated("rival", trial=3))
    shares = run.until(3)
    assert set(shares) == {"helper", "rival"} and shares["helper"] > 0.75
    assert set(run.until(10)) >= {0, 1, 2, 3}


def test_without_a_solution_the_approaches_have_equal_time():
    searches = [Simulated(number) for number in range(6)]
    others = [Simulated(each, approach=each) for each in (Approach.LP, Approach.SOLVERS)]
    shares = Run(*searches, *others, solved=False).until(30)
    assert [shares[each.name] for each in others] == pytest.approx([1 / 3] * 2, abs=0.02)


def test_time_that_is_not_used_is_not_saved_up():
    late = Simulated("late", ready=lambda state: state.elapsed > 30)
    run = Run(Simulated("early"), late)
    run.until(30)
    assert run.until(35)["late"] == pytest.approx(0.5, abs=0.05)


def test_operators_that_need_each_other_both_run():
    pair = Simulated("a", trial=1, needs=("b",)), Simulated("b", trial=1, needs=("a",))
    assert set(Run(*pair).until(1)) == {"a", "b"}


@pytest.mark.parametrize(("promised", "leader"), [(1e6, "patient"), (1e-6, "quick")])
def test_a_promised_gain_outweighs_smaller_ones_on_the_incumbent(promised, leader):
    run = Run(Simulated("quick", 1.0), Simulated("patient", promised_gain=lambda _: promised))
    run.until(5)
    assert run.until(20)[leader] > 0.8
