"""The encoder's two half rounds. A tile of nodes goes through all of one before the next begins.

Each updates only the listed nodes. All others go on sending what they last did.
"""

from typing import Any, NamedTuple

import numpy as np

from acpgnn.kernels.compiled import helper, in_place_kernel, kernel, prefetch, routine
from acpgnn.kernels.network.layers import TILE, Layer, add_layer, copy_row
from acpgnn.kernels.vectors import SINGLE_LANES, broadcast, load, splat_single, store, total
from acpgnn.model.arrays import Ints, Singles

_AHEAD = 24  # entries whose messages are being fetched


class Links(NamedTuple):
    """A sparse matrix by rows, from the constraints to the ports or back.

    Variable j has the port 2j for its positive coefficients, and 2j + 1 for the others.
    """

    start: Ints
    source: Ints
    weight: Singles


class Update(NamedTuple):
    """How one kind of node moves. `mix` reads its state, its messages, and some single numbers."""

    mix: Layer
    out: Layer
    width: int  # of the state, without its padding
    summed: Singles  # 1 for each channel of a message that is a sum, and 0 for a mean
    summed_up_to: float  # beyond this weight, sums turn into means
    scale: float  # of the messages


class Nodes(NamedTuple):
    """A row for each variable, port or constraint."""

    variables: Singles
    logits: Singles
    sent: Singles
    constraints: Singles
    capacity: Singles


class Tiles(NamedTuple):
    inputs: Singles
    hidden: Singles
    states: Singles
    sent: Singles
    senses: Singles


@kernel
def links_of(column: Ints, side: Ints, value: Singles, variables: int, sides: int) -> tuple:
    """Into the constraints and into the ports, from entries in the order of their constraints."""
    port, weight = np.empty_like(column), np.abs(value)
    start, back = np.zeros(sides + 1, np.int32), np.zeros(2 * variables + 2, np.int32)  # one spare
    for entry in range(len(column)):
        port[entry] = 2 * column[entry] + (value[entry] < 0)
        start[side[entry] + 1] += 1
        back[port[entry] + 2] += 1
    for counts in (start, back):
        for at in range(1, len(counts)):
            counts[at] += counts[at - 1]
    source, back_weight = np.empty_like(side), np.empty_like(value)
    for entry in range(len(column)):
        at = back[port[entry] + 1]
        source[at], back_weight[at], back[port[entry] + 1] = side[entry], weight[entry], at + 1
    return Links(start, port, weight), Links(back[:-1], source, back_weight)


@helper
def tanh(x: float) -> float:
    """To 2e-6. The library's is a call, which no loop can vectorise."""
    y: Any = min(max(x, np.float32(-8)), np.float32(8))
    y *= np.float32(0.25)
    s = y * y
    above = y * (np.float32(10395) + s * (np.float32(1260) + np.float32(21) * s))
    below = np.float32(10395) + s * (np.float32(4725) + s * (np.float32(210) + s))
    above, below = (above + above) * below, above * above + below * below  # twice the angle
    return (above + above) * below / (above * above + below * below)  # type: ignore[no-any-return]


@routine
def _gather(links: Links, node: int, sent: Singles, width: int, into: Singles, to: int) -> float:
    """The weighted sum of a node's messages. Returns the sum of the weights."""
    first, last = links.start[np.uint64(node)], links.start[np.uint64(node + 1)]
    weight, end = np.float32(0), len(links.source) - 1
    for entry in range(first, last):
        weight += links.weight[np.uint64(entry)]
        prefetch(sent, links.source[np.uint64(min(entry + _AHEAD, end))] * width)
    for lane in range(0, width, SINGLE_LANES):
        sums = splat_single(0.0)
        for entry in range(first, last):
            at = links.source[np.uint64(entry)] * width + lane
            sums = sums + broadcast(links.weight, entry) * load(sent, at)
        store(into, to + lane, sums)
    return weight  # type: ignore[return-value]


@routine
def _rescale(update: Update, weight: float, messages: Singles, at: int) -> None:
    mean = splat_single(update.scale / (weight + 0.01))
    more = (
        splat_single(update.scale * update.summed_up_to / max(weight, update.summed_up_to)) - mean
    )
    for lane in range(0, len(update.summed), SINGLE_LANES):
        factor = mean + more * load(update.summed, lane)
        store(messages, at + lane, factor * load(messages, at + lane))


