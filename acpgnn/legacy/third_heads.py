"""The scores and k of checkpoints of versions 3 and 4, which pool the nodes' states.

They decide on single blocks only. Sweeps go by the plain rules.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from acpgnn.errors import InputError
from acpgnn.kernels.model import Model, entries_of
from acpgnn.learning.backends.arrays import HOST
from acpgnn.learning.data.observation import RECENT_STEPS, StepSummary
from acpgnn.learning.data.search_features import USUAL_BLOCK
from acpgnn.learning.model.checkpoint import Architecture, Checkpoint
from acpgnn.model.arrays import Floats, Ints, Singles
from acpgnn.search.operators.blocks import best_block
from acpgnn.search.parts.k_rules import GainShareK
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State

_CODE_WIDTH, _CANDIDATES = 8, 8
# Candidates may take this part of a step. Growing and scoring one takes about so many seconds for
# each of its variables, and for each of their nonzeros.
_CHOOSING_SHARE, _SECONDS_PER_VARIABLE, _SECONDS_PER_ENTRY = 0.1, 1e-6, 2e-7
_LEAST_TIME, _MOST_TIME, _USUAL_TIME, _USUAL_STEP = 3e-5, 1.5e-3, 3e-4, 0.02  # seconds
_SLOWEST, _FASTEST, _PER_COVERING = 0.03, 0.4, 2.0  # how far k follows the output in a step
# Its rollouts were too short to teach these: a step's least seconds, the least rise of k after a
# time-out, and the growth of the blocks in a covering in which none gains.
_BRIEFEST_STEP, _AFTER_TIME_OUT, _ENLARGEMENT = 0.012, 1.1, 1.5


def layer_shapes(architecture: Architecture) -> dict[str, tuple[int, int]]:
    """Each one's outputs and inputs."""
    return {
        "variable_code": (_CODE_WIDTH, architecture.hidden),
        "constraint_code": (_CODE_WIDTH, architecture.message),
        "score_hidden": (32, 3 * _CODE_WIDTH + 4),
        "score": (2, 32),
        "block_size": (1, architecture.hidden + 6),
    }


class Reading(Protocol):
    """The network's last pass, and when each variable was last freed and last changed."""

    version: int
    usual_seconds: float
    history: tuple[Ints, ...]

    @property
    def outputs(self) -> Sequence[Singles]:
        """The readouts, and then the `Codes`."""


class Codes(NamedTuple):
    variables: Singles
    rows: Singles  # summed over a row's sides, and last their number
    pooled_state: Singles


class ThirdHeads:
    def __init__(self, tensors: Mapping[str, np.ndarray]) -> None:
        self._tensors = tensors

    @classmethod
    def of(cls, checkpoint: Checkpoint) -> "ThirdHeads | None":
        if not any(name.startswith("heads.score.") for name in checkpoint.tensors):
            return None
        for layer, shape in layer_shapes(checkpoint.architecture).items():
            found = (checkpoint.tensors.get(f"heads.{layer}.{p}", ()) for p in ("weight", "bias"))
            if tuple(map(np.shape, found)) != (shape, shape[:1]):
                raise InputError(f"the checkpoint {checkpoint.source} has no valid layer {layer}")
        return cls(checkpoint.tensors)

    def blank_codes(self, model: Model) -> Codes:
        hidden = self._tensors["heads.variable_code.weight"].shape[1]
        shapes = (len(model.cost), _CODE_WIDTH), (len(model.row_lower), _CODE_WIDTH + 1), hidden
        return Codes(*(np.zeros(shape, np.float32) for shape in shapes))

    def write_codes(
        self, codes: Codes, columns: Ints | slice, mixed: Singles, rows: Ints, sides: Singles
    ) -> None:
        """From the mixed states of these columns, and the states of these rows' sides."""
        own = np.exp(self.linear("constraint_code", sides).clip(-8, 8))
        rows, row_of_side = np.unique(rows, return_inverse=True)
        codes.rows[rows] = _row_sums(np.c_[own, np.ones(len(own))], row_of_side, len(rows))
        codes.variables[columns] = np.exp(self.linear("variable_code", mixed).clip(-8, 8))

    def linear(self, layer: str, x: np.ndarray) -> np.ndarray:
        weight, bias = (self._tensors[f"heads.{layer}.{part}"] for part in ("weight", "bias"))
        return np.asarray(x @ weight.T + bias)

    def block_scores(
        self, model: Model, reading: Reading, blocks: Sequence[Ints], step: int, k: float
    ) -> Floats:
        chance, codes = reading.outputs[0][:, 0], Codes(*reading.outputs[1:])
        size, rows = np.array([len(each) for each in blocks], np.int64), len(model.row_lower) or 1
        member, member_block = np.concatenate([np.zeros(0, np.int64), *blocks]), HOST.owners(size)
        entry_member = HOST.owners(model.column_start[member + 1] - model.column_start[member])
        entry_row = model.column_row[entries_of(model.column_start, member)]
        pairs, entry_pair = np.unique(
            member_block[entry_member] * rows + entry_row, return_inverse=True
        )
        pair_block, pair_row = np.divmod(pairs, rows)
        met, row_of_pair = np.unique(pair_row, return_inverse=True)
        in_rows = chance[model.row_column[entries_of(model.row_start, met)]]
        owner = HOST.owners(model.row_start[met + 1] - model.row_start[met])

        own, code = chance[member], codes.variables[member]
        inside = HOST.sums(own[entry_member], entry_pair, len(pairs))
        held = (inside / (HOST.sums(in_rows, owner, len(met))[row_of_pair] + 1e-6)).clip(max=1) ** 2
        sides = codes.rows[pair_row, -1]
        total, degree = (
            HOST.sums(v[entry_pair], entry_member, len(own)) for v in (held * sides, sides)
        )
        can_move = total / degree.clip(min=1) * (own > 0)  # a fixed variable has no edges
        freed, changed = (
            (last[member] >= 0) * np.exp(-(step - last[member]).clip(min=0) / k)
            for last in reading.history
        )
        parts = code * (1.05 - freed)[:, None], code * can_move[:, None]
        sums = _row_sums(np.c_[*parts, own, own * freed, own * changed], member_block, len(size))
        by_rows = _row_sums(codes.rows[pair_row, :-1] * held[:, None], pair_block, len(size))
        count = size.clip(min=1)[:, None]
        features = np.c_[
            np.log(np.c_[sums[:, :-2], by_rows] / count + 1e-4) / 2,
            2 * sums[:, -2:] / (sums[:, -3:-2] + 1e-6),
            np.log(count / USUAL_BLOCK),
        ]
        scores = self.linear("score", np.tanh(self.linear("score_hidden", features)))
        return np.where(size > 0, scores[:, 0], -np.inf)

    def log_block_size(
        self, pooled_state: Singles, recent: Sequence[StepSummary], seconds_per_variable: float
    ) -> float:
        run = [math.log(np.clip(seconds_per_variable, _LEAST_TIME, _MOST_TIME) / _USUAL_TIME)]
        if made := [step for step in recent if step.block_size]:
            size, seconds, gain, solved = np.array(made, float).T
            run += [
                0,
                np.log(size / USUAL_BLOCK).mean(),
                np.log(seconds.mean() / _USUAL_STEP + 0.01),
            ]
            run += [2 * np.mean(gain > 0) - 1, 2 * np.mean(1 - solved)]
        else:
            run += [1, 0, 0, 0, 0]
        return math.log(USUAL_BLOCK) + float(self.linear("block_size", np.r_[pooled_state, run])[0])


