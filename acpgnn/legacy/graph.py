"""The bipartite graph as torch-geometric data, its constraints shared out among devices."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
import torch
from torch_geometric.data import HeteroData

from acpgnn.gnn.devices import sparse_tensor
from acpgnn.legacy.features import Layout
from acpgnn.model.arrays import Floats

TO_CONSTRAINTS = ("variable", "in", "constraint")
TO_VARIABLES = ("constraint", "over", "variable")


def build_graph(
    layouts: Sequence[Layout], points: Sequence[Floats], devices: Sequence[torch.device]
) -> list[HeteroData]:
    """One shard for each device, of the given models side by side.

    The first shard also holds the variables. Shards have about equally many nonzeros.
    """
    features = [layout.features(x) for layout, x in zip(layouts, points, strict=True)]
    constraint_x = _stacked([pair[1] for pair in features])
    damping = _stacked([layout.constraint_damping for layout in layouts])
    ports = _side_by_side([layout.ports for layout in layouts])
    cuts = np.searchsorted(ports.indptr, np.linspace(0, ports.nnz, len(devices) + 1))
    cuts[-1] = ports.shape[0]

    shards = []
    for device, begin, end in zip(devices, cuts[:-1], cuts[1:], strict=True):
        if len(devices) == 1:
            part, transposed = ports, _side_by_side([each.ports_transposed for each in layouts])
        else:
            part = ports[begin:end]
            transposed = part.T.tocsr()
        shard = HeteroData()
        shard["constraint"].x = torch.from_numpy(constraint_x[begin:end]).to(device)
        shard["constraint"].damping = torch.from_numpy(damping[begin:end, None]).to(device)
        shard[TO_CONSTRAINTS].adj_t = sparse_tensor(part, device)
        shard[TO_VARIABLES].adj_t = sparse_tensor(transposed, device)
        shards.append(shard)

    variables = shards[0]["variable"]
    variables.x = torch.from_numpy(_stacked([pair[0] for pair in features])).to(devices[0])
    damping = _stacked([layout.variable_damping for layout in layouts])
    variables.damping = torch.from_numpy(damping[:, None]).to(devices[0])
    variables.counts = [len(x) for x in points]
    return shards


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _side_by_side(matrices: list[sp.csr_array]) -> sp.csr_array:
    return matrices[0] if len(matrices) == 1 else sp.block_diag(matrices, "csr")
