"""Combinatorial auctions with the "arbitrary relationships" of CATS (Leyton-Brown et al., 2000).

The order of the random draws defines each seed's instance: keep it.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from acpgnn.instances.assembly import binary_problem
from acpgnn.model.arrays import Floats
from acpgnn.model.problem import Problem

# CATS's defaults, but for the chance to add an item, which is CL-LNS's.
_COMMON_VALUES = (1, 100)
_DEVIATION = 0.5  # of a private value from the common one, as a part of the largest common value
_ADD_ITEM = 0.7
_SUPERADDITIVITY = 1.2
_MOST_SUBSTITUTES = 5
_BUDGET, _RESALE = 1.5, 0.5  # a substitute's most price and least common value, over the first's

Bundle = tuple[int, ...]


def auction(size: int, rng: Generator) -> Problem:
    """`size` bids on half as many items. A bidder with over two bids wins one at most."""
    items = size // 2
    common = rng.uniform(*_COMMON_VALUES, items)
    affinity = np.triu(rng.random((items, items), np.float32), 1)
    affinity += affinity.T
    bundles: list[Bundle] = []
    prices: list[float] = []
    rows = items
    while len(bundles) < size:
        bids = list(_Bidder(common, affinity, rng).bids())[: size - len(bundles)]
        # Two bids already share an item. More are made exclusive by an item of the bidder's own.
        own_item = (rows,) if len(bids) > 2 else ()
        rows += len(own_item)
        bundles += [bundle + own_item for bundle, _ in bids]
        prices += [price for _, price in bids]
    starts, members = np.cumsum([0, *map(len, bundles)]), np.concatenate(bundles)
    matrix = sp.csc_array((np.ones(len(members)), members, starts), shape=(rows, size)).tocsr()
    wanted = matrix[np.diff(matrix.indptr) > 0]
    return binary_problem("auction_cats", np.array(prices), wanted, -np.inf, 1, maximize=True)


class _Bidder:
    def __init__(self, common: Floats, affinity: np.ndarray, rng: Generator) -> None:
        self._common, self._affinity, self._rng = common, affinity, rng
        self._interest = rng.random(len(common))
        self._values = common + _COMMON_VALUES[1] * _DEVIATION * (2 * self._interest - 1)

    def bids(self) -> Iterator[tuple[Bundle, float]]:
        """A first bundle, and the dearest of its substitutes: one grown from each of its items."""
        size = min(self._rng.geometric(1 - _ADD_ITEM), len(self._common))
        first = self._grown(self._draw(self._interest), size)
        if (price := self._price(first)) < 0:
            return
        yield first, price
        least_resale = _RESALE * self._common[list(first)].sum()
        substitutes = [
            bundle
            for bundle in dict.fromkeys(self._grown(item, size) for item in first)
            if bundle != first
            and 0 <= self._price(bundle) <= _BUDGET * price
            and self._common[list(bundle)].sum() >= least_resale
        ]
        for bundle in sorted(substitutes, key=self._price, reverse=True)[:_MOST_SUBSTITUTES]:
            yield bundle, self._price(bundle)

    def _grown(self, item: int, size: int) -> Bundle:
        bundle = [item]
        while len(bundle) < size:
            weights = self._interest * self._affinity[bundle].sum(axis=0)
            weights[bundle] = 0
            bundle.append(self._draw(weights))
        return tuple(sorted(bundle))

    def _draw(self, weights: Floats) -> int:
        totals = np.cumsum(weights)
        return int(np.searchsorted(totals, self._rng.random() * totals[-1], side="right"))

    def _price(self, bundle: Bundle) -> float:
        return float(self._values[list(bundle)].sum() + len(bundle) ** _SUPERADDITIVITY)