class ThirdChoice:
    """The best of as many candidates as a small part of a step's time allows."""

    allows_sweeps = True

    def __init__(self, heads: ThirdHeads, reading: Reading) -> None:
        self._heads, self._reading, self._size = heads, reading, 0

    def pick(self, state: State, partition: Partition, k: int) -> Ints:
        def scores(blocks: list[Ints]) -> Floats:
            return self._heads.block_scores(state.model, reading, blocks, len(state.trace), k)

        reading, degree = self._reading, state.profile.nonzeros / len(state.model.cost)
        size = self._size or state.columns.movable_count / k
        each = size * (_SECONDS_PER_VARIABLE + _SECONDS_PER_ENTRY * degree)
        count = int(np.clip(_CHOOSING_SHARE * reading.usual_seconds / each, 1, _CANDIDATES))
        block = best_block(state, partition, k, count if reading.version else 1, scores)
        self._size = len(block)
        return block


class ThirdK:
    allows_sweeps = True

    def __init__(self, heads: ThirdHeads, reading: Reading) -> None:
        self._heads, self._reading = heads, reading
        self._before, self._began, self._log_enlargement = GainShareK(), False, 0.0
        self._recent: deque[StepSummary] = deque(maxlen=RECENT_STEPS)

    def first_block_size(self, state: State) -> float | None:
        if self._began or not self._reading.version:
            return None
        self._began = True
        return math.exp(self._log_size(state))

    def next_k(self, state: State, k: float, step: Step) -> float:
        self._recent.appendleft(StepSummary.of(step))
        if not self._reading.version or not step.block_size:
            return self._before.next_k(state, k, step)
        shortfall = 1 - (step.gain > 0 or step.status != "optimal") / GainShareK.ENOUGH
        change = shortfall * math.log(_ENLARGEMENT) / max(k, GainShareK.WINDOW)
        self._log_enlargement = max(self._log_enlargement + change, 0.0)
        excess = math.log(step.block_size) - self._log_size(state) - self._log_enlargement
        seconds = sum(each.seconds for each in self._recent) / len(self._recent)
        if state.clock.mode.by_clock and seconds < _BRIEFEST_STEP:
            excess = min(excess, math.log(seconds / _BRIEFEST_STEP))
        factor = math.exp(np.clip(_PER_COVERING / k, _SLOWEST, _FASTEST) * np.clip(excess, -1, 1))
        return k * (factor if step.status == "optimal" else max(factor, _AFTER_TIME_OUT))

    def _log_size(self, state: State) -> float:
        seconds = (state.clock.time_limit - state.clock.now) * state.workers
        pooled = Codes(*self._reading.outputs[1:]).pooled_state
        return self._heads.log_block_size(
            pooled, self._recent, seconds / state.columns.movable_count
        )


def _row_sums(rows: np.ndarray, index: np.ndarray, count: int) -> np.ndarray:
    return np.stack([np.bincount(index, each, count) for each in rows.T], 1)
