"""All that is known in a run, for one model."""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acpgnn.batches.pool import GpuPool
from acpgnn.kernels.model import build_model
from acpgnn.kernels.point import Scratch
from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.problem import Problem
from acpgnn.runtime.shared import SharedFile
from acpgnn.search.reporting.claims import Claims
from acpgnn.search.reporting.result import Step, relative_gap
from acpgnn.search.reporting.statistics import RunStatistics
from acpgnn.search.state.clock import TIMED, Clock, ClockMode
from acpgnn.search.state.columns import Columns
from acpgnn.search.state.incumbent import Incumbent
from acpgnn.search.state.profile import Profile
from acpgnn.search.state.proof import Proof
from acpgnn.search.state.shared_memory import SharedMemory
from acpgnn.search.state.stores import LpAccuracy, Stores
from acpgnn.search.state.workspaces import Workspaces

_FAR_FROM_LP = 0.5  # blocks and chains soon come nearer than this wherever they suit the model


class State:
    """It lives in the loop's thread. Users' parts may rely only on what `SearchState` names."""

    def __init__(
        self,
        problem: Problem,
        time_limit: float,
        seed: int = 0,
        *,
        solver: str = "highs",
        block_solver: str = "external",
        workers: int = 1,
        mode: ClockMode = TIMED,
        shared: SharedFile | None = None,
        began: float | None = None,
        stop: threading.Event | None = None,
        statistics: RunStatistics | None = None,
        base: float = 0.0,
    ) -> None:
        """`base` is what a value of this model lacks to be one of the user's, after presolve."""
        self.problem, self.solver, self.workers = problem, solver, workers
        self.block_solver = "auto" if block_solver == "gpu" else block_solver  # see `gpus`
        self.clock = clock = Clock(problem, time_limit, mode, began, stop)
        before = clock.elapsed
        self.model = model = clock.in_time(lambda: build_model(problem))
        clock.calibrate(clock.elapsed - before)
        self.columns = Columns(model)
        self.profile = Profile(model, self.columns)
        self.statistics, claims = statistics or RunStatistics(), Claims()
        self.incumbent = Incumbent(
            problem, model, self.columns, self.profile, clock, claims, self.statistics, base
        )
        self.proof = Proof(claims, self.incumbent, problem.matrix.nnz)
        self.shared = SharedMemory(shared, model, self.incumbent)
        self.stores, self.workspaces = Stores(), Workspaces(model)
        self.trace: list[Step] = []
        self.solver_options: dict[str, bool | int | float | str] = {}  # the user's, for blocks
        self.traces_blocks = False  # or else the trace would hold the model many times over
        self.sweeps = False  # whether a job may solve many blocks, as one step
        self.gpus: GpuPool | None = None  # for those jobs
        self.step_listeners: list[Callable[[Step], None]] = []  # these always get the block
        self.original_columns: Ints | None = None  # of a presolved model: each one's in the user's
        self.rng = np.random.default_rng(seed)

    @property
    def x(self) -> Floats:
        return self.incumbent.x

    @property
    def objective(self) -> float | None:
        return self.incumbent.objective

    @property
    def elapsed(self) -> float:
        return self.clock.elapsed

    @property
    def remaining(self) -> float:
        return self.clock.remaining

    @property
    def scratch(self) -> Scratch:
        return self.incumbent.scratch

    @property
    def is_far_from_lp(self) -> bool:
        """Whether a rounding of the LP could still beat the incumbent by far, or there is none.

        On pure packing and covering rows a wide gap says only that the LP is weak.
        """
        lp = self.stores.relaxation
        if not self.incumbent.found:
            return True
        if lp is None or self.profile.packing_or_covering:
            return False
        is_accurate = lp.accuracy in (LpAccuracy.MODERATE, LpAccuracy.EXACT)
        floor = lp.value if is_accurate else min(lp.value, self.proof.bound)
        return floor == -np.inf or relative_gap(self.incumbent.value, floor) > _FAR_FROM_LP

    def close(self) -> None:
        """Drop the listeners. They refer back to the state, and would keep its arrays alive."""
        self.incumbent.listeners, self.step_listeners = [], []

    def draw_seed(self) -> int:
        return int(self.rng.integers(2**30))

    def record(self, step: Step) -> None:
        """Add an iteration to the trace. Its block is in the indices of the user's model."""
        self.trace.append(step if self.traces_blocks else replace(step, block=None))
        for listener in self.step_listeners:
            listener(step)
