"""Networks as torch modules over torch-geometric data: ours, and a user's own."""

from collections.abc import Sequence

import torch
from torch import nn
from torch_geometric.data import HeteroData

from acpgnn.errors import InputError
from acpgnn.gnn.checkpoint import Architecture, Checkpoint
from acpgnn.gnn.decoding import Forward
from acpgnn.gnn.graph import Constraints, Entries, Graph, Variables
from acpgnn.gnn.rounds import HiddenState, Output, forward, layers, solving_rounds
from acpgnn.gnn.torch_arrays import TorchArrays
from acpgnn.gnn.weights import load_weights
from acpgnn.runtime import plugins

EDGES = ("variable", "in", "constraint")


def as_data(graph: Graph) -> HeteroData:
    data, (column, side, weight) = HeteroData(), graph.entries
    data["variable"].update(graph.variables._asdict())
    data["constraint"].update(graph.constraints._asdict())
    data[EDGES].edge_index, data[EDGES].edge_weight = torch.stack([column, side]), weight
    return data


class Network(nn.ModuleDict):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__({name: nn.Linear(*shape) for name, shape in layers(architecture).items()})
        self._shape = architecture

    def forward(
        self,
        data: HeteroData,
        hidden_state: HiddenState | None = None,
        devices: Sequence[torch.device] = (),
    ) -> Output:
        (column, side), variables = data[EDGES].edge_index, data["variable"]
        graph = Graph(
            Variables(*(variables[name] for name in Variables._fields)),
            Constraints(*(data["constraint"][name] for name in Constraints._fields)),
            Entries(column, side, data[EDGES].edge_weight),
        )
        places = [TorchArrays(device) for device in devices or [variables.x.device]]
        rounds = self._shape.rounds if self.training else solving_rounds(self._shape, hidden_state)
        return forward(dict(self.named_parameters()), rounds, places, graph, hidden_state)


class UserNetwork(nn.Module):
    """A user's module, which maps a graph to one logit for each variable."""

    def __init__(self, reference: str) -> None:
        super().__init__()
        self.own = plugins.instantiate(reference)
        if not isinstance(self.own, nn.Module):
            raise InputError(f"{reference!r} is not a torch.nn.Module")
        if type(self.own).forward is nn.Module.forward:
            raise InputError(
                f"{reference!r} has no forward method. If it is a search policy, with destroy, "
                "score or change_k, its config needs `version = 3`"
            )

    def forward(
        self,
        data: HeteroData,
        hidden_state: HiddenState | None = None,
        devices: Sequence[torch.device] = (),
    ) -> Output:
        logits, count = self.own(data), len(data["variable"].x)
        if not isinstance(logits, torch.Tensor) or logits.shape not in ((count,), (count, 1)):
            raise InputError(
                f"{type(self.own).__name__} must return one logit for each of the {count} variables"
            )
        return Output([logits.flatten().float()], None)


def load_network(checkpoint: Checkpoint, module: str | None = None) -> nn.Module:
    network = UserNetwork(module) if module else Network(checkpoint.architecture)
    load_weights(network, checkpoint)
    return network


def as_forward(network: nn.Module, devices: Sequence[torch.device] = ()) -> Forward:
    """A torch module as the function that decoding calls."""

    def forward(graph: Graph, hidden_state: HiddenState | None) -> Output:
        output: Output = network(as_data(graph), hidden_state, devices)
        return output

    return forward
