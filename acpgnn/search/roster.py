"""The operators of one stage, and which of them may work while there is a presolved model."""

from collections.abc import Sequence

from acpgnn.search.failures import Failures, Guarded
from acpgnn.search.jobs import Kind
from acpgnn.search.operators.presolve import Presolve
from acpgnn.search.seats import Seat
from acpgnn.search.state import State


class Roster:
    def __init__(
        self, state: State, seats: Sequence[Seat], failures: Failures, essential: bool
    ) -> None:
        self._state, self._failures, self._essential = state, failures, essential
        self._members = [Guarded(seat, state, failures, essential) for seat in seats]
        self._presolver = next((m for m in self._members if isinstance(m.operator, Presolve)), None)
        self._recruited = False

    def active(self) -> list[Guarded]:
        presolver, state = self._presolver, self._state
        if presolver is None or not isinstance(presolve := presolver.operator, Presolve):
            return self._members
        reduced = None if presolver.dropped else presolve.searchable()
        if reduced is None:
            pending = presolve.reduction is None and not presolver.retired()
            return [
                member
                for member in self._members
                if member.state is state and not (pending and member.seat.after_presolve)
            ]
        if not self._recruited:
            self._recruited = True
            self._members += [
                Guarded(seat, reduced, self._failures, self._essential)
                for seat in presolve.recruits
            ]
        # Presolve may remove the incumbent: search both models until the reduced one catches up.
        ahead = Kind.INCOMPLETE if presolve.reduction and presolve.reduction.lags else None
        also = Kind.FIRST_SOLUTION if state.point is None else ahead
        return [
            member
            for member in self._members
            if member.state is reduced
            or member is presolver
            or member.seat.beside_presolved
            or (member.operator.kind is also and not member.seat.after_presolve)
        ]
