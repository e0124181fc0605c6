"""What the network is told of a search, and its three outputs for it: changes, scores and k.

Like the rounds, these are written once for numpy and for torch. The rounds see the incumbent but
not the history, so their result stays true wherever the incumbent does. The scores and k add the
history.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from acpgnn.gnn.arrays import Array, Arrays
from acpgnn.gnn.graph import CONSTRAINT_FEATURES, VARIABLE_FEATURES, Graph, magnitudes
from acpgnn.gnn.rounds import HiddenState, Layers, SearchInputs, chance_of
from acpgnn.kernels.model import entries_of
from acpgnn.model.arrays import Floats, Ints, Singles

if TYPE_CHECKING:  # the workers that score blocks need no pydantic
    from acpgnn.gnn.checkpoint import Architecture

CODE_WIDTH = 8  # of a node's state as blocks pool it; it is kept for each variable and row
USUAL_BLOCK = 160  # variables: the size that an untrained k output gives, as `lp-guided` begins
_SEARCHED_VARIABLE, _SEARCHED_CONSTRAINT, _RUN_FEATURES = 12, 4, 6
_SCORE_WIDTH, _BLOCK_FEATURES = 32, 4
_AT_BOUND = 1e-6
# Seconds left for each variable: the range that rollouts cover, and a value in its middle.
_LEAST_TIME, _MOST_TIME, _USUAL_TIME = 3e-5, 1.5e-3, 3e-4
_USUAL_STEP_SECONDS = 0.02


class NodeOutputs(NamedTuple):
    change: Array  # the logit of each variable's chance to change
    variable_codes: Array  # positive, as are the next
    constraint_codes: Array


class SearchOutputs(NamedTuple):
    """The same for a whole model, by its own variables and rows, as blocks and k read them."""

    chance: Singles
    variable_codes: Singles
    row_chance: Singles  # the sum over the row
    row_codes: Singles
    row_sides: Singles  # how many constraints of the graph it is: none, one or two
    pooled_state: Singles  # the mean of the variables' states

    @classmethod
    def blank(cls, variables: int, rows: int, hidden: int) -> "SearchOutputs":
        shapes = variables, (variables, CODE_WIDTH), rows, (rows, CODE_WIDTH), rows, hidden
        return cls(*(np.zeros(shape, np.float32) for shape in shapes))


class BlockIndex(NamedTuple):
    """Some blocks' variables, those variables' nonzeros, and the pairs of a block and a row."""

    member: Array
    member_block: Array
    entry_member: Array
    entry_pair: Array
    pair_row: Array
    pair_block: Array
    size: Array  # of each block


def search_layers(architecture: "Architecture") -> dict[str, tuple[int, int]]:
    """The inputs and outputs of the layers that version 3 adds."""
    hidden = architecture.hidden
    return {
        "embed_searched_variable": (VARIABLE_FEATURES + _SEARCHED_VARIABLE, hidden),
        "searched_variable_context": (hidden, hidden),
        "embed_searched_constraint": (CONSTRAINT_FEATURES + _SEARCHED_CONSTRAINT, hidden),
        "searched_constraint_context": (hidden, hidden),
        "change_hidden": (hidden + _SEARCHED_VARIABLE, hidden),
        "change": (hidden, 1 + CODE_WIDTH),
        "constraint_code": (architecture.message, CODE_WIDTH),
        "score_hidden": (3 * CODE_WIDTH + _BLOCK_FEATURES, _SCORE_WIDTH),
        "score": (_SCORE_WIDTH, 2),
        "block_size": (hidden + _RUN_FEATURES, 1),
    }


def search_inputs(
    arrays: Arrays,
    graph: Graph,
    position: Array,
    lp_position: Array,
    reduced_cost: Array,
    slack: Array,
) -> SearchInputs:
    """From the observation's attributes of these names."""
    xp, away = arrays.xp, position - lp_position
    variables = [
        2 * position - 1, xp.sqrt(position), position > _AT_BOUND, position < 1 - _AT_BOUND,
        2 * away, 2 * xp.sqrt(abs(away)), *magnitudes(xp, graph.variables.cost * position),
        *magnitudes(xp, graph.variables.cost * away), *magnitudes(xp, reduced_cost * away),
    ]  # fmt: skip
    constraints = [slack < 1e-5, xp.tanh(8 * slack), xp.tanh(2 * slack), xp.tanh(slack / 2)]
    return SearchInputs(
        *(xp.stack([arrays.single(each) for each in kind], 1) for kind in (variables, constraints))
    )


