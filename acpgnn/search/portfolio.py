"""Shares the cores among operators by what each has lately gained per second."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

from acpgnn.search.state import State

_LEADER_BONUS = 24.0
_MEMORY = 0.08  # half-life of a gain, as a part of the time so far


class Claimant(Protocol):
    @property
    def running(self) -> int: ...

    def claim(self, state: State) -> float: ...


Chosen = TypeVar("Chosen", bound=Claimant)


@dataclass
class _Record:
    gain: float = 0.0
    seconds: float = 0.0
    updated: float = 0.0
    spent: float = 0.0  # seconds used, divided by the weight
    weight: float = 1.0
    last_seconds: float = 0.1

    def rate(self, now: float) -> float:
        return self.gain * _decay(now, self.updated, 3 * _MEMORY) / max(self.seconds, 1e-3)


def _decay(now: float, then: float, memory: float) -> float:
    return float(0.5 ** ((now - then) / max(0.3, memory * now)))


class Portfolio:
    """Stride scheduling: the operator that has used least of its weighted share goes next."""

    def __init__(self) -> None:
        self._records: dict[Claimant, _Record] = defaultdict(_Record)
        self._front = 0.0

    def choose(self, state: State, ready: Sequence[Chosen]) -> Chosen:
        def position(operator: Claimant) -> float:
            record = self._reweighed(state, operator)
            return record.spent + operator.running * record.last_seconds / record.weight

        chosen = min(ready, key=position)
        self._front = min(self._records[operator].spent for operator in ready)
        return chosen

    def credit(self, state: State, operator: Claimant, gain: float, seconds: float) -> None:
        record = self._records[operator]
        kept = _decay(state.clock, record.updated, _MEMORY)
        record.gain = kept * record.gain + gain
        record.seconds = kept * record.seconds + seconds
        record.updated, record.last_seconds = state.clock, seconds
        self._reweighed(state, operator)
        record.spent += seconds / record.weight

    def _reweighed(self, state: State, operator: Claimant) -> _Record:
        """Time not used is not saved up, and a wait shortens as soon as the weight grows."""
        record, weight = self._records[operator], self._weight(state, operator)
        record.spent = self._front + max(record.spent - self._front, 0) * record.weight / weight
        record.weight = weight
        return record

    def _weight(self, state: State, operator: Claimant) -> float:
        now = state.clock
        best = max(record.rate(now) for record in self._records.values())
        lead = self._records[operator].rate(now) / best if best > 0 else 0.0
        return operator.claim(state) + _LEADER_BONUS * lead
