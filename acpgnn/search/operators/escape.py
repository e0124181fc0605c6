"""Ways off plateaus and out of local optima."""

from dataclasses import replace

import numpy as np

from acpgnn.model.arrays import INTEGER
from acpgnn.search.execution.jobs import Job, SolverJob
from acpgnn.search.operators.blocks import BlockSearch
from acpgnn.search.state import State
from acpgnn.solvers.base import Emphasis, Outcome

_PATIENT_AFTER = 0.1  # of the time limit without a gain
_MOST_PATIENCE = 4.0


class PatientSearch(BlockSearch):
    """Block search whose sub-solves get longer while the whole search gains nothing."""

    def step_seconds(self, state: State) -> float:
        patience = 1 + state.incumbent.stalled_seconds / (_PATIENT_AFTER * state.clock.time_limit)
        return super().step_seconds(state) * min(patience, _MOST_PATIENCE)

    def emphasis(self, state: State) -> Emphasis:
        return "quick" if state.rng.random() < 0.5 else "default"


class Perturbation(PatientSearch):
    """Optimise a block under shaken costs that push away from the incumbent.

    Parts of the answer that are no worse are merged, which walks along plateaus. A worse answer
    goes to the pool, where crossover can take its good parts.
    """

    def propose(self, state: State) -> Job:
        job = super().propose(state)
        assert isinstance(job, SolverJob) and job.task.start is not None
        milp, start = job.task.milp, job.task.start
        scale = np.abs(milp.cost[milp.cost != 0]).mean() if milp.cost.any() else 1.0
        strength = 10 ** state.rng.uniform(-3, -0.5)
        bounded = (milp.kind & INTEGER).astype(bool) & np.isfinite(milp.upper - milp.lower)
        away = np.where(start > milp.lower, 1.0, -0.1) * bounded
        push = (
            away
            * state.rng.random(len(start))
            * np.where(milp.cost, np.abs(milp.cost), 0.01 * scale)
        )
        job.task = replace(job.task, milp=replace(milp, cost=milp.cost + strength * push))
        job.constant = None
        return job

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if outcome.x is not None and outcome.status != "running" and job.columns is not None:
            state.incumbent.offer_from_block(job.columns, outcome.x)
