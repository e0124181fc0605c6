"""How many blocks a second one core can feed to GPUs, and how many a GPU solves.

    python eval/benchmarks/gpu_blocks.py

The blocks are those of `lp-guided` after 3 s on 100,000 variables, and those of a priced run that
is half over. Feeding is growing, reducing, packing, pickling and merging them. Without a GPU the
merge gets answers with no step, as most are, and the last figures are left out. Each is the median
of seven turns.
"""

import math
import pickle
import statistics
import time

import numpy as np
from priced_sweeps import half_run

import acpgnn
from acpgnn.batches.pool import GpuPool, gpus_named, has_numba_cuda
from acpgnn.kernels.gpu.batch import IN_ANSWER, IN_FREED, MOST_BLOCKS, launch_of, new_batch, span
from acpgnn.kernels.gpu.sweep import fill_batch, merge_batch
from acpgnn.kernels.scores import NO_SCORES
from acpgnn.kernels.sweep import new_walk, new_workspace, sweep
from acpgnn.kernels.tableau.blocks import solve_block
from acpgnn.search.operators import priced_jobs
from acpgnn.search.parts.weighted import WeightedPasses, lp_chances
from acpgnn.search.state import State

SIZE, BLOCK_SIZES, TURNS = 100_000, (50, 100, 200), 7
SWEEP_WORK = 4e7
BUDGET, COPIES = 2.5e6, 16  # a block's counted work, about 5 ms; and batches under way on a GPU


def rates(model, start, growth, size, budget, patience, space, batch, gpu, seed):
    """Blocks a second: swept by one core, and of a batch: fed, solved by a core, and by the GPU."""
    walk, own = new_walk(start.point, start.prices), growth._replace(allowed=growth.allowed.copy())
    terms = MOST_BLOCKS, size, budget, patience, math.inf, 0.0, 0.0, seed
    began = time.perf_counter()
    fill_batch(model, walk, space, own, NO_SCORES, batch, *terms)
    count, launch = batch.blocks[0], launch_of(batch)
    pickle.dumps(launch)
    no_steps = np.zeros(span(batch, count - 1, IN_ANSWER).stop)
    merge_batch(model, walk, space, NO_SCORES, batch, no_steps, False, 0.0)
    fed = time.perf_counter()
    for number in range(count):
        columns, marks = batch.freed[span(batch, number, IN_FREED)], space.scratch.row_mark
        solve_block(
            model, walk.point, marks, columns, space.block, space.tableau, budget, 0.0, walk.prices
        )
    solved = time.perf_counter()
    tickets = [gpu.submit(launch) for _ in range(COPIES if gpu else 0)]
    if any(ticket.answer.result() is None for ticket in tickets):
        raise SystemExit(gpu.fault)
    on_gpu = len(tickets) * count / (time.perf_counter() - solved)
    last = time.perf_counter()
    terms = size, budget, patience, SWEEP_WORK, 0.0, 0.0, seed
    swept = sweep(model, walk, space, growth, NO_SCORES, *terms).blocks / (
        time.perf_counter() - last
    )
    return swept, count / (fed - began), count / (solved - fed), on_gpu


def report(name, model, start, growth, size, budget, patience, gpu):
    setting = model, start, growth, size, budget, patience, new_workspace(model, 0), new_batch()
    turns = [rates(*setting, gpu, seed) for seed in range(TURNS)]
    swept, fed, solved, on_gpu = map(statistics.median, zip(*turns, strict=True))
    line = f"{name}, {size} variables: a core sweeps {swept:,.0f}, "
    line += f"feeds {fed:,.0f} and solves {solved:,.0f}"
    print(line + f"; the GPU {on_gpu:,.0f}, {on_gpu / solved:.1f} times" * bool(gpu))


def main():
    pool = GpuPool("auto", required=True)
    if has_numba_cuda() and gpus_named("auto"):
        pool.start()
    gpu = next((gpu for gpu in pool.gpus if gpu.is_usable), None)
    for family in ("facility", "network"):
        problem = acpgnn.generate(family, size=SIZE)
        state = State(problem, 60)
        state.incumbent.offer(acpgnn.solve(problem, 3, method="lp-guided", device="cpu").x)
        growth = WeightedPasses(lp_chances).growth(state)._replace(allowed=state.columns.movable)
        start = new_walk(state.incumbent.point)
        for size in BLOCK_SIZES:
            report(family, state.model, start, growth, size, BUDGET, math.inf, gpu)
    for family in ("roster", "lots"):
        runs = half_run(State(acpgnn.generate(family, size=SIZE), 60))
        order, limits = runs.order(), (priced_jobs.BUDGET, priced_jobs.PATIENCE)
        setting = runs.relaxed.model, order.walk, order.growth, order.size, *limits
        report(f"{family}, priced", *setting, gpu)


if __name__ == "__main__":
    main()
