import numpy as np

from acpgnn import Problem
from acpgnn.search.parts.clusters import Slices
from tests.helpers import started


def test_a_few_whole_bins_are_freed_with_the_one_that_bears_the_cost():
    bins, items = 10, 40
    each_item_once = np.kron(np.ones(bins), np.eye(items))
    loads = np.kron(np.eye(bins), np.ones(items))
    matrix = np.block([[each_item_once, np.zeros((items, bins))], [loads, -np.eye(bins)]])
    sides = np.r_[np.ones(items), np.full(bins, -np.inf)], np.r_[np.ones(items), np.full(bins, 4)]
    cost = np.r_[np.zeros(bins * items), np.ones(bins)]  # of each bin's overload
    problem = Problem(cost, matrix, *sides, upper=items, integrality=1)
    x = np.zeros(len(cost))
    x[:items], x[bins * items] = 1, items - 4  # all in the first bin
    state, slices = started(problem, x), Slices()
    whole = []
    for _ in range(60):
        block = slices.split(state, 5)[0]
        counts = np.bincount(block[block < bins * items] // items, minlength=bins)
        if np.count_nonzero(counts == items) > 1:
            whole.append(counts[0] == items)
    assert len(whole) > 15 and all(whole)
