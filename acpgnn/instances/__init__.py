"""Seeded generators for the benchmark families."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from acpgnn.errors import InputError
from acpgnn.instances import (
    cats,
    linked,
    lns_benchmarks,
    mixture,
    ml4co,
    paper_families,
    planning,
    structured,
)
from acpgnn.model.limits import require_size
from acpgnn.model.problem import Problem
from acpgnn.names import FAMILIES

SCALES = ("small", "medium", "large")
_SIZES = (10_000, 100_000, 1_000_000)
_SMALLEST = 10


@dataclass(frozen=True)
class _Family:
    build: Callable[[int, int], Problem]  # from the size and the seed
    counts: Callable[[int], tuple[int, int, int]]  # columns, rows and nonzeros, rounded up
    sizes: tuple[int, int, int] = _SIZES  # at each scale


def _seeded(build: Callable[[int, Generator], Problem]) -> Callable[[int, int], Problem]:
    return lambda size, seed: build(size, np.random.default_rng(seed))


_FAMILIES = {
    "is": _Family(_seeded(paper_families.independent_set), lambda n: (n, 3 * n, 6 * n)),
    "mvc": _Family(_seeded(paper_families.vertex_cover), lambda n: (n, 3 * n, 6 * n)),
    "maxcut": _Family(_seeded(paper_families.max_cut), lambda n: (4 * n, 6 * n, 18 * n)),
    "sc": _Family(
        _seeded(paper_families.set_cover), lambda n: (n, n, 4 * n), (20_000, 200_000, 2_000_000)
    ),
    "allocation": _Family(_seeded(paper_families.allocation), lambda n: (n, n, 3 * n)),
    "auction": _Family(_seeded(structured.auction), lambda n: (n, n, 5 * n)),
    "knapsacks": _Family(_seeded(structured.knapsacks), lambda n: (n, n, 4 * n)),
    "facility": _Family(_seeded(structured.facility), lambda n: (n, n, 4 * n)),
    "network": _Family(_seeded(structured.network), lambda n: (n, n, 2 * n)),
    "random_packing": _Family(_seeded(mixture.packing), lambda n: (n, 3 * n, 8 * n)),
    "random_covering": _Family(_seeded(mixture.covering), lambda n: (n, 3 * n, 8 * n)),
    "random_assignment": _Family(_seeded(mixture.assignment), lambda n: (2 * n, n, 3 * n)),
    "random_fixed_charge": _Family(_seeded(mixture.fixed_charge), lambda n: (n, 2 * n, 4 * n)),
    "random_flow": _Family(_seeded(mixture.flow), lambda n: (n, n, 3 * n)),
    "random_lot_sizing": _Family(_seeded(planning.lot_sizing), lambda n: (n, n, 3 * n)),
    "random_partitioning": _Family(_seeded(planning.partitioning), lambda n: (n, n, 6 * n)),
    "random_bin_packing": _Family(_seeded(planning.bin_packing), lambda n: (n, n, 5 * n)),
    "random_timetable": _Family(_seeded(planning.timetable), lambda n: (n, n, 7 * n)),
    "random_commitment": _Family(_seeded(planning.commitment), lambda n: (n, 2 * n, 6 * n)),
    "roster": _Family(_seeded(linked.roster), lambda n: (2 * n, 2 * n, 10 * n)),
    "lots": _Family(_seeded(linked.lots), lambda n: (n, n, 3 * n)),
    "agents": _Family(_seeded(linked.agents), lambda n: (n, n, 2 * n)),
    "sites": _Family(_seeded(linked.sites), lambda n: (2 * n, 2 * n, 5 * n)),
    "design": _Family(_seeded(linked.design), lambda n: (2 * n, n, 5 * n)),
    "colouring": _Family(_seeded(linked.colouring), lambda n: (n, 9 * n, 26 * n)),
    # These two grow with the square of their size, and are the competition's at the small scale.
    "item_placement": _Family(
        ml4co.item_placement, lambda n: (n * n // 9, 2 * n, n * n), (100, 1000, 3000)
    ),
    "load_balancing": _Family(
        _seeded(ml4co.load_balancing), lambda n: (n * n // 16, n * n // 15, n * n // 5 + 200 * n),
        (1000, 2000, 4000),
    ),
    # CL-LNS's two sizes are the small and the large scale.
    "mvc_ba": _Family(
        _seeded(lns_benchmarks.vertex_cover), lambda n: (n, 70 * n, 140 * n), (1000, 1500, 2000)
    ),
    "is_er": _Family(
        _seeded(lns_benchmarks.independent_set), lambda n: (n, 5 * n, 10 * n), (6000, 9000, 12_000)
    ),
    "auction_cats": _Family(  # its table of affinities takes as much memory as those nonzeros
        _seeded(cats.auction), lambda n: (n, n, 6 * n + n * n // 16), (4000, 6000, 8000)
    ),
    "sc_balas_ho": _Family(
        _seeded(lns_benchmarks.set_cover), lambda n: (n, 5000, 250 * n), (4000, 6000, 8000)
    ),
}  # fmt: skip


def generate(
    family: str, scale: str = "small", *, seed: int = 0, size: int | None = None
) -> Problem:
    """Generate a benchmark instance. The same arguments always give the same model.

    Args:
        family: One of the families in docs/evaluation.md, such as `is` or `facility`.
        scale: `small`, `medium` or `large`.
        seed: For the random draws.
        size: The number of vertices, sets, variables or the like, in place of a scale.

    Returns:
        The model.

    Raises:
        InputError: If the family or the scale is unknown, or the size too small or too large.
    """
    if family not in _FAMILIES:
        raise InputError(f"unknown family {family!r}; choose from {', '.join(FAMILIES)}")
    if scale not in SCALES:
        raise InputError(f"unknown scale {scale!r}; choose from {', '.join(SCALES)}")
    chosen = _FAMILIES[family]
    size = chosen.sizes[SCALES.index(scale)] if size is None else size
    if size < _SMALLEST or seed < 0:
        raise InputError(f"size must be at least {_SMALLEST} and the seed not negative")
    require_size(*chosen.counts(size))
    return chosen.build(size, seed)
