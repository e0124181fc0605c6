"""Linear layers on a tile of nodes that stays in a core's first cache.

A matrix is a flat array of rows. Each width of an output is a multiple of the vectors' lanes.
"""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.compiled import in_place_kernel, routine
from acpgnn.kernels.vectors import SINGLE_LANES, broadcast, larger, load, splat_single, store
from acpgnn.model.arrays import Singles

_ROWS = 6  # at a time: their sums fill twelve of AVX2's sixteen registers
TILE = 4 * _ROWS


class Layer(NamedTuple):
    weights: Singles  # a row for each input, and last the bias
    inputs: int
    outputs: int


def padded(width: int) -> int:
    return -(-width // SINGLE_LANES) * SINGLE_LANES


def matrix(rows: int, width: int) -> Singles:
    """Zeros, in rows that begin at a cache line if the width is padded."""
    spare = np.zeros(rows * width + SINGLE_LANES, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][: rows * width].reshape(rows, width)


def new_layer(weights: np.ndarray, bias: np.ndarray) -> Layer:
    """`weights` has a row for each input."""
    stored = matrix(len(weights) + 1, padded(len(bias)))
    stored[:-1, : len(bias)], stored[-1, : len(bias)] = weights, bias
    return Layer(stored.ravel(), len(weights), stored.shape[1])


@routine
def copy_row(source: Singles, at: int, target: Singles, to: int, width: int) -> None:
    for lane in range(0, width, SINGLE_LANES):
        store(target, to + lane, load(source, at + lane))


@in_place_kernel
def add_layer(layer: Layer, x: Singles, y: Singles, floor: float) -> None:
    """y = max(y + layer(x), floor), for a tile."""
    weights, k, n = layer
    least = splat_single(floor)
    for row in range(0, TILE, _ROWS):
        for lane in range(0, n, SINGLE_LANES):
            bias, to = load(weights, k * n + lane), row * n + lane
            a, b, c = load(y, to), load(y, to + n), load(y, to + 2 * n)
            d, e, f = load(y, to + 3 * n), load(y, to + 4 * n), load(y, to + 5 * n)
            for i in range(k):
                w, at = load(weights, i * n + lane), row * k + i
                a, b = a + w * broadcast(x, at), b + w * broadcast(x, at + k)
                c, d = c + w * broadcast(x, at + 2 * k), d + w * broadcast(x, at + 3 * k)
                e, f = e + w * broadcast(x, at + 4 * k), f + w * broadcast(x, at + 5 * k)
            store(y, to, larger(a + bias, least))
            store(y, to + n, larger(b + bias, least))
            store(y, to + 2 * n, larger(c + bias, least))
            store(y, to + 3 * n, larger(d + bias, least))
            store(y, to + 4 * n, larger(e + bias, least))
            store(y, to + 5 * n, larger(f + bias, least))


def add_perceptron(first: Layer, second: Layer, x: Singles, y: Singles) -> None:
    """y += second(relu(first(x))), for any number of rows."""
    a, b, c = (matrix(TILE, n).ravel() for n in (first.inputs, first.outputs, second.outputs))
    _add_perceptron(first, second, np.ascontiguousarray(x).ravel(), y.ravel(), (a, b, c))


@in_place_kernel
def _add_perceptron(
    first: Layer, second: Layer, x: Singles, y: Singles, tiles: tuple[Singles, Singles, Singles]
) -> None:
    (inputs, hidden, outputs), k, n = tiles, first.inputs, second.outputs
    for row in range(0, len(x) // k, TILE):
        own_x, own_y = x[row * k :], y[row * n :]
        hidden[:] = 0.0
        if len(own_y) >= len(outputs):
            add_layer(first, own_x, hidden, 0.0)
            add_layer(second, hidden, own_y, -np.inf)
            continue
        for at in range(len(own_x)):
            inputs[at] = own_x[at]
        add_layer(first, inputs, hidden, 0.0)
        add_layer(second, hidden, outputs, -np.inf)
        for at in range(len(own_y)):
            own_y[at] += outputs[at]
