"""Training of the built-in network's four outputs."""

import logging
from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import scipy.sparse as sp
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits
from torch_geometric.data import Batch, HeteroData

from acpgnn.errors import InputError
from acpgnn.gnn.checkpoint import VERSION_3, Checkpoint
from acpgnn.gnn.graph import CONSTRAINT_LP_FEATURES, VARIABLE_LP_FEATURES
from acpgnn.gnn.load_policy import require_its_module
from acpgnn.gnn.network import EDGES, Network, as_graph, load_network
from acpgnn.gnn.observed_data import MEMBERS
from acpgnn.gnn.outputs import BlockIndex, NodeOutputs, block_index, block_scores, chances, recency
from acpgnn.gnn.weights import load_weights
from acpgnn.training.block_dataset import BlockDataset
from acpgnn.training.block_size import fit_block_size
from acpgnn.training.collect import Split
from acpgnn.training.config import TrainingConfig
from acpgnn.training.dataset import load_labelled
from acpgnn.training.episodes import EpisodeStream, Example, Feedback, value_loss
from acpgnn.training.loaders import Loaders
from acpgnn.training.states import StateSampler, ranking_loss
from acpgnn.training.values import ValueTraining

# The losses' weights. The last two are not outputs: they teach the rounds where the incumbent will
# end, and the scores from every block that was solved, where only few have rivals.
_WEIGHTS = {"values": 1.0, "change": 2.0, "scores": 0.1, "outcome": 0.5, "any_gain": 0.05}
_WITHOUT_LP = 0.06  # of the states, since a short run on a huge model has none
_VALIDATION_STATES = 300
# A large model fills a batch with one state, and 300 of those took five times as long as the steps
# between validations. So one reads no more batches than there are such steps, or this many.
_LEAST_VALIDATION_BATCHES = 20
_FEW_PROBED_STATES = 30  # an estimate of the least that changes a ranking for the better
_log = logging.getLogger("acpgnn")


class States(NamedTuple):
    data: Batch
    blocks: BlockIndex

    @classmethod
    def of(cls, graphs: list[HeteroData]) -> "States":
        data = Batch.from_data_list(graphs)
        column, side = data[EDGES].edge_index.numpy()
        shape = len(data["constraint"].x), len(data["variable"].x)
        matrix = sp.csc_array((np.ones(len(side), bool), (side, column)), shape=shape)
        ends = data["block"].block_size.cumsum(0).numpy()
        blocks = np.split(data[MEMBERS].edge_index[0].numpy(), ends[:-1])
        index = block_index(blocks, matrix.indptr, matrix.indices, shape[0])
        return cls(data, BlockIndex(*map(torch.as_tensor, index)))

    def to(self, device: torch.device) -> "States":
        moved = (each.to(device, non_blocking=True) for each in self.blocks)
        return States(self.data.to(device, non_blocking=True), BlockIndex(*moved))


