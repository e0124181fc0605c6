"""Our own policy: an encoder and four heads."""

from functools import partial

import torch
from torch import Tensor, nn
from torch_geometric.data import HeteroData

from acpgnn.errors import InputError
from acpgnn.learning.backends.torch_arrays import TorchArrays
from acpgnn.learning.data.search_features import SEARCHED_VARIABLE_FEATURES, readouts_of
from acpgnn.learning.model import losses
from acpgnn.learning.model.encoder import Encoder, Encoding, searched_features
from acpgnn.learning.model.heads import ChangeHead, ScoreHead, SizeHead, ValueHead

# The last is no output. It teaches the rounds where the incumbent will end.
_LOSS_WEIGHTS = {"change": 2.0, "scores": 0.1, "k": 0.1, "outcome": 0.5}


class Policy(nn.Module):
    """The network of the shipped checkpoint. Give it parts of your own, or derive a class from it.

    Each method takes a graph or a batch, and may take that graph's `encode` to save a pass.

    Args:
        hidden: The width of a variable's state.
        message: The width of a message, and of a constraint's state. It is even.
        rounds: Of message passing.
        encoder: In place of the `Encoder`, with states of those widths.
        value_head: In place of the `ValueHead`.
        change_head: In place of the `ChangeHead`.
        score_head: In place of the `ScoreHead`.
        size_head: In place of the `SizeHead`.

    Raises:
        InputError: If `message` is odd.
    """

    varied = allows_sweeps = True

    def __init__(
        self,
        hidden: int = 48,
        message: int = 24,
        rounds: int = 8,
        *,
        encoder: nn.Module | None = None,
        value_head: nn.Module | None = None,
        change_head: nn.Module | None = None,
        score_head: nn.Module | None = None,
        size_head: nn.Module | None = None,
    ) -> None:
        super().__init__()
        if message % 2:
            raise InputError(f"message must be even, not {message}")
        self.hidden, self.message, self.rounds = hidden, message, rounds
        self.encoder = encoder or Encoder(hidden, message, rounds)
        self.change_hidden = nn.Linear(hidden + len(SEARCHED_VARIABLE_FEATURES), hidden)
        self.value_head = value_head or ValueHead(hidden)
        self.change_head = change_head or ChangeHead(hidden)
        self.score_head = score_head or ScoreHead()
        self.size_head = size_head or SizeHead()

    def encode(self, graph: HeteroData, state: tuple[Tensor, Tensor] | None = None) -> Encoding:
        """The nodes' states. In decoding, `state` holds those that the last stage ended with."""
        encoding = Encoding(*self.encoder(graph, self.value_head, state))
        if (searched := searched_features(graph)) is None:
            return encoding
        inputs = torch.cat([encoding.variables, searched.variables], 1)
        return encoding._replace(searched=self.change_hidden(inputs).relu())

    def predict_values(self, graph: HeteroData, encoding: Encoding | None = None) -> Tensor:
        """The logit of each variable's position, in a column for each of the last rounds."""
        encoding = encoding or self.encode(graph)
        states = (*encoding.earlier, encoding.variables)
        return torch.stack([self.value_head(each).reshape(-1) for each in states], 1)

    def destroy(self, graph: HeteroData, encoding: Encoding | None = None) -> Tensor:
        """The logit of each variable's chance to change."""
        logits: Tensor = self.change_head(graph, encoding or self.encode(graph))
        return logits.float().reshape(-1)

    def score(self, graph: HeteroData, encoding: Encoding | None = None) -> Tensor:
        """Each candidate block's log gain per second, up to a constant."""
        encoding = encoding or self.encode(graph)
        outputs: Tensor = self.score_head(graph, encoding, self.readouts(graph, encoding)).float()
        outputs = outputs[:, None] if outputs.dim() == 1 else outputs
        return outputs[:, 0] - outputs[:, 1:].sum(1)

    def predict_size(self, graph: HeteroData, encoding: Encoding | None = None) -> Tensor:
        """The logarithm of the best block size, for each graph."""
        encoding = encoding or self.encode(graph)
        sizes: Tensor = self.size_head(graph, encoding, self.readouts(graph, encoding))
        return sizes.float().reshape(-1)

    def loss(self, batch: HeteroData) -> dict[str, Tensor]:
        """The terms for a batch of labelled states, and their weighted sum as `loss`."""
        graph, variables = losses.without_labels(batch), batch["variable"]
        encoding = self.encode(graph)
        last = variables.last_position
        outcome = torch.where(variables.slack, (last > 1e-6).float(), last)
        terms = {
            "change": losses.destroy_loss(self.destroy(graph, encoding), batch),
            "scores": losses.ranking_loss(self.score(graph, encoding), batch),
            "k": losses.size_loss(partial(self.predict_size, encoding=encoding), batch),
            "outcome": losses.value_loss(self.predict_values(graph, encoding), variables, outcome),
        }
        weighted = [_LOSS_WEIGHTS[name] * term for name, term in terms.items()]
        return terms | {"loss": torch.stack(weighted).sum()}

    @torch.no_grad()
    def readouts(self, graph: HeteroData, encoding: Encoding) -> Tensor:
        """What the last two heads get of each variable's state, in the columns of `READOUTS`."""
        variables, values = graph["variable"], self.value_head(encoding.variables).float()
        readouts: Tensor = readouts_of(
            TorchArrays(values.device), self.destroy(graph, encoding), values.reshape(-1),
            variables.positions[:, 0], variables.cost, variables.span, variables.integer,
        )  # fmt: skip
        return readouts
