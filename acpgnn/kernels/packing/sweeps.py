"""Annealing that stays feasible: take an item, and drop the cheapest ones that are in its way."""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.compiled import helper, in_place_kernel, prefetch
from acpgnn.kernels.packing.detection import Packing
from acpgnn.kernels.steps import Steps
from acpgnn.model.arrays import Bytes, Floats, Ints

_VISITS_PER_CALL = 300_000
_FINAL_TEMPERATURE = 0.08  # as a part of the first
_QUENCH_SWEEPS = 4
_NOISE = 8192
_SAMPLE = 12  # of a long row's members, so that a move costs the same in any row
_MOST_DROPS = 32
_AHEAD = 8  # items
_TAKEN, _DOOMED = 1, 2


class _Load(NamedTuple):
    taken: Bytes
    room: Floats
    members: Ints  # how many each row has; they are listed from the row's start
    member: Ints
    member_weight: Floats
    drops: Ints


def anneal(packing: Packing, x: Floats, temperature: float, steps: Steps, seed: int) -> Floats:
    """Cool from `x`, at a temperature in mean worths. Fixed columns come back as zero."""
    load = _loaded(packing, np.flatnonzero(x != packing.flipped))
    rng = np.random.default_rng(seed)
    noise = -np.log((np.arange(_NOISE) + 0.5) / _NOISE)
    for progress, sweeps in steps(_VISITS_PER_CALL // len(x)):
        rng.shuffle(noise)
        now = temperature * (1 - (1 - _FINAL_TEMPERATURE) * progress)
        _sweep(packing, load, now * noise, sweeps, int(rng.integers(2**30)))
    _sweep(packing, load, np.zeros(_NOISE), _QUENCH_SWEEPS, 0)
    return _point(packing, load)


def filled(packing: Packing, order: np.ndarray, exchanges: Steps) -> Floats:
    """Take each item in turn if it fits, and then make the exchanges that gain."""
    load = _loaded(packing, order)
    for _, sweeps in exchanges(1):
        _sweep(packing, load, np.zeros(_NOISE), sweeps, 0)
    return _point(packing, load)


def _point(packing: Packing, load: _Load) -> Floats:
    return (load.taken != packing.flipped).astype(float)


def _loaded(packing: Packing, order: np.ndarray) -> _Load:
    entries = len(packing.row_item)
    load = _Load(
        np.zeros(len(packing.worth), np.uint8), packing.capacity.copy(),
        np.zeros(len(packing.capacity), np.int32), np.zeros(entries, np.int32), np.zeros(entries),
        np.zeros(_MOST_DROPS, np.int32),
    )  # fmt: skip
    _fill(packing, load, order.astype(np.int32))
    return load


@helper
def _take(packing: Packing, load: _Load, item: int) -> None:
    load.taken[item] = _TAKEN
    for entry in range(packing.item_start[item], packing.item_start[item + 1]):
        row = packing.item_row[entry]
        at = packing.row_start[row] + load.members[row]
        load.member[at], load.member_weight[at] = item, packing.item_weight[entry]
        load.members[row] += 1
        load.room[row] -= packing.item_weight[entry]


@helper
def _drop(packing: Packing, load: _Load, item: int) -> None:
    load.taken[item] = 0
    for entry in range(packing.item_start[item], packing.item_start[item + 1]):
        row = packing.item_row[entry]
        load.members[row] -= 1
        at = last = packing.row_start[row] + load.members[row]
        while load.member[at] != item:
            at -= 1
        load.member[at], load.member_weight[at] = load.member[last], load.member_weight[last]
        load.room[row] += packing.item_weight[entry]


@helper
def _fetch_ahead(packing: Packing, load: _Load, order: Ints, place: int) -> None:
    """An item leads to its entries, and those to its rows. Each is fetched a stage earlier."""
    if place + 3 * _AHEAD < len(order):
        far, near = order[place + 3 * _AHEAD], order[place + _AHEAD]
        prefetch(packing.item_start, far)
        prefetch(packing.worth, far)
        first = packing.item_start[order[place + 2 * _AHEAD]]
        prefetch(packing.item_row, first)
        prefetch(packing.item_weight, first)
        for entry in range(packing.item_start[near], packing.item_start[near + 1]):
            row = packing.item_row[entry]
            prefetch(load.room, row)
            prefetch(load.members, row)
            prefetch(packing.row_start, row)


@in_place_kernel
def _fill(packing: Packing, load: _Load, order: Ints) -> None:
    for place, item in enumerate(order):
        _fetch_ahead(packing, load, order, place)
        fits = packing.worth[item] > 0
        for entry in range(packing.item_start[item], packing.item_start[item + 1]):
            fits = fits and packing.item_weight[entry] <= load.room[packing.item_row[entry]]
        if fits:
            _take(packing, load, item)


@in_place_kernel
def _sweep(packing: Packing, load: _Load, allowance: Floats, sweeps: int, seed: int) -> None:
    """`allowance` holds Metropolis thresholds: what each move may lose."""
    np.random.seed(seed)
    worth, taken, index = packing.worth, load.taken, np.uint64
    knapsacks = False
    for exclusive in packing.exclusive:
        knapsacks |= not exclusive
    for _ in range(sweeps):
        turn = np.random.randint(_NOISE)
        for item in range(len(worth)):
            turn = turn + 1 if turn + 1 < _NOISE else np.random.randint(_NOISE)
            if taken[item] or worth[item] == 0:
                # Exchanges alone reach every solution of at-most-one rows, but not of knapsacks.
                if taken[item] and knapsacks and allowance[index(turn)] > worth[item]:
                    _drop(packing, load, item)
                continue
            budget, doomed = worth[item] + allowance[index(turn)], 0
            for entry in range(packing.item_start[item], packing.item_start[item + 1]):
                row = index(packing.item_row[index(entry)])
                lacking = packing.item_weight[index(entry)] - load.room[row]
                if lacking <= 0:
                    continue
                first, count = packing.row_start[row], load.members[row]
                if count > _SAMPLE:
                    first, count = first + np.random.randint(count - _SAMPLE + 1), _SAMPLE
                for at in range(first, first + count if doomed else first):
                    if taken[index(load.member[index(at)])] == _DOOMED:
                        lacking -= load.member_weight[index(at)]
                while lacking > 0 and budget > 0:
                    chosen, least = -1, np.inf
                    for at in range(first, first + count):
                        other = index(load.member[index(at)])
                        # One that makes only part of the room stands for several like it.
                        price = worth[other] * max(1.0, lacking / load.member_weight[index(at)])
                        price += allowance[index((turn + 1 + at) % _NOISE)]
                        if price < least and taken[other] == _TAKEN:
                            chosen, least = at, price
                    if chosen < 0 or doomed == _MOST_DROPS:
                        budget = 0.0
                        break
                    victim = load.member[index(chosen)]
                    taken[victim], load.drops[doomed] = _DOOMED, victim
                    doomed += 1
                    budget -= worth[victim]
                    lacking -= load.member_weight[index(chosen)]
                if budget <= 0:
                    break
            for at in range(doomed):
                taken[load.drops[at]] = _TAKEN
                if budget > 0:
                    _drop(packing, load, load.drops[at])
            if budget > 0:
                _take(packing, load, item)
