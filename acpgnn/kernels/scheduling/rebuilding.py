"""Build a schedule job by job, and improve it by taking jobs out and putting them back."""

from collections import deque
from typing import NamedTuple

import numpy as np

from acpgnn.kernels.model import Model, value_of
from acpgnn.kernels.propagation import Domain, hold, new_domain
from acpgnn.kernels.scheduling.detection import JobStructure
from acpgnn.kernels.scheduling.placing import complete, new_room, place
from acpgnn.kernels.steps import Steps
from acpgnn.model.arrays import CONTINUOUS, Floats, Ints

# Jobs in one move. Job shops gain most at 2 to 4, and traffic on a shared track at 16 or more.
SIZES = (2, 3, 5, 8, 13, 21, 34)
_JOBS_PER_REGION = 40  # put back, over all its moves; that repays holding the others in place
_RESHUFFLE = 0.02  # of the dead ends; moving jobs forward alone can go round in circles
# Moves that late acceptance looks back: job shops did best at 100, and slower moves at 40. It needs
# no scale, whereas a temperature that gained 6% on weighted tardiness lost 15% on the makespan.
_LAG = 60


class MoveStatistics(NamedTuple):
    """For each of the sizes."""

    gain: Floats
    entries: Floats


class ScheduleSearch:
    """Takes a schedule that is no worse than its present one, or than one of some moves ago."""

    def __init__(self, x: Floats, value: float) -> None:
        self.x, self.value, self.best, self.least = x, value, x, value
        self._earlier = deque([value] * _LAG)

    def go_to(self, x: Floats, value: float) -> None:
        self.x, self.value = x, value
        if value <= self.least:
            self.best, self.least = x, value

    def consider(self, x: Floats, value: float) -> None:
        earlier = self._earlier.popleft()
        if value <= max(self.value, earlier):
            self.go_to(x, value)
        self._earlier.append(min(self.value, earlier))


class Builder:
    """For one run, in one thread."""

    def __init__(self, model: Model, job_structure: JobStructure, seed: int) -> None:
        self._model, self._switch_entry = model, job_structure.switch_entry
        self._rng, self._room = np.random.default_rng(seed), new_room(model)
        self._root = root = new_domain(model)
        self._jobs = [job[np.argsort(root.lower[job], kind="stable")] for job in job_structure.jobs]
        self._first, self._last = (np.array([job[end] for job in self._jobs]) for end in (0, -1))
        rest = np.setdiff1d(np.flatnonzero(root.lower < root.upper), np.concatenate(self._jobs))
        # Integers first, and then what costs something, so that it gets its cheap end.
        order = np.lexsort((model.cost[rest] == 0, model.kind[rest] == CONTINUOUS))
        self._rest = rest[order].astype(np.int32)

    @property
    def entries_read(self) -> float:
        return self._root.entries_read

    def by_release(self) -> list[int]:
        order = self._rng.permutation(len(self._jobs))
        return list(order[np.argsort(self._root.lower[self._first[order]], kind="stable")])

    def construct(self, order: list[int], steps: Steps) -> Floats | None:
        """A job that does not fit moves forward in `order`, and all starts again."""
        domain, at = self._root.copy(), 0
        for _ in steps(1):
            if place(self._model, domain, self._switch_entry, self._jobs[order[at]], self._room):
                at += 1
                if at < len(order):
                    continue
                if complete(self._model, domain, self._rest):
                    return domain.lower
            if at == len(order) or self._rng.random() < _RESHUFFLE:
                self._rng.shuffle(order)
            else:
                order.insert(self._rng.integers(max(at, 1)), order.pop(at))
            domain, at = self._root.copy(), 0
        return None

    def improve(self, walk: ScheduleSearch, shares: Floats, steps: Steps) -> MoveStatistics:
        """Share the work among the sizes."""
        totals, moves = MoveStatistics(np.zeros(len(SIZES)), np.zeros(len(SIZES))), 0
        for _ in steps(1):
            before, x, value = self.entries_read, walk.x, walk.value
            if moves == 0:
                turn = int(np.argmin((totals.entries + self._rng.random(len(SIZES))) / shares))
                size = min(SIZES[turn], len(self._jobs))
                region = self._region(x, size + size // 2 + 4)
                others = np.setdiff1d(np.arange(len(self._jobs)), region)
                around = self._holding(self._root, others, x)
                moves = max(2, _JOBS_PER_REGION // size)
            moves -= 1
            moved = None if around is None else self._move(around, region, size, x)
            if moved is not None:
                walk.consider(moved, value_of(self._model, moved))
            totals.gain[turn] += max(value - walk.value, 0.0)
            totals.entries[turn] += self.entries_read - before
        return totals

    def _region(self, x: Floats, count: int) -> Ints:
        """Jobs that are under way at about the same time."""
        begins, ends = x[self._first], x[self._last]
        middle = (begins + ends) / 2
        blur = max(np.abs(ends - begins).mean(), np.ptp(middle) / len(middle))
        noise = self._rng.exponential(blur * 4 ** self._rng.uniform(-1, 1), len(middle))
        distance = np.abs(middle - self._rng.choice(middle)) + noise
        return np.argsort(distance)[:count].astype(np.int32)

    def _move(self, around: Domain, region: Ints, size: int, x: Floats) -> Floats | None:
        out, kept = np.split(self._rng.permutation(region), [size])
        if (domain := self._holding(around, kept, x)) is None:
            return None
        # At random, by their present ends, or the least delayed first: each is the best somewhere.
        ends, kind = x[self._last[out]], self._rng.integers(3)
        key = (np.zeros(size), ends, ends - self._root.lower[self._last[out]])[kind]
        key = key + self._rng.normal(size=size) * key.std() * self._rng.random()
        order = self._times(out[np.argsort(key, kind="stable")])
        fits = place(self._model, domain, self._switch_entry, order, self._room)
        return domain.lower if fits and complete(self._model, domain, self._rest) else None

    def _holding(self, domain: Domain, jobs: Ints, x: Floats) -> Domain | None:
        domain = domain.copy()
        return domain if hold(self._model, domain, self._times(jobs), x) else None

    def _times(self, jobs: Ints) -> Ints:
        return np.concatenate([np.zeros(0, np.int32), *(self._jobs[job] for job in jobs)])
