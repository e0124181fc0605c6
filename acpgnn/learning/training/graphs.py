"""A dataset folder as torch-geometric sees it."""

import hashlib
from pathlib import Path

import numpy as np
import torch
from torch_geometric.data import Dataset, HeteroData

from acpgnn.io.npz import problem_arrays
from acpgnn.kernels.model import build_model
from acpgnn.learning.backends.devices import CPU
from acpgnn.learning.backends.torch_arrays import TorchArrays
from acpgnn.learning.data.decoding import Decoding
from acpgnn.learning.data.graph import Variables
from acpgnn.learning.data.observed_data import as_data
from acpgnn.learning.training.dataset import load_labelled
from acpgnn.learning.training.stages import position
from acpgnn.model.problem import Problem


class LabelledGraphs(Dataset):
    """Each graph is built from its file when it is asked for, so nothing is ever pickled."""

    def __init__(self, files: list[Path]) -> None:
        """Of the files that hold the same model, only the one with the best solution counts."""
        super().__init__()
        best: dict[str, tuple[float, Path]] = {}
        for file in files:
            labelled = load_labelled(file)
            problem = labelled.problem
            value = problem.objective(labelled.solution) * (-1 if problem.maximize else 1)
            key = _fingerprint(problem)
            best[key] = min(best.get(key, (value, file)), (value, file))
        self.files = [file for _, file in best.values()]

    def len(self) -> int:
        return len(self.files)

    def get(self, index: int) -> HeteroData:
        labelled = load_labelled(self.files[index])
        graph = Decoding(build_model(labelled.problem), labelled.best_lp, TorchArrays(CPU)).graph
        data, variables = as_data(graph), Variables(*(each.numpy() for each in graph.variables))
        data["variable"].y = torch.as_tensor(position(variables, labelled.solution))
        data.name = labelled.problem.name or self.files[index].stem
        data.objective = torch.tensor(
            [labelled.problem.objective(labelled.solution)], dtype=torch.float64
        )
        return data


def _fingerprint(problem: Problem) -> str:
    digest = hashlib.sha256()
    for array in problem_arrays(problem).values():
        digest.update(np.asarray(array).tobytes())
    return digest.hexdigest()
