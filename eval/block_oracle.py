"""How much there is to gain by choosing among blocks, and how much of it the scores get.

    python eval/block_oracle.py [FAMILY ...]

Eight candidates are all solved from one incumbent, and the best-scored one is merged. Printed is
the gain per second of the oracle's picks and of the scores', over that of all the candidates.
"""

import sys
from collections.abc import Sequence

import numpy as np

import acpgnn
from acpgnn.gnn.checkpoint import read_checkpoint
from acpgnn.gnn.engine import HostEngine
from acpgnn.gnn.heads import Heads
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.kernels import loading
from acpgnn.kernels.subproblem import extract
from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.lp.views import best_lp_view
from acpgnn.search.parts.partitions import Connected, RandomConstraints
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.parts.signals import BlockSignals
from acpgnn.search.parts.starts import Constructed
from acpgnn.search.state import State
from acpgnn.search.state.prediction import Prediction, spans
from acpgnn.solvers import load_solver
from acpgnn.solvers.base import Task
from acpgnn.solvers.driver import solve_task

SIZE, CANDIDATES, ROUNDS, BLOCK, SEARCH_SECONDS = 20_000, 8, 25, 250, 5.0
CHECKPOINT, SOLVER = read_checkpoint(DEFAULT_CHECKPOINT), load_solver("highs")


def solved(state: State, block: Ints) -> tuple[float, float, Ints, Floats]:
    sub = extract(state.model, state.incumbent.point, state.scratch, np.sort(block))
    start = state.incumbent.point.x[sub.columns]
    outcome = solve_task(SOLVER, Task(sub.milp, 0.3, start, 0, "quick"))
    x = start if outcome.x is None else outcome.x
    return max(float(sub.milp.cost @ (start - x)), 0.0), outcome.seconds + 1e-3, sub.columns, x


def lifts(state: State, partition: Partition, k: int, prediction: Prediction) -> str:
    signals, totals = BlockSignals(state.model), np.zeros((3, 2))
    for _ in range(ROUNDS):
        blocks: Sequence[Ints] = partition.split(state, k)[:CANDIDATES]
        answers = [solved(state, block) for block in blocks]
        outcomes = np.array([answer[:2] for answer in answers])
        chosen = Heads.of(CHECKPOINT).scores(signals.of(blocks, state.x, prediction)).argmax()
        best = (outcomes[:, 0] / outcomes[:, 1]).argmax()
        totals += [outcomes.mean(axis=0), outcomes[best], outcomes[chosen]]
        signals.note(blocks[chosen], state.x)
        state.incumbent.offer_block(*answers[chosen][2:])
    usual, oracle, scores = totals[:, 0] / totals[:, 1]
    return (
        f"oracle {oracle / usual:.1f}, scores {scores / usual:.1f}" if usual > 1e-6 else "no gain"
    )


loading.load()
for family in sys.argv[1:] or ("auction", "knapsacks", "facility", "network", "is", "sc"):
    problem = acpgnn.generate(family, size=SIZE)
    late = acpgnn.solve(problem, SEARCH_SECONDS, method="auto-no-gnn").x
    model = State(problem, np.inf).model
    lp = best_lp_view(model, 2)
    expected = next(HostEngine(CHECKPOINT).decode(model, lp, 0, np.inf))
    prediction = Prediction(expected, spans(model.lower, model.upper), lp=lp)
    for stage in ("early", "late"):
        state = State(problem, np.inf)
        state.incumbent.offer(Constructed().first_solution(state) if stage == "early" else late)
        random = family in ("is", "mvc", "maxcut", "sc")  # the paper's, with its own partition
        partition, k = (RandomConstraints(), 20) if random else (Connected(), SIZE // BLOCK)
        print(f"{family}, {stage}: {lifts(state, partition, k, prediction)}", flush=True)
