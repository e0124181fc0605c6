"""The operators of one stage, and which of them may work while there is a presolved model."""

from collections.abc import Sequence

from acpgnn.search.operators.presolve import Presolve
from acpgnn.search.scheduling.failures import Failures, OperatorHandle
from acpgnn.search.scheduling.operator import OperatorKind
from acpgnn.search.scheduling.specs import OperatorSpec
from acpgnn.search.state import State


class ActiveOperators:
    def __init__(
        self, state: State, specs: Sequence[OperatorSpec], failures: Failures, essential: bool
    ) -> None:
        self._state, self._failures, self._essential = state, failures, essential
        self._handles = [OperatorHandle(spec, state, failures, essential) for spec in specs]
        self._presolver = next((m for m in self._handles if isinstance(m.operator, Presolve)), None)
        self._has_reduced_operators = False

    def active(self) -> list[OperatorHandle]:
        presolver, state = self._presolver, self._state
        if presolver is None or not isinstance(presolve := presolver.operator, Presolve):
            return self._handles
        reduced = None if presolver.dropped else presolve.searchable()
        if reduced is None:
            return [handle for handle in self._handles if handle.state is state]
        if not self._has_reduced_operators:
            self._has_reduced_operators = True
            self._handles += [
                OperatorHandle(spec, reduced, self._failures, self._essential)
                for spec in presolve.reduced_specs
            ]
        # Presolve may remove the incumbent: search both models until the reduced one catches up.
        ahead = OperatorKind.INCOMPLETE if presolve.reduction and presolve.reduction.lags else None
        return [
            handle
            for handle in self._handles
            if handle.state is reduced
            or handle is presolver
            or handle.spec.beside_presolved
            or (handle.operator.kind is ahead and presolve.name not in handle.spec.needs)
        ]
