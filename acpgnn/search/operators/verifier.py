"""Second opinions on a solver's verdict, and exact arithmetic where the numbers call for it."""

from dataclasses import replace

from acpgnn.search.execution.jobs import Job
from acpgnn.search.operators.whole import other_solver, usable_solver, whole_job
from acpgnn.search.reporting.claims import ClaimSource
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import Approach, OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.search.state.profile import WHOLE_NONZEROS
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
_EXACT = ClaimSource(EXACT)


class ClaimVerifier(SearchOperator):
    """Has the whole model solved in other ways, until a claim is confirmed or refuted.

    A claim that cannot be reported without confirmation is tried again and again, each time for as
    long as the run has taken. Anything else gets one cheap round.
    """

    name = "verifier"
    kind = OperatorKind.HELPER
    approach = Approach.SOLVERS
    counted = False

    def __init__(self) -> None:
        self._tries: dict[ClaimSource, int] = {}
        self._exhausted: set[ClaimSource] = set()
        self._source = _EXACT
        self._has_full_time = False  # the run's end does not cut the present review short

    def ready(self, state: State) -> bool:
        return not self.running and self._next_source(state) is not None

    def untried(self, state: State) -> bool:
        return self._next_source(state) not in self._tries

    def retired(self, state: State) -> bool:
        return state.proof.is_optimal and not state.proof.awaits_review

    def propose(self, state: State) -> Job:
        source = self._next_source(state) or self._source
        self._source, self._tries[source] = source, self._tries.get(source, 0) + 1
        needed = state.proof.is_claimed and not state.proof.is_optimal
        seconds = max(_CHEAP_SECONDS[0], state.elapsed) if needed else _cheap(state)
        self._has_full_time = state.proof.is_optimal and seconds <= state.remaining
        job = whole_job(state, source, state.clock.within_time(seconds))
        risky = any(claim.risk for claim in state.proof.claims.by_source.values())
        job.task = replace(job.task, gap=0.0, tolerance=TIGHTEST_TOLERANCE if risky else None)
        return job

    def learn(self, state: State, step: Step) -> None:
        gave_up_early = step.status == "limit" and step.seconds < _CHEAP_SECONDS[0] / 2
        if gave_up_early or step.status not in ("limit", "killed"):
            self._exhausted.add(self._source)
        used_its_time = step.status in ("limit", "killed") and not gave_up_early
        if step.status == "optimal" or (used_its_time and self._has_full_time):
            state.proof.claims.reviewers.add(self._source)

    def _next_source(self, state: State) -> ClaimSource | None:
        claims = state.proof.claims
        if (
            not (claims.solver_ended or state.proof.is_claimed)
            or state.proof.is_settled
            or self.retired(state)
        ):
            return None
        needed = state.proof.is_claimed and not state.proof.is_optimal
        hopeless = any(claim.risk and claim.risk.severe for claim in claims.by_source.values())
        candidates = [
            source
            for source in _sources(state)
            if source not in self._exhausted
            and source not in claims.refuted
            and source not in state.proof.claimants
            and (source not in self._tries or (needed and (source == _EXACT or not hopeless)))
        ]
        return min(candidates, key=lambda source: self._tries.get(source, 0), default=None)


class ExactFirst(SearchOperator):
    """Goes before the search on a tiny model with extreme numbers.

    There the rule's allowance for rounding can be whole units, and the search would use them.
    """

    name = EXACT
    kind = OperatorKind.HELPER
    approach = Approach.SOLVERS
    counted = False
    _tried = False

    def ready(self, state: State) -> bool:
        return not self._tried and _entries(state) <= _EXACT_FIRST_ENTRIES and _is_extreme(state)

    def propose(self, state: State) -> Job:
        self._tried = True
        return whole_job(state, _EXACT, state.clock.patience(_CHEAP_SECONDS[0]))


def _sources(state: State) -> list[ClaimSource]:
    own, other = usable_solver(state), other_solver(state.solver)
    sources = [ClaimSource(other), ClaimSource(own, False), ClaimSource(other, False)]
    if state.problem.matrix.nnz > WHOLE_NONZEROS:  # SCIP's model is built slowly, in Python
        sources = [ClaimSource(own, False), ClaimSource(other)]
    return [*sources, _EXACT] if _entries(state) <= _EXACT_ENTRIES else sources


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
