from collections import Counter

import acpgnn
from acpgnn.auto.factory import OperatorFactory, Options
from acpgnn.search.operators.in_turns import InTurns
from acpgnn.search.parts.partitions import Consecutive
from acpgnn.solvers.base import Outcome
from tests.helpers import started, step_of


def test_a_search_goes_on_while_it_gains_and_otherwise_all_have_equal_time():
    state = started(acpgnn.generate("mvc", size=300))
    make = OperatorFactory(state, Options())
    searches = [make.blocks(Consecutive(), name=name) for name in ("quick", "slow")]
    operator = InTurns("both", [*searches, make.blocks(Consecutive(), applies=lambda _: False)])

    def turns(count, gaining=None):
        taken = Counter()
        for _ in range(count):
            operator.absorb(state, operator.propose(state), Outcome("limit"))
            taken[name := operator._last.name] += 1
            effort = 3.0 if name == "slow" else 1.0
            operator.learn(state, step_of("limit", float(name == gaining), seconds=effort))
        return taken

    assert operator.untried(state)
    assert turns(12) == {"quick": 9, "slow": 3} and not operator.untried(state)
    assert turns(10, gaining="slow")["slow"] == 9
