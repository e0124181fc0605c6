"""Whether sweeps scale to a second thread, and whether a long search keeps its memory.

python eval/benchmarks/sweep_threads.py
"""

import math
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil

import acpgnn
from acpgnn.kernels.scores import NO_SCORES
from acpgnn.kernels.sweep import Workspace, new_walk, new_workspace, sweep
from acpgnn.search.parts.weighted import WeightedPasses, lp_chances
from acpgnn.search.state import State

SIZE, BLOCK, PAIRS = 100_000, 100, 7
BUDGET, WORK = 2e6, 5e8  # counted, for a block and in all
MEMORY_SECONDS = (5, 10, 20)


def blocks_a_second(state: State, spaces: list[Workspace]) -> float:
    """The same work in all, in a thread for each of `spaces`."""
    walk, growth = new_walk(state.incumbent.point), WeightedPasses(lp_chances).growth(state)

    def run(seed: int) -> int:
        setting = NO_SCORES, BLOCK, BUDGET, math.inf, WORK / len(spaces)
        return sweep(state.model, walk, spaces[seed], growth, *setting, 0.0, 0.0, seed).blocks

    began = time.perf_counter()
    with ThreadPoolExecutor(len(spaces)) as pool:
        return sum(pool.map(run, range(len(spaces)))) / (time.perf_counter() - began)


def megabytes_during_a_solve(problem: acpgnn.Problem) -> list[int]:
    """Of this process, in which the sweeps run."""
    sizes: list[int] = []
    for seconds in MEMORY_SECONDS:
        note = lambda: sizes.append(psutil.Process().memory_info().rss >> 20)  # noqa: E731
        threading.Timer(seconds, note).start()
    acpgnn.solve(problem, MEMORY_SECONDS[-1] + 1, method="lp-guided", block_solver="tableau")
    return sizes


def main() -> None:
    for family in ("facility", "network"):
        problem = acpgnn.generate(family, size=SIZE)
        state = State(problem, 60)
        state.incumbent.offer(acpgnn.solve(problem, 3, method="lp-guided").x)
        spaces = [new_workspace(state.model, cursor) for cursor in (0, SIZE // 2)]
        pairs = [[blocks_a_second(state, spaces[:count]) for count in (1, 2)] for _ in range(PAIRS)]
        alone = statistics.median(one for one, _ in pairs)
        ratio = statistics.median(two / one for one, two in pairs)
        print(f"{family}: {alone:.0f} blocks a second in one thread, and {ratio:.2f} times in two")
        print(f"  MB after {MEMORY_SECONDS} s: {megabytes_during_a_solve(problem)}")


if __name__ == "__main__":
    main()
