"""The policy that is being trained, as the expert of a later round. It runs without torch."""

from contextlib import closing
from pathlib import Path

import numpy as np

from acpgnn.gnn.checkpoint import read_checkpoint
from acpgnn.gnn.completion import finished
from acpgnn.gnn.engine import HostEngine
from acpgnn.gnn.operators import STAGES
from acpgnn.gnn.outputs import SearchOutputs
from acpgnn.kernels.model import build_model
from acpgnn.model.arrays import Floats, Singles
from acpgnn.model.feasibility import check
from acpgnn.model.problem import Problem
from acpgnn.search.lp.views import best_lp_view
from acpgnn.search.parts.protocols import SearchState
from acpgnn.search.parts.weighted import WeightedGrowth
from acpgnn.solvers import load_solver

_FINISHING_SECONDS = 10.0


class LearnedExpert:
    def __init__(self, checkpoint: Path, problem: Problem) -> None:
        read = read_checkpoint(checkpoint)
        self._engine, self._problem, self._model = HostEngine(read), problem, build_model(problem)
        self._lp = best_lp_view(self._model, np.inf)
        sizes = problem.num_columns, len(self._model.row_lower), read.architecture.hidden
        self._outputs = SearchOutputs.blank(*sizes)

    def partition(self) -> WeightedGrowth:
        """The network reads the incumbent once for each covering of the model."""
        return WeightedGrowth(self._chances, varied=True)

    def decoded_start(self) -> Floats | None:
        _, x = self._engine.decode(self._model, self._lp, STAGES, np.inf)
        with closing(load_solver("highs")) as solver:
            x = finished(self._model, x, solver, _FINISHING_SECONDS)
        return x if check(self._problem, x).feasible else None

    def _chances(self, state: SearchState) -> Singles:
        self._engine.observe(self._model, self._lp, state.x.copy(), self._outputs)
        return self._outputs.chance
