"""Our network's linear layers by name, for the code that reads its weights without torch."""

from typing import TYPE_CHECKING

from acpgnn.kernels.scores import BLOCK_FEATURES, SCORE_WIDTH
from acpgnn.learning.backends.arrays import Array
from acpgnn.learning.data.graph import CONSTRAINT_FEATURES, VARIABLE_FEATURES
from acpgnn.learning.data.search_features import (
    RUN_FEATURES,
    SEARCHED_CONSTRAINT_FEATURES,
    SEARCHED_VARIABLE_FEATURES,
    SOLVERS,
)

if TYPE_CHECKING:  # the workers that score blocks need no pydantic
    from acpgnn.learning.model.checkpoint import Architecture

SENSES = 4  # the numbers that a constraint derives from its slack
SUMMED_ROW, SUMMED_COLUMN = 4.0, 16.0  # beyond these weights, sums turn into means
LOGIT_SCALE = 3  # a normalised state would need large weights to be sure


def weight_shapes(architecture: "Architecture") -> dict[str, tuple[int, ...]]:
    """As in the `state_dict` of a `Policy`."""
    hidden, message = architecture.hidden, architecture.message
    variable, constraint = len(VARIABLE_FEATURES), len(CONSTRAINT_FEATURES)
    searched, slack = len(SEARCHED_VARIABLE_FEATURES), len(SEARCHED_CONSTRAINT_FEATURES)
    layers = {
        "encoder.embed_variable": (variable, hidden),
        "encoder.variable_context": (hidden, hidden),
        "encoder.embed_constraint": (constraint, hidden),
        "encoder.constraint_context": (hidden, hidden),
        "encoder.embed_searched_variable": (variable + searched, hidden),
        "encoder.searched_variable_context": (hidden, hidden),
        "encoder.embed_searched_constraint": (constraint + slack, hidden),
        "encoder.searched_constraint_context": (hidden, hidden),
        "encoder.send": (hidden, 2 * message),
        "encoder.constraint_mix": (2 * message + SENSES, hidden),
        "encoder.constraint_out": (hidden, message),
        "encoder.variable_mix": (2 * message + 1 + hidden, hidden),
        "encoder.variable_out": (hidden, hidden),
        "change_hidden": (hidden + searched, hidden),
        "value_head.readout": (hidden, 1),
        "change_head.change": (hidden, 1),
        "score_head.block_hidden": (len(BLOCK_FEATURES), SCORE_WIDTH),
        "score_head.block": (SCORE_WIDTH, 2),
        "size_head.size_change": (len(RUN_FEATURES), len(SOLVERS)),
    }
    return {
        f"{layer}.{part}": shape
        for layer, (inputs, outputs) in layers.items()
        for part, shape in (("weight", (outputs, inputs)), ("bias", (outputs,)))
    }


def change_logits(outputs: Array) -> Array:
    """Few variables change, so an untrained head says about one in eight."""
    return 2 * outputs[:, 0] - 2


def short_name(name: str) -> str:
    """Without the module that holds the layer, as in `send.weight`."""
    return ".".join(name.split(".")[-2:])
