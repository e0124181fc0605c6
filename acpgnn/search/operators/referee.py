"""Second opinions on a solver's verdict, and exact arithmetic where the numbers call for it."""

from dataclasses import replace

import numpy as np

from acpgnn.search.claims import Witness
from acpgnn.search.jobs import Job, Kind, Operator
from acpgnn.search.operators.whole import able_solver, other_solver, whole_job
from acpgnn.search.profile import WHOLE_NONZEROS
from acpgnn.search.result import Step
from acpgnn.search.state import State
from acpgnn.solvers import EXACT
from acpgnn.solvers.base import TIGHTEST_TOLERANCE
from acpgnn.solvers.numerics.scaling import size_range

# Entries of the dense tableau. Both limits are estimates: each pivot rewrites every entry.
_EXACT_FIRST_ENTRIES = 2500
_EXACT_ENTRIES = 40_000
# Tolerances of 1e-6 cannot add up to a whole unit of anything within these sizes.
_EVERYDAY_FACTORS = (1e-3, 1e4)
_EVERYDAY_SIDES = (1e-3, 1e5)
_CHEAP_SECONDS = (2.0, 5.0)  # between these, as long as the run has taken so far
_EXACT = Witness(EXACT)


class Referee(Operator):
    """Has the whole model solved in other ways, until a claim is confirmed or refuted.

    A claim that cannot be reported without confirmation is tried again and again, each time for as
    long as the run has taken. Anything else gets one cheap round.
    """

    name = "referee"
    kind = Kind.HELPER
    counted = False

    def __init__(self) -> None:
        self._tries: dict[Witness, int] = {}
        self._exhausted: set[Witness] = set()
        self._witness = _EXACT
        self._has_full_time = False  # the run's end does not cut the present review short

    def ready(self, state: State) -> bool:
        return not self.running and self._next_witness(state) is not None

    def untried(self, state: State) -> bool:
        return self._next_witness(state) not in self._tries

    def retired(self, state: State) -> bool:
        return state.is_optimal and not state.awaits_review

    def propose(self, state: State) -> Job:
        witness = self._next_witness(state) or self._witness
        self._witness, self._tries[witness] = witness, self._tries.get(witness, 0) + 1
        needed = state.is_claimed and not state.is_optimal
        seconds = max(_CHEAP_SECONDS[0], state.elapsed) if needed else _cheap(state)
        self._has_full_time = state.is_optimal and seconds <= state.remaining
        job = whole_job(state, witness, state.within_time(seconds))
        doubted = any(claim.doubt for claim in state.claims.said.values())
        job.task = replace(job.task, gap=0.0, tolerance=TIGHTEST_TOLERANCE if doubted else None)
        return job

    def learn(self, state: State, step: Step) -> None:
        gave_up_early = step.status == "limit" and step.seconds < _CHEAP_SECONDS[0] / 2
        if gave_up_early or step.status not in ("limit", "killed"):
            self._exhausted.add(self._witness)
        used_its_time = step.status in ("limit", "killed") and not gave_up_early
        if step.status == "optimal" or (used_its_time and self._has_full_time):
            state.claims.reviewers.add(self._witness)

    def _next_witness(self, state: State) -> Witness | None:
        claims = state.claims
        if not (claims.solver_ended or state.is_claimed) or state.is_settled or self.retired(state):
            return None
        needed = state.is_claimed and not state.is_optimal
        hopeless = any(claim.doubt and claim.doubt.grave for claim in claims.said.values())
        candidates = [
            witness
            for witness in _witnesses(state)
            if witness not in self._exhausted
            and witness not in claims.refuted
            and witness not in state.claimants
            and (witness not in self._tries or (needed and (witness == _EXACT or not hopeless)))
        ]
        return min(candidates, key=lambda witness: self._tries.get(witness, 0), default=None)


class ExactTrial(Operator):
    """Goes before the search on a tiny model with extreme numbers.

    There the rule's allowance for rounding can be whole units, and the search would use them.
    """

    name = EXACT
    kind = Kind.HELPER
    counted = False
    _tried = False

    def ready(self, state: State) -> bool:
        return not self._tried and _entries(state) <= _EXACT_FIRST_ENTRIES and _is_extreme(state)

    def propose(self, state: State) -> Job:
        self._tried = True
        return whole_job(state, _EXACT, min(_CHEAP_SECONDS[0], state.within_time(np.inf) / 4))


def _witnesses(state: State) -> list[Witness]:
    own, other = able_solver(state), other_solver(state.solver)
    witnesses = [Witness(other), Witness(own, False), Witness(other, False)]
    if state.problem.matrix.nnz > WHOLE_NONZEROS:  # SCIP's model is built slowly, in Python
        witnesses = [Witness(own, False), Witness(other)]
    return [*witnesses, _EXACT] if _entries(state) <= _EXACT_ENTRIES else witnesses


def _cheap(state: State) -> float:
    return min(max(state.elapsed, _CHEAP_SECONDS[0]), _CHEAP_SECONDS[1])


def _entries(state: State) -> int:
    return state.problem.num_columns * (state.problem.num_rows + 1)


def _is_extreme(state: State) -> bool:
    model = state.model
    factors = size_range(model.row_value, model.cost)
    sides = size_range(model.lower, model.upper, model.threshold, model.row_lower, model.row_upper)
    return any(
        least < everyday[0] or most > everyday[1]
        for (least, most), everyday in ((factors, _EVERYDAY_FACTORS), (sides, _EVERYDAY_SIDES))
    )
