"""Models and labels as torch-geometric data. torch is loaded when one of these is called."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from acpgnn.errors import InputError
from acpgnn.gnn.load_policy import require_packages
from acpgnn.kernels.model import build_model
from acpgnn.model.problem import Problem
from acpgnn.search.lp.views import best_lp_view

if TYPE_CHECKING:
    from torch_geometric.data import Dataset, HeteroData


def to_graph(problem: Problem, *, lp_seconds: float = 1.0, device: str = "cpu") -> "HeteroData":
    """The bipartite graph that the network reads; docs/training.md lists its attributes.

    The LP features get about `lp_seconds`, and with 0 they are marked as unknown.
    """
    if not isinstance(problem, Problem):
        raise InputError("to_graph takes a Problem: use acpgnn.read(path) or acpgnn.Problem(...)")
    require_packages("to_graph")
    from acpgnn.gnn.decoding import Decoding
    from acpgnn.gnn.devices import parse_devices
    from acpgnn.gnn.network import as_data
    from acpgnn.gnn.torch_arrays import TorchArrays

    model, arrays = build_model(problem), TorchArrays(parse_devices(device)[0])
    return as_data(Decoding(model, best_lp_view(model, lp_seconds), arrays).graph)


def labelled_graphs(folder: str | os.PathLike[str]) -> "Dataset":
    """The dataset that `acpgnn train` left in `folder`, with each variable's label as `y`."""
    require_packages("labelled_graphs")
    from acpgnn.training.graphs import LabelledGraphs

    files = sorted(Path(folder).glob("*.npz"))
    if not files:
        raise InputError(f"{folder} holds no labels; `acpgnn train --collect-only` makes them")
    return LabelledGraphs(files)
