"""The readings of a model on which annealing and message passing work. All runs in threads."""

import threading
from collections.abc import Callable
from typing import Protocol

import numpy as np

from acpgnn.kernels.annealing import messages as clause_messages
from acpgnn.kernels.annealing import sweeps as clause_sweeps
from acpgnn.kernels.annealing.landscape import Landscape, build_landscape
from acpgnn.kernels.model import Model
from acpgnn.kernels.packing import messages as packing_messages
from acpgnn.kernels.packing import sweeps as packing_sweeps
from acpgnn.kernels.packing.reading import read_packing
from acpgnn.model.arrays import Floats
from acpgnn.search.schedule import Schedule


class Terrain(Protocol):
    """Its methods take and return whole points of the model."""

    temperatures: tuple[float, ...]  # to try, in its own mean cost: usual, hot and cold
    whole: bool  # it holds every movable column
    size: int  # the columns that it sets
    sweep_work: float  # roughly the seconds of one sweep of annealing; zero if nothing is open
    message_work: float  # and of one sweep of messages; zero where they do not pay

    def anneal(self, x: Floats, temperature: float, schedule: Schedule, seed: int) -> Floats: ...

    def pass_messages(self, schedule: Schedule, seed: int) -> Floats: ...


Reader = Callable[[Model, Floats, threading.Event], Terrain | None]


class _Clauses:
    temperatures: tuple[float, ...] = (0.42, 1.1, 0.16)  # the first suits IS, the second MAXCUT

    def __init__(self, model: Model, landscape: Landscape) -> None:
        self._model, self._landscape = model, landscape
        self.size = len(landscape.columns)
        self.whole = bool(self.size >= np.count_nonzero(model.lower < model.upper))
        self.sweep_work = 8e-9 * len(landscape.core)
        # Min-sum is far ahead of annealing on long clauses, and behind it on pairs.
        pays = self.whole and not landscape.mostly_pairs
        self.message_work = 4e-9 * len(landscape.energy.literal) * pays

    def anneal(self, x: Floats, temperature: float, schedule: Schedule, seed: int) -> Floats:
        # Columns outside the landscape are constants in it, and may have moved since.
        landscape = (
            self._landscape if self.whole else build_landscape(self._model, x, schedule.stop)
        )
        x = x.copy()
        if landscape is not None:
            x[landscape.columns] = clause_sweeps.anneal(landscape, x, temperature, schedule, seed)
        return x

    def pass_messages(self, schedule: Schedule, seed: int) -> Floats:
        x = self._model.lower.copy()
        x[self._landscape.columns] = clause_messages.pass_messages(self._landscape, schedule, seed)
        return x


class _Packing:
    temperatures: tuple[float, ...] = (0.45, 1.2, 0.15)  # the first suits auctions and knapsacks
    whole = True

    def __init__(self, model: Model) -> None:
        self._lower, self._packing = model.lower, read_packing(model)
        self.size = len(model.cost)
        self.sweep_work = 1e-8 * len(self._packing.row_item)
        per_entry = 1e-8 if self._packing.exclusive.all() else 3e-7
        pays = packing_messages.takes_messages(self._packing)
        self.message_work = per_entry * len(self._packing.row_item) * pays

    def anneal(self, x: Floats, temperature: float, schedule: Schedule, seed: int) -> Floats:
        return self._lower + packing_sweeps.anneal(self._packing, x, temperature, schedule, seed)

    def pass_messages(self, schedule: Schedule, seed: int) -> Floats:
        return self._lower + packing_messages.pass_messages(self._packing, schedule, seed)


def _read_clauses(model: Model, x: Floats, stop: threading.Event) -> Terrain | None:
    landscape = build_landscape(model, x, stop)
    return None if landscape is None else _Clauses(model, landscape)


READERS: dict[str, Reader] = {
    "clauses": _read_clauses,
    "packing": lambda model, x, stop: _Packing(model),
}