class _Stream:
    """Half of a batch is on its way through decoding, and half is states of a search."""

    def __init__(self, examples: list[Example], sampler: StateSampler, variables: int) -> None:
        self._sampler, self._variables = sampler, -(-variables // 2)
        self._episodes = EpisodeStream(examples, self._variables)

    def next(self, rng: Generator, feedback: Feedback | None) -> tuple[Batch, States]:
        graphs = self._sampler.graphs(self._variables, rng)
        for graph in graphs:
            if rng.random() < _WITHOUT_LP:
                _hide_lp(graph)
        return self._episodes.next(rng, feedback), States.of(graphs)


class PolicyTrainingTask:
    version = VERSION_3

    def __init__(
        self, config: TrainingConfig, data: Split, origin: Checkpoint | None, device: torch.device
    ) -> None:
        if origin is not None:
            require_its_module(origin, None)
        self._device, self._variables = device, config.fit.batch_variables
        self.architecture = origin.architecture if origin else config.network
        self.network: Any = (load_network(origin) if origin else Network(self.architecture)).to(
            device
        )
        self.notes: dict[str, Any] = {}
        self._training, self._validation = (
            StateSampler(BlockDataset(files, config.fit.horizon))
            for files in (data.training_episodes, data.validation_episodes)
        )
        if not self._training.count or not self._validation.count:
            raise InputError(
                "training needs two episodes, one of them to validate: give two instances a "
                "record_seconds above 0"
            )
        if (count := self._training.probed_count) < _FEW_PROBED_STATES:
            _log.warning(
                "only %d states have probes that gained, which is little to learn block scores "
                "from; lower probe_every, or raise record_seconds", count,
            )  # fmt: skip
        training, validation = (
            [Example.of(load_labelled(path)) for path in paths]
            for paths in (data.training, data.validation)
        )
        self._values = ValueTraining(self.network, training, validation, device)
        self.objective: nn.Module = _Objective(cast(Network, self.network), self._values)
        stream = partial(_Stream, self._values.examples, self._training, self._variables)
        self._loaders = Loaders(stream, config, device)
        self._validation_batches = max(config.fit.validate_every, _LEAST_VALIDATION_BATCHES)

    def batch(self, step: int, rng: Generator) -> tuple:
        self.network.train()
        stage, states = self._loaders.batch(step, rng)
        return stage.to(self._device, non_blocking=True), states.to(self._device), step

    def after_step(self, step: int) -> None:
        self._loaders.prepare(step, self._values.feedback(step))

    def size_of(self, batch: tuple) -> int:
        return len(batch[0]["variable"].x) + len(batch[1].data["variable"].x)

    @torch.no_grad()
    def validate(self) -> dict[str, float]:
        self.network.eval()
        rng, losses, count = np.random.default_rng(0), defaultdict(list), 0
        for _ in range(self._validation_batches):
            if count >= min(self._validation.count, _VALIDATION_STATES):
                break
            states = States.of(self._validation.graphs(self._variables, rng)).to(self._device)
            count += states.data.num_graphs
            for name, loss in _search_losses(self.network, states).items():
                losses[name].append(float(loss))
        values = self._values.validate()
        means = {"values": values["loss"]} | {n: float(np.mean(each)) for n, each in losses.items()}
        return means | {"loss": _total(means), "start_gap": values["start_gap"]}

    def tensors(self) -> dict[str, np.ndarray]:
        return {name: t.cpu().numpy() for name, t in self.network.state_dict().items()}

    def finish(self, best: Checkpoint) -> dict[str, float]:
        load_weights(self.network.eval(), best)
        return fit_block_size(self.network, self._training.dataset, self._validation.dataset)

    def close(self) -> None:
        self._loaders.close()


class _Objective(nn.Module):
    def __init__(self, network: Network, values: ValueTraining) -> None:
        super().__init__()
        self.network, self._values = network, values

    def forward(self, stage: Batch, states: States, step: int) -> dict[str, Tensor]:
        losses = {"values": self._values.loss(stage, step)} | _search_losses(self.network, states)
        return losses | {"loss": _total(losses)}


def _total(losses: dict[str, Any]) -> Any:
    return sum(_WEIGHTS[name] * loss for name, loss in losses.items())


def block_outputs(network: Network, states: States, nodes: NodeOutputs) -> Tensor:
    """As `block_scores`, for a batch, in which a row is a constraint of the graph."""
    (data, index), linear = states, network.layers()
    variables, graph, arrays = data["variable"], as_graph(data), linear.arrays
    chance, owner = chances(arrays, graph, nodes), variables.batch[index.member]
    row_chance = arrays.sums(
        chance[graph.entries.column], graph.entries.side, len(graph.constraints.x)
    )
    freed, changed = (
        recency(arrays, last[index.member], data.step[owner], data.k[owner])
        for last in (variables.last_freed, variables.last_changed)
    )
    return block_scores(
        linear,
        index,
        chance,
        nodes.variable_codes,
        row_chance,
        nodes.constraint_codes,
        torch.ones_like(row_chance),
        freed,
        changed,
    )


def _search_losses(network: Network, states: States) -> dict[str, Tensor]:
    data = states.data
    variables, blocks, (output, nodes) = data["variable"], data["block"], network.observe(data)
    scores, any_gain = block_outputs(network, states, nodes).unbind(1)
    labels = {
        "graph": blocks.batch,
        "state_k": data.k,
        "gain": blocks.gain,
        "seconds": blocks.seconds,
    }
    last = variables.last_position
    return {
        "change": binary_cross_entropy_with_logits(nodes.change, variables.y),
        "scores": ranking_loss(scores, labels),
        "outcome": value_loss(
            output, variables, torch.where(variables.slack, (last > 1e-6).float(), last)
        ),
        "any_gain": binary_cross_entropy_with_logits(any_gain, (blocks.gain > 0).float()),
    }


def _hide_lp(graph: HeteroData) -> None:
    """The tensors are shared with the episode's other states, so they are replaced."""
    for kind, count in (("variable", VARIABLE_LP_FEATURES), ("constraint", CONSTRAINT_LP_FEATURES)):
        graph[kind].x = graph[kind].x.clone()
        graph[kind].x[:, -count:] = 0
    for name in ("lp_position", "reduced_cost"):
        graph["variable"][name] = torch.zeros_like(graph["variable"][name])
