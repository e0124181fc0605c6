"""Graphs, datasets and checkpoints for researchers. torch is loaded when one of these is called."""

import json
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.errors import InputError
from acpgnn.io.models import given_model
from acpgnn.kernels.model import build_model
from acpgnn.learning.backends.packages import require_packages
from acpgnn.learning.model.checkpoint import (
    MODULE_ARGS,
    USER_MODULE,
    Architecture,
    write_checkpoint,
)
from acpgnn.learning.model.interface import outputs_of
from acpgnn.model.problem import as_point
from acpgnn.search.lp.views import best_lp_view

if TYPE_CHECKING:
    from torch import nn
    from torch_geometric.data import Dataset, HeteroData


def to_graph(
    problem: Any,
    *,
    incumbent: ArrayLike | None = None,
    lp_seconds: float = 1.0,
    device: str = "cpu",
) -> "HeteroData":
    """A model's bipartite graph, as the networks read it.

    Args:
        problem: The model, in any form that `solve` takes.
        incumbent: A point. With it, the graph is the environment's observation at that point, and
            has every variable in the model's order. Without, it leaves out those that are fixed.
        lp_seconds: About what the LP's features may take. With 0 they are marked as unknown.
        device: Where the tensors are built.

    Returns:
        The graph. docs/environment.md lists its attributes.

    Raises:
        InputError: If an argument cannot be used.
    """
    problem = given_model(problem).consistent().problem
    x = None if incumbent is None else as_point(problem, incumbent, "an incumbent")
    if x is not None and np.isnan(x).any():
        raise InputError("an incumbent needs a value for every variable, and this one holds NaN")
    require_packages("to_graph")
    from acpgnn.learning.backends.devices import parse_devices
    from acpgnn.learning.backends.torch_arrays import TorchArrays
    from acpgnn.learning.data.decoding import Decoding
    from acpgnn.learning.data.observation import Progress, StaticGraph
    from acpgnn.learning.data.observed_data import ObservedData, as_data

    model, arrays = build_model(problem), TorchArrays(parse_devices(device)[0])
    lp = best_lp_view(model, lp_seconds)
    if x is None:
        return as_data(Decoding(model, lp, arrays).graph)
    static = StaticGraph(model, lp, arrays)
    return ObservedData(static)(static.features_at([x]), Progress(0, 1.0, 1.0, ()))


def labelled_graphs(folder: str | os.PathLike[str]) -> "Dataset":
    """The instances that `acpgnn train` has labelled, as a torch-geometric dataset.

    Args:
        folder: The run's dataset folder.

    Returns:
        One graph for each model, with each variable's value in the best solution as `y`. The
        graph's `name` is the model's, and its `objective` is that solution's.

    Raises:
        InputError: If the folder holds no labels.
    """
    require_packages("labelled_graphs")
    from acpgnn.learning.training.graphs import LabelledGraphs

    files = sorted(Path(folder).glob("*.npz"))
    if not files:
        raise InputError(f"{folder} holds no labels; `acpgnn train --collect-only` makes them")
    return LabelledGraphs(files)


def block_dataset(folder: str | os.PathLike[str], *, horizon: int | None = None) -> "Dataset":
    """Recorded episodes as a torch-geometric dataset of states and the blocks solved from them.

    Args:
        folder: Episodes from `LNSEnv.save_episode`, or the dataset folder of a search policy's
            `acpgnn train`.
        horizon: A variable's `y` says whether it differs after so many steps. By default that is
            as many as free twice the model's number of variables.

    Returns:
        An item for each state: its observation, with each block's `k`, `gain` and `seconds` and
        the variables that it changed. docs/environment.md lists the attributes.

    Raises:
        InputError: If the folder holds no episode, or a file is damaged.
    """
    if horizon is not None and (not isinstance(horizon, int) or horizon < 1):
        raise InputError(f"horizon must be a whole number of steps, at least 1, not {horizon!r}")
    require_packages("block_dataset")
    from acpgnn.learning.training.block_dataset import BlockDataset

    files = sorted(Path(folder).glob("*.npz"))
    dataset = BlockDataset(files, horizon)
    if not dataset.files:
        raise InputError(f"{folder} holds no episode; `LNSEnv.save_episode` writes one")
    if others := len(files) - len(dataset.files):
        logging.getLogger("acpgnn").warning(
            "%d files in %s are labels of another kind, and are left out", others, folder
        )
    return dataset


def save_policy(
    module: "nn.Module",
    path: str | os.PathLike[str],
    *,
    module_args: Mapping[str, Any] | None = None,
) -> None:
    """Write a policy that you have trained yourself as a checkpoint, for `solve` and `eval`.

    Args:
        module: A torch module with any of the methods of a policy. It may be compiled, or in
            bfloat16.
        path: The checkpoint, usually ending in `.safetensors`. It holds no code.
        module_args: The keyword arguments that its class was built with, as JSON can hold them.
            By default they are those that show in its weights' shapes and its plain attributes.

    Raises:
        InputError: If the module is no policy, a weight is not finite, or the file cannot be
            written.
    """
    outputs_of(module)
    if not hasattr(module, "state_dict"):
        raise InputError(f"{type(module).__name__} is not a torch.nn.Module")
    from acpgnn.learning.model.arguments import inferred_arguments
    from acpgnn.learning.model.modules import arrays_of, our_architecture

    module = getattr(module, "_orig_mod", module)
    tensors = arrays_of(module.state_dict())
    for name in (name for name, tensor in tensors.items() if not np.isfinite(tensor).all()):
        raise InputError(f"the weight {name} holds NaN or an infinite value")
    if (ours := our_architecture(module)) is not None:
        return write_checkpoint(Path(path), ours, tensors, {})
    arguments = inferred_arguments(module) if module_args is None else dict(module_args)
    try:
        json.dumps(arguments)
    except (TypeError, ValueError) as error:
        raise InputError(f"module_args must be numbers, text or lists of them: {error}") from error
    notes = {USER_MODULE: type(module).__name__, MODULE_ARGS: arguments}
    return write_checkpoint(Path(path), Architecture(), tensors, notes)
