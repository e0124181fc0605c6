"""The policy that is being trained, as the expert of a later round."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.special import expit
from torch_geometric.data import HeteroData

from acpgnn.kernels.model import build_model
from acpgnn.learning.model.interface import VALUES, Traits
from acpgnn.learning.serving.completion import finished_in_training
from acpgnn.learning.serving.engine import HostEngine, blank_outputs
from acpgnn.learning.serving.operators import STAGES
from acpgnn.learning.serving.torch_engine import ModuleEngine
from acpgnn.legacy.checkpoints import open_checkpoint
from acpgnn.model.arrays import Floats, Singles
from acpgnn.model.feasibility import check
from acpgnn.model.problem import Problem
from acpgnn.search.lp.views import best_lp_view
from acpgnn.search.parts.protocols import Partition, SearchState
from acpgnn.search.parts.selection import Selected
from acpgnn.search.parts.weighted import WeightedGrowth


class LearnedExpert:
    version = 0
    observation: Callable[[], HeteroData]  # the environment's newest, which a module reads

    def __init__(self, checkpoint: Path, problem: Problem, module: str | None = None) -> None:
        read = open_checkpoint(checkpoint)
        self._problem, self._model = problem, build_model(problem)
        self._engine = ModuleEngine(read, module, "cpu", False) if module else HostEngine(read)
        self._traits: Traits = getattr(self._engine, "traits", Traits())
        self._lp = best_lp_view(self._model, np.inf)
        self._outputs = blank_outputs(read, self._model)

    def partition(self) -> Partition:
        """For growth, the network reads the incumbent once for each covering of the model."""
        if self._traits.selection != "grow":
            return Selected(self, self._traits.selection == "greedy")
        return WeightedGrowth(self._chances, self._traits.varied)

    def decoded_start(self) -> Floats | None:
        if VALUES not in self._traits.outputs:
            return None
        _, x = self._engine.decode(self._model, self._lp, STAGES, np.inf)
        x = finished_in_training(self._model, x)
        return x if check(self._problem, x).feasible else None

    def logits(self, state: SearchState, k: float) -> Floats:
        assert isinstance(self._engine, ModuleEngine)
        self.version += 1
        return self._engine.answers_on(self.observation(), ("destroy",))["destroy"]

    def _chances(self, state: SearchState) -> Floats | Singles:
        if isinstance(self._engine, ModuleEngine):
            chances: Floats = expit(self.logits(state, 0))
            return chances
        self._engine.observe(self._model, self._lp, state.x.copy(), self._outputs)
        return self._outputs[0][:, 0]
