"""The forms of a model on which annealing and message passing work. All runs in threads."""

import threading
from collections.abc import Callable
from typing import Protocol

import numpy as np

from acpgnn.kernels.annealing import messages as clause_messages
from acpgnn.kernels.annealing import sweeps as clause_sweeps
from acpgnn.kernels.annealing.core import ClauseCore, build_clause_core
from acpgnn.kernels.model import Model
from acpgnn.kernels.packing import messages as packing_messages
from acpgnn.kernels.packing import sweeps as packing_sweeps
from acpgnn.kernels.packing.detection import detect_packing
from acpgnn.model.arrays import Floats
from acpgnn.runtime.sweep_schedule import SweepSchedule

_EXCHANGE_SWEEPS = 2  # after messages; on IS they gain 0.09% and 0.01%
# Of the messages' own time. On a large model such a sweep takes seconds, and a point that misses
# the deadline for its sake is lost altogether.
_EXCHANGES_UNTIL = 1.2


class AnnealingModel(Protocol):
    """Its methods take and return whole points of the model."""

    temperatures: tuple[float, ...]  # to try, in its own mean cost: usual, hot and cold
    whole: bool  # it holds every movable column
    size: int  # the columns that it sets
    sweep_work: float  # roughly the seconds of one sweep of annealing; zero if nothing is open
    message_work: float  # and of one sweep of messages; zero where they do not pay

    def anneal(
        self, x: Floats, temperature: float, schedule: SweepSchedule, seed: int
    ) -> Floats: ...

    def pass_messages(self, schedule: SweepSchedule, seed: int) -> Floats: ...


Detector = Callable[[Model, Floats, threading.Event], AnnealingModel | None]


class _Clauses:
    temperatures: tuple[float, ...] = (0.42, 1.1, 0.16)  # the first suits IS, the second MAXCUT

    def __init__(self, model: Model, clause_core: ClauseCore) -> None:
        self._model, self._clause_core = model, clause_core
        self.size = len(clause_core.columns)
        self.whole = bool(self.size >= np.count_nonzero(model.lower < model.upper))
        self.sweep_work = 8e-9 * len(clause_core.core)
        # Min-sum is far ahead of annealing on long clauses, and behind it on pairs.
        pays = self.whole and not clause_core.mostly_pairs
        self.message_work = 4e-9 * len(clause_core.energy.literal) * pays

    def anneal(self, x: Floats, temperature: float, schedule: SweepSchedule, seed: int) -> Floats:
        # Columns outside the core are constants in it, and may have moved since.
        clause_core = (
            self._clause_core if self.whole else build_clause_core(self._model, x, schedule.stop)
        )
        x = x.copy()
        if clause_core is not None:
            x[clause_core.columns] = clause_sweeps.anneal(
                clause_core, x, temperature, schedule, seed
            )
        return x

    def pass_messages(self, schedule: SweepSchedule, seed: int) -> Floats:
        x = self._model.lower.copy()
        x[self._clause_core.columns] = clause_messages.pass_messages(
            self._clause_core, schedule, seed
        )
        return x


class _Packing:
    temperatures: tuple[float, ...] = (0.45, 1.2, 0.15)  # the first suits auctions and knapsacks
    whole = True

    def __init__(self, model: Model) -> None:
        self._lower, self._packing = model.lower, detect_packing(model)
        self.size = len(model.cost)
        self.sweep_work = 1e-8 * len(self._packing.row_item)
        per_entry = 1e-8 if self._packing.exclusive.all() else 3e-7
        pays = packing_messages.takes_messages(self._packing)
        self.message_work = per_entry * len(self._packing.row_item) * pays

    def anneal(self, x: Floats, temperature: float, schedule: SweepSchedule, seed: int) -> Floats:
        return self._lower + packing_sweeps.anneal(self._packing, x, temperature, schedule, seed)

    def pass_messages(self, schedule: SweepSchedule, seed: int) -> Floats:
        seconds = _EXCHANGES_UNTIL * schedule.seconds
        exchanges = SweepSchedule(_EXCHANGE_SWEEPS, seconds, schedule.stop)
        taken = packing_messages.pass_messages(self._packing, schedule, exchanges, seed)
        return self._lower + taken


def _detect_clauses(model: Model, x: Floats, stop: threading.Event) -> AnnealingModel | None:
    clause_core = build_clause_core(model, x, stop)
    return None if clause_core is None else _Clauses(model, clause_core)


DETECTORS: dict[str, Detector] = {
    "clauses": _detect_clauses,
    "packing": lambda model, x, stop: _Packing(model),
}
