"""The seconds that the shipped network takes on one core, as the median of five.

python eval/benchmarks/network_cost.py [VARIABLES]
"""

import statistics
import sys
import time
from collections import defaultdict

import numpy as np

import acpgnn
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.kernels.model import build_model
from acpgnn.learning.serving.engine import HostEngine, blank_outputs
from acpgnn.learning.serving.operators import STAGES
from acpgnn.legacy.checkpoints import open_checkpoint
from acpgnn.runtime.memory import keep_freed_memory
from acpgnn.search.lp.views import best_lp_view

REPEATS = 5


def measure(family: str, size: int) -> dict[str, float]:
    problem, checkpoint = acpgnn.generate(family, size=size), open_checkpoint(DEFAULT_CHECKPOINT)
    model, seconds = build_model(problem), defaultdict(list)
    lp, outputs = best_lp_view(model, 2.0), blank_outputs(checkpoint, model)
    earlier = acpgnn.solve(problem, 2, method="lp-guided", workers=1).x
    later = acpgnn.solve(problem, 1, method="lp-guided", workers=1, start=earlier).x
    for _ in range(REPEATS):
        engine, times = HostEngine(checkpoint), [time.perf_counter()]
        for x in (earlier, later):
            engine.observe(model, lp, x, outputs)
            times.append(time.perf_counter())
        list(engine.decode(model, lp, STAGES, np.inf))
        taken = np.diff([*times, time.perf_counter()])
        for name, each in zip(("first pass", "later pass", "decoding"), taken, strict=True):
            seconds[name].append(each)
    return {name: statistics.median(each) for name, each in seconds.items()}


if __name__ == "__main__":
    keep_freed_memory()
    for family in ("auction", "knapsacks", "facility", "network"):
        figures = measure(family, int(sys.argv[1]) if sys.argv[1:] else 100_000)
        print(f"{family}: " + ", ".join(f"{name} {each:.2f}" for name, each in figures.items()))