@routine
def _move(update: Update, listed: Ints, context: Singles, states: Singles, tiles: Tiles) -> None:
    """A tile's new states, which it also leaves in `tiles.states`."""
    width, hidden = update.out.outputs, update.mix.outputs
    copy_row(context, 0, tiles.hidden, 0, len(listed) * hidden)
    for row, node in enumerate(listed):
        copy_row(states, node * width, tiles.inputs, row * update.mix.inputs, width)
        copy_row(states, node * width, tiles.states, row * width, width)
    add_layer(update.mix, tiles.inputs, tiles.hidden, 0.0)
    add_layer(update.out, tiles.hidden, tiles.states, -np.inf)
    for row in range(len(listed)):
        squares = splat_single(0.0)
        for at in range(row * width, (row + 1) * width, SINGLE_LANES):
            squares = squares + load(tiles.states, at) * load(tiles.states, at)
        tiles.senses[row] = total(squares)
    for row in range(TILE):
        mean = tiles.senses[row] / np.float32(update.width)
        tiles.senses[row] = np.float32(1) / np.sqrt(mean + np.float32(1e-3))
    for row, node in enumerate(listed):
        for lane in range(0, width, SINGLE_LANES):
            moved = broadcast(tiles.senses, row) * load(tiles.states, row * width + lane)
            store(tiles.states, row * width + lane, moved)
            store(states, node * width + lane, moved)


@in_place_kernel
def update_constraints(
    update: Update, links: Links, listed: Ints, context: Singles, nodes: Nodes, tiles: Tiles
) -> None:
    """`context` has a row for each listed one."""
    width, stride, senses = len(update.summed), update.mix.inputs, tiles.senses
    for first in range(0, len(listed), TILE):
        tile = listed[first : first + TILE]
        for row, side in enumerate(tile):
            at = row * stride + width
            weight = _gather(links, side, nodes.sent, width, tiles.inputs, at)
            senses[row] = nodes.capacity[side] - tiles.inputs[at]
            senses[TILE + row] = tiles.inputs[at + 1]
            _rescale(update, weight, tiles.inputs, at)
        for row in range(TILE):
            slack, spread = senses[row], np.sqrt(senses[TILE + row] + np.float32(0.01))
            senses[row], senses[TILE + row] = np.float32(8) * slack, np.float32(0.5) * slack
            senses[2 * TILE + row], senses[3 * TILE + row] = senses[TILE + row] / spread, spread
        for at in range(4 * TILE):
            senses[at] = tanh(senses[at])
        for row in range(TILE):
            for sense in range(4):
                tiles.inputs[np.uint64(row * stride + 2 * width + sense)] = senses[
                    sense * TILE + row
                ]
        _move(update, tile, context[first * update.mix.outputs :], nodes.constraints, tiles)


@routine
def _send(send: Layer, readout: Layer, tile: Ints, nodes: Nodes, tiles: Tiles) -> None:
    """From `tiles.states`. A message begins with the expected load, and that load's variance."""
    width, message = send.inputs, send.outputs // 2
    tiles.sent[:] = 0.0
    add_layer(send, tiles.states, tiles.sent, -np.inf)
    for row, column in enumerate(tile):
        sums = splat_single(0.0)
        for lane in range(0, width, SINGLE_LANES):
            sums = sums + load(readout.weights, lane) * load(tiles.states, row * width + lane)
        nodes.logits[column] = tiles.senses[row] = total(sums) + readout.weights[width]
    for row in range(TILE):
        tiles.senses[row] = np.float32(0.5) * (
            np.float32(1) + tanh(tiles.senses[row] / np.float32(2))
        )
    for row, column in enumerate(tile):
        chance, at = tiles.senses[row], 2 * message * column
        copy_row(tiles.sent, 2 * message * row, nodes.sent, at, 2 * message)
        nodes.sent[at], nodes.sent[at + message] = chance, 1 - chance
        nodes.sent[at + 1] = nodes.sent[at + message + 1] = chance * (1 - chance)


@in_place_kernel
def send_messages(send: Layer, readout: Layer, nodes: Nodes, listed: Ints, tiles: Tiles) -> None:
    """From the variables' states as they are. `readout` is stored as one row."""
    for first in range(0, len(listed), TILE):
        tile, width = listed[first : first + TILE], send.inputs
        for row, column in enumerate(tile):
            copy_row(nodes.variables, column * width, tiles.states, row * width, width)
        _send(send, readout, tile, nodes, tiles)


@in_place_kernel
def update_variables(
    update: Update,
    send: Layer,
    readout: Layer,
    links: Links,
    listed: Ints,
    context: Singles,
    nodes: Nodes,
    tiles: Tiles,
) -> None:
    """As `update_constraints`, and then they send."""
    width, stride = len(update.summed), update.mix.inputs
    for first in range(0, len(listed), TILE):
        tile = listed[first : first + TILE]
        for row, column in enumerate(tile):
            at = row * stride + send.inputs
            for port in range(2 * column, 2 * column + 2):
                weight = _gather(links, port, nodes.constraints, width, tiles.inputs, at)
                _rescale(update, weight, tiles.inputs, at)
                at += width
            tiles.inputs[at] = 2 * nodes.sent[2 * width * column] - 1
        _move(update, tile, context[first * update.mix.outputs :], nodes.variables, tiles)
        _send(send, readout, tile, nodes, tiles)
