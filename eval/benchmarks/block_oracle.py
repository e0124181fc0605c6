"""What perfect block scores would be worth in whole runs with the external solver.

    python eval/benchmarks/block_oracle.py [FAMILY ...]

Blocks grow along the shipped network's chances, and `gain-share` sets k. The oracle solves eight
blocks at each step, keeps the best, and is charged for that one only. Only that one counts towards
a covering, so the network reads the incumbent as often as in the plain search, which pays for it.

Printed is how many times as fast as the plain search it is, as a geometric mean over instances.
The control is the plain search with another seed, and shows how much of such a figure is chance.
"""

import statistics
import sys
import time
from contextlib import closing

import numpy as np

import acpgnn
from acpgnn.env.search import BlockLimits, LazySolver, SteppedSearch, started_state
from acpgnn.io.models import given_model
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.learning.training.expert import LearnedExpert
from acpgnn.search.operators.blocks import as_columns, candidate_blocks, taken

SIZE, BLOCK, CANDIDATES, INSTANCES = 10_000, 160, 8, 4
ORACLE_SECONDS, PLAIN_SECONDS = 1.5, 6.0


def search(problem, solver, seed, candidates, seconds):
    """The time and the gain so far, after each step."""
    state = started_state(given_model(problem), None, seed, "highs", "external")
    stepped = SteppedSearch(state, solver, BlockLimits("wall", 0.3, None), "gain-share")
    partition = LearnedExpert(DEFAULT_CHECKPOINT, problem).partition()
    times, gains, k = [0.0], [0.0], SIZE / BLOCK
    while times[-1] < seconds:
        began = time.monotonic()
        blocks = [
            as_columns(b, state) for b in candidate_blocks(state, partition, round(k), candidates)
        ]
        drawing = time.monotonic() - began
        if candidates > 1:
            tried = (stepped.solve_block(block, seed, keep=False) for block in blocks)
            blocks = [max(tried, key=lambda each: each.gain / each.seconds).block]
        result = stepped.solve_block(taken(blocks[0], partition, round(k)), seed, keep=True)
        times.append(times[-1] + drawing + result.seconds)
        gains.append(gains[-1] + result.gain)
        k = max(stepped.next_k(k, result, times[-1]), 2)
    return times, gains


def speed_up(ours, theirs):
    """To the worse of the two ends."""
    gain = min(ours[1][-1], theirs[1][-1])
    own, other = (times[np.searchsorted(gains, gain)] for times, gains in (ours, theirs))
    return other / own


with closing(LazySolver("highs")) as highs:
    for family in sys.argv[1:] or ("auction", "knapsacks", "facility", "network"):
        ratios = {"oracle": [], "control": []}
        for instance in range(INSTANCES):
            model = acpgnn.generate(family, size=SIZE, seed=instance)
            plain = search(model, highs, 0, 1, PLAIN_SECONDS)
            for name, count in (("oracle", CANDIDATES), ("control", 1)):
                ratios[name].append(speed_up(search(model, highs, 1, count, ORACLE_SECONDS), plain))
        for name, each in ratios.items():
            mean = statistics.geometric_mean(each)
            print(f"{family}, {name}: {mean:.1f} ({min(each):.1f} to {max(each):.1f})", flush=True)
