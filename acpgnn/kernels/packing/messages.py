"""Sum-product message passing on packing rows, reinforced until every item has taken a side."""

import numpy as np

from acpgnn.kernels.compiled import helper, prefetch, summing_kernel
from acpgnn.kernels.packing.detection import Packing
from acpgnn.kernels.packing.sweeps import filled
from acpgnn.kernels.steps import Steps
from acpgnn.model.arrays import Floats

_LONGEST_KNAPSACK = 48  # a row costs its length times its cells
_CELLS = 400  # a larger capacity is counted in coarser units
# From a grid on random auctions and knapsacks, where half or twice these lose under 2%.
_COLDNESS = (10.0, 18.0)  # log-odds for a mean worth at the end of a run; each run draws its own
_REINFORCEMENT = 3.0  # its rate at the end of a run, per whole run
_SURE = 3.0  # log-odds; a stronger belief is reinforced no faster
_NOISE = 0.002  # breaks ties, and makes runs differ for crossover
_LEAST_MESSAGE = 1e-9
_AHEAD = 32


def takes_messages(packing: Packing) -> bool:
    return bool((packing.exclusive | (np.diff(packing.row_start) <= _LONGEST_KNAPSACK)).all())


def pass_messages(packing: Packing, steps: Steps, exchanges: Steps, seed: int) -> Floats:
    """Solve afresh, and finish with sweeps of exchanges. Fixed columns come back as zero."""
    return filled(packing, np.argsort(-_beliefs(packing, steps, seed)), exchanges)


def _beliefs(packing: Packing, steps: Steps, seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    coldness, noise = rng.uniform(*_COLDNESS), _NOISE * rng.standard_normal(len(packing.worth))
    worth, push = packing.worth + noise, np.zeros(len(noise))
    field, odds, belief = np.zeros(len(noise)), np.ones(len(noise)), worth
    message = np.ones(len(packing.row_item))
    cells, weight = _in_cells(packing)
    before = 0.0
    for progress, _ in steps(1):
        wanted = np.clip(coldness * (0.5 + 0.5 * progress) * worth + push, -100, 100)
        odds *= np.exp(wanted - field)
        field = wanted
        _sweep(packing, cells, weight, message, odds)
        belief = np.log(odds)
        push += _REINFORCEMENT * (progress**2 - before**2) / 2 * np.clip(belief, -_SURE, _SURE)
        before = progress
    return belief


def _in_cells(packing: Packing) -> tuple[Floats, Floats]:
    """Capacities and weights as whole numbers. Whole weights stay exact if the row allows."""
    if packing.exclusive.all():
        return packing.capacity, packing.row_weight
    lengths = np.diff(packing.row_start)
    row = np.repeat(np.arange(len(lengths)), lengths)
    uneven = np.bincount(row, packing.row_weight % 1, len(lengths)) > 0
    scale = np.where(uneven | (packing.capacity > _CELLS), _CELLS / packing.capacity, 1.0)
    cells = np.floor(packing.capacity * scale)
    return cells, np.minimum(np.rint(packing.row_weight * scale[row]), cells[row])


@helper
def _send(message: Floats, odds: Floats, at: int, item: int, chance: float) -> None:
    chance = max(chance, _LEAST_MESSAGE)
    odds[item] = min(max(odds[item] * chance / message[at], 1e-200), 1e60)
    message[at] = chance


@summing_kernel
def _sweep(packing: Packing, cells: Floats, weight: Floats, message: Floats, odds: Floats) -> None:
    """Each row tells each item the chance that the others leave it room, given that they fit."""
    before = np.empty((_LONGEST_KNAPSACK + 1, _CELLS + 1))  # the chance of each load, by prefix
    after, spare = np.empty(_CELLS + 1), np.empty(_CELLS + 1)  # that the rest fit on each load
    chance = np.empty(_LONGEST_KNAPSACK)
    for row in range(len(cells)):
        begin, end = packing.row_start[row], packing.row_start[row + 1]
        if packing.exclusive[row]:
            total, top, top_at = 1.0, 0.0, -1  # the largest is kept apart, against cancellation
            for at in range(begin, end):
                prefetch(odds, packing.row_item[min(at + _AHEAD, len(message) - 1)])
                own = odds[packing.row_item[at]] / message[at]
                total += min(own, top)
                if own > top:
                    top, top_at = own, at
            for at in range(begin, end):
                item = packing.row_item[at]
                others = total if at == top_at else total - odds[item] / message[at] + top
                _send(message, odds, at, item, 1 / max(others, 1.0))
            continue
        size = int(cells[row]) + 1
        before[0, :size] = 0
        before[0, 0] = 1
        for i in range(end - begin):
            own = min(max(odds[packing.row_item[begin + i]] / message[begin + i], 1e-6), 1e6)
            chance[i] = p = own / (1 + own)
            shift, old, new = int(weight[begin + i]), before[i], before[i + 1]
            moved, kept = new[shift:], old[shift:]
            for load in range(shift):
                new[load] = (1 - p) * old[load]
            for load in range(size - shift):
                moved[load] = (1 - p) * kept[load] + p * old[load]
        after[:size] = 1
        for i in range(end - begin - 1, -1, -1):
            p, shift, loads = chance[i], int(weight[begin + i]), before[i]
            without, beside, heavier = 1e-300, 0.0, after[shift:]
            for load in range(size):
                without += loads[load] * after[load]
                spare[load] = (1 - p) * after[load]
            for load in range(size - shift):
                beside += loads[load] * heavier[load]
                spare[load] += p * heavier[load]
            after, spare = spare, after
            _send(message, odds, begin + i, packing.row_item[begin + i], beside / without)
