"""Whether priced sweeps scale with the model's size, and to a second thread.

    python eval/benchmarks/priced_sweeps.py

Times are medians of turns that alternate between one thread and two. They include the changes of
the prices and of the core.
"""

import statistics
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import acpgnn
from acpgnn.kernels import loading
from acpgnn.search.operators.priced_jobs import priced_job
from acpgnn.search.priced.relaxed import RelaxedModel
from acpgnn.search.priced.run import PricedRuns
from acpgnn.search.state import State

FAMILIES, SIZES = ("lots", "agents"), (100_000, 1_000_000)
COVERINGS, PAIRS, TURN_SECONDS = 3.0, 5, 0.8


def new_runs(state: State) -> PricedRuns:
    runs = PricedRuns(RelaxedModel(state.model, state.profile.units), state.model.lower, 0)
    runs.begin(np.inf)
    return runs


def freed_by_a_job(state: State, runs: PricedRuns) -> int:
    job = priced_job(state, runs, lambda: 0.4, False)
    job.run(threading.Event())
    return job.blocks * job.block_size


def half_run(state: State) -> PricedRuns:
    runs = new_runs(state)
    while runs.swept < COVERINGS:
        freed_by_a_job(state, runs)
    return runs


def variables_a_second(state: State, runs: PricedRuns, threads: int) -> float:
    began = time.perf_counter()

    def work(_: int) -> int:
        freed = 0
        while time.perf_counter() - began < TURN_SECONDS:
            freed += freed_by_a_job(state, runs)
        return freed

    with ThreadPoolExecutor(threads) as pool:
        return sum(pool.map(work, range(threads))) / (time.perf_counter() - began)


def main() -> None:
    loading.load(loading.BLOCKS + loading.UNITS)
    for family in FAMILIES:
        for size in SIZES:
            state = State(acpgnn.generate(family, size=size), 600, workers=2)
            count = len(state.model.cost)
            tracemalloc.start()
            began = time.perf_counter()
            new_runs(state)
            set_up, peak = time.perf_counter() - began, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            runs = half_run(state)
            pairs = [[variables_a_second(state, runs, n) for n in (1, 2)] for _ in range(PAIRS)]
            alone = statistics.median(one for one, _ in pairs)
            ratio = statistics.median(two / one for one, two in pairs)
            print(
                f"{family}, {count:,} variables: for each, the set-up takes "
                f"{1e6 * set_up / count:.2f} µs and {peak / count:.0f} bytes, and a sweep "
                f"{1e6 / alone:.1f} µs; two threads do {ratio:.2f} times the work"
            )


if __name__ == "__main__":
    main()