def node_outputs(linear: Layers, state: HiddenState, searched: SearchInputs) -> NodeOutputs:
    xp = linear.arrays.xp
    hidden = linear("change_hidden", xp.concatenate([state.variables, searched.variables], 1))
    outputs = linear("change", hidden.clip(min=0))
    codes = (outputs[:, 1:], linear("constraint_code", state.constraints))
    return NodeOutputs(2 * outputs[:, 0] - 2, *(xp.exp(each.clip(-8, 8)) for each in codes))


def block_index(
    blocks: Sequence[Ints], column_start: Ints, column_row: Ints, rows: int
) -> BlockIndex:
    size = np.array([len(block) for block in blocks], np.int64)
    member = np.concatenate([np.zeros(0, np.int64), *blocks])
    member_block = np.repeat(np.arange(len(blocks)), size)
    entry_member = np.repeat(
        np.arange(len(member)), column_start[member + 1] - column_start[member]
    )
    keys = member_block[entry_member] * rows + column_row[entries_of(column_start, member)]
    pairs, entry_pair = np.unique(keys, return_inverse=True)
    return BlockIndex(
        member,
        member_block,
        entry_member,
        entry_pair,
        pairs % max(rows, 1),
        pairs // max(rows, 1),
        size,
    )


def recency(arrays: Arrays, last: Array, step: Array, k: Array) -> Array:
    """1 for a variable that was freed or changed just now, and less with each covering since."""
    return arrays.single((last >= 0) * arrays.xp.exp(-(step - last).clip(min=0) / k))


def block_scores(
    linear: Layers,
    index: BlockIndex,
    chance: Array,
    variable_codes: Array,
    row_chance: Array,
    row_codes: Array,
    row_sides: Array,
    freed: Array,
    changed: Array,
) -> Array:
    """For each block, its log gain per second up to a constant, and the logit that it gains at all.

    `row_chance` is the sum of the chances in each row, and `freed` and `changed` are the members'
    `recency`. A row counts by how much of that sum the block holds: the rest of it cannot move.
    """
    arrays, xp, count = linear.arrays, linear.arrays.xp, len(index.size)
    own, codes = chance[index.member], variable_codes[index.member]
    inside = arrays.sums(own[index.entry_member], index.entry_pair, len(index.pair_row))
    held = (inside / (row_chance[index.pair_row] + 1e-6)).clip(max=1) ** 2
    counts = row_sides[index.pair_row]
    total, degree = (
        arrays.sums(each[index.entry_pair], index.entry_member, len(own))
        for each in (held * counts, counts)
    )
    can_move = total / degree.clip(min=1) * (own > 0)  # a fixed variable has no edges
    parts = [
        codes * (1.05 - freed)[:, None],
        codes * can_move[:, None],
        xp.stack([own, own * freed, own * changed], 1),
    ]
    sums = arrays.row_sums(xp.concatenate(parts, 1), index.member_block, count)
    by_rows = arrays.row_sums(row_codes[index.pair_row] * held[:, None], index.pair_block, count)
    size = arrays.single(index.size.clip(min=1))[:, None]
    means = xp.concatenate([sums[:, :-2], by_rows], 1) / size
    features = [
        xp.log(means + 1e-4) / 2,
        2 * sums[:, -2:] / (sums[:, -3:-2] + 1e-6),
        xp.log(size / USUAL_BLOCK),
    ]
    return linear("score", xp.tanh(linear("score_hidden", xp.concatenate(features, 1))))


def run_features(recent_steps: Floats, seconds_left: float, variables: int) -> Floats:
    """From rows of a step's block size, seconds, gain and whether it was solved; zeros for none."""
    left = math.log(np.clip(seconds_left / variables, _LEAST_TIME, _MOST_TIME) / _USUAL_TIME)
    size, seconds, gain, solved = recent_steps[recent_steps[:, 0] > 0].T
    if not len(size):
        return np.array([left, 1, 0, 0, 0, 0])
    sized = np.log(size / USUAL_BLOCK).mean()
    timed = np.log(seconds.mean() / _USUAL_STEP_SECONDS + 0.01)
    return np.array([left, 0, sized, timed, 2 * (gain > 0).mean() - 1, 2 * (1 - solved.mean())])


def log_block_size(linear: Layers, pooled_state: Array, run: Array) -> Array:
    """Of the size that gains most by the end of the time. It is linear, since rollouts are few."""
    features = linear.arrays.xp.concatenate([pooled_state, run], 1)
    return math.log(USUAL_BLOCK) + linear("block_size", features)[:, 0]


def chances(arrays: Arrays, graph: Graph, outputs: NodeOutputs) -> Array:
    """A variable that propagation has fixed has none."""
    return chance_of(arrays.constant(outputs.change), arrays) * (graph.variables.span > 0)
