"""Networks as torch modules over torch-geometric data: ours, and a user's own."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import nn
from torch_geometric.data import HeteroData

from acpgnn.errors import InputError
from acpgnn.gnn.checkpoint import Architecture, Checkpoint
from acpgnn.gnn.decoding import Forward
from acpgnn.gnn.graph import Constraints, Entries, Graph, Variables
from acpgnn.gnn.migration import network_weights
from acpgnn.gnn.outputs import NodeOutputs, node_outputs, search_inputs, search_layers
from acpgnn.gnn.rounds import HiddenState, Layers, Output, forward, layers, solving_rounds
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


def as_graph(data: HeteroData) -> Graph:
    column, side = data[EDGES].edge_index
    return Graph(
        Variables(*(data["variable"][name] for name in Variables._fields)),
        Constraints(*(data["constraint"][name] for name in Constraints._fields)),
        Entries(column, side, data[EDGES].edge_weight),
    )


class Network(nn.ModuleDict):
    """Unless it `sees_search`, it has only the layers of version 2."""

    def __init__(self, architecture: Architecture, sees_search: bool = True) -> None:
        shapes = layers(architecture) | (search_layers(architecture) if sees_search else {})
        super().__init__({name: nn.Linear(*shape) for name, shape in shapes.items()})
        self._shape = architecture
        for weight in self["block_size"].parameters() if sees_search else ():
            nn.init.zeros_(weight.requires_grad_(False))  # it is fitted apart, to all rollouts

    def forward(
        self,
        data: HeteroData,
        hidden_state: HiddenState | None = None,
        devices: Sequence[torch.device] = (),
    ) -> Output:
        """The logits of the variables' values, without an incumbent."""
        places = [TorchArrays(device) for device in devices or [data["variable"].x.device]]
        rounds = self._shape.rounds if self.training else solving_rounds(self._shape, hidden_state)
        return forward(dict(self.named_parameters()), rounds, places, as_graph(data), hidden_state)

    def observe(self, data: HeteroData) -> tuple[Output, NodeOutputs]:
        """The same for an observation of the environment, and what it says of the search."""
        variables, graph, linear = data["variable"], as_graph(data), self.layers()
        searched = search_inputs(
            linear.arrays, graph, variables.positions[:, 0], variables.lp_position,
            variables.reduced_cost, data["constraint"].slack,
        )  # fmt: skip
        weights = dict(self.named_parameters())
        output = forward(weights, self._shape.rounds, [linear.arrays], graph, search=searched)
        assert output.hidden_state is not None
        return output, node_outputs(linear, output.hidden_state, searched)

    def layers(self) -> Layers:
        weights = dict(self.named_parameters())
        return Layers(weights, TorchArrays(weights["send.weight"].device))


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
    if module is None:
        checkpoint = replace(checkpoint, tensors=network_weights(checkpoint))
    network = UserNetwork(module) if module else Network(checkpoint.architecture)
    load_weights(network, checkpoint)
    return network


def as_forward(network: nn.Module, devices: Sequence[torch.device] = ()) -> Forward:
    """A torch module as the function that decoding calls."""

    def forward(graph: Graph, hidden_state: HiddenState | None) -> Output:
        output: Output = network(as_data(graph), hidden_state, devices)
        return output

    return forward
