"""The plain way to a first point."""

import contextlib

from acpgnn.kernels.construct import at_bounds, greedy
from acpgnn.kernels.point import violated_rows
from acpgnn.model.arrays import Floats
from acpgnn.runtime.waiting import OutOfTimeError
from acpgnn.search.state import State


class Constructed:
    """A trivial point, improved by one greedy pass if it is feasible."""

    def first_solution(self, state: State) -> Floats:
        model = state.model
        point = state.clock.in_time(lambda: at_bounds(model))
        with contextlib.suppress(OutOfTimeError):
            if len(violated_rows(model, point)) == 0:
                return state.clock.in_time(lambda: greedy(model, point))
        return point.x
