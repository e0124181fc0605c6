"""The network's pass over an incumbent. In a solve it runs in the network's worker."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from acpgnn.kernels.model import Model, entries_of
from acpgnn.learning.backends.arrays import HOST, Array, Arrays
from acpgnn.learning.data.decoding import Forward, HiddenState, Output
from acpgnn.learning.data.graph import Graph
from acpgnn.learning.data.observation import StaticGraph
from acpgnn.learning.data.search_features import SearchInputs, readouts_of, search_inputs
from acpgnn.learning.model.checkpoint import Checkpoint
from acpgnn.legacy.third_heads import Codes, ThirdHeads
from acpgnn.model.arrays import Floats, Ints, Singles
from acpgnn.search.state.prediction import LpView

REGIONS_FROM_NONZEROS = 100_000  # below this, a whole pass takes about as long as a sweep
_REACH = 2  # a region is the changed variables, and those within so many constraints of them
_LONGEST_LINK = 100  # entries; through a longer constraint, one change would reach everything
_LARGEST_REGION = 0.6  # of the variables; picking out a larger one saves nothing
# A later pass goes on from the last one's states, for this part of the rounds. On auction,
# knapsacks and IS, two such rounds guide better for their time than four or eight from nothing.
# The part grows with the changed share of the variables, as after a decoded start; not tuned.
_LATER_ROUNDS, _ROUNDS_BY_CHANGE = 0.25, 2.0

Listed = Ints | slice
ALL = slice(None)


class Rounds(Protocol):
    """One graph and its nodes' states, on the CPU or on devices."""

    def run(
        self, rounds: int, search: SearchInputs | None, columns: Listed, sides: Listed
    ) -> Output:
        """Update these nodes, which `search` tells of the incumbent. The output is of all."""

    def changes(self, states: Array, searched: Array) -> Array:
        """The logits of these variables' chances to change."""


NewRounds = Callable[[Graph, HiddenState | None], Rounds]


def stage_of(new_rounds: NewRounds, rounds: int) -> Forward:
    """With a state to go on from, half the rounds of training decode as well, and in less time."""

    def stage(graph: Graph, hidden_state: HiddenState | None) -> Output:
        count = rounds if hidden_state is None else -(-rounds // 2)
        return new_rounds(graph, hidden_state).run(count, None, ALL, ALL)

    return stage


class Inference:
    """Each pass goes on from the last. On the CPU, a large model is read again only around its
    changes. A GPU always reads all of it."""

    def __init__(
        self,
        checkpoint: Checkpoint,
        new_rounds: NewRounds,
        home: Arrays,
        model: Model,
        lp: LpView | None,
    ) -> None:
        self._checkpoint, self._static = checkpoint, StaticGraph(model, lp, home)
        graph, self._x = self._static.graph, np.zeros(0)
        self._rounds, self._third = new_rounds(graph, None), ThirdHeads.of(checkpoint)
        self._side_start: np.ndarray | None = None
        if home is HOST and len(side := graph.entries.side) >= REGIONS_FROM_NONZEROS:
            self._side_start = np.searchsorted(side, np.arange(len(graph.constraints.x) + 1))

    def update(self, x: Floats, outputs: Sequence[Singles]) -> int:
        """Bring `outputs` up to date with `x`. Returns how many nonzeros its rounds have read."""
        static, rounds = self._static, self._checkpoint.architecture.rounds
        home, variables, entries = static.arrays, static.graph.variables, static.graph.entries
        columns: Listed = ALL
        sides: Listed = ALL
        read = len(entries.side)
        if len(self._x):
            changed = x != self._x
            share = _LATER_ROUNDS + _ROUNDS_BY_CHANGE * float(changed.mean())
            rounds = max(1, round(min(share, 1) * rounds))
            if (start := self._side_start) is not None and self._widened(changed, start):
                columns = np.flatnonzero(changed).astype(np.int32)
                sides = static.sides_of(columns)
                read = int((start[sides + 1] - start[sides]).sum())
        position = home.put(static.positions_of(x[columns], columns))
        searched = search_inputs(
            home, variables.cost[columns], position, static.lp_position[columns],
            static.reduced_cost[columns], home.put(static.slack_of(static.model.matrix @ x, sides)),
        )  # fmt: skip
        logits, state = self._rounds.run(rounds, searched, columns, sides)
        assert state is not None
        changes = self._rounds.changes(state.variables[columns], searched.variables)
        own = (each[columns] for each in (variables.cost, variables.span, variables.integer))
        outputs[0][columns] = home.get(readouts_of(home, changes, logits[columns], position, *own))
        if self._third is not None:
            self._write_codes(self._third, Codes(*outputs[1:]), state, searched, columns, sides)
        self._x = x
        return rounds * read

    def _widened(self, inside: np.ndarray, start: Ints) -> bool:
        """To a region, in place. Returns whether that is small enough."""
        for _ in range(_REACH):
            if inside.mean() > _LARGEST_REGION / 4:  # it would pass the limit
                return False
            sides = self._static.sides_of(np.flatnonzero(inside).astype(np.int32))
            sides = sides[start[sides + 1] - start[sides] <= _LONGEST_LINK]
            inside[self._static.graph.entries.column[entries_of(start, sides)]] = True
        return bool(inside.mean() <= _LARGEST_REGION)

    def _write_codes(
        self,
        heads: ThirdHeads,
        codes: Codes,
        state: HiddenState,
        searched: SearchInputs,
        columns: Listed,
        sides: Listed,
    ) -> None:
        get, sizes = self._static.arrays.get, self._checkpoint.architecture
        weight, bias = (self._checkpoint.tensors[f"change_hidden.{p}"] for p in ("weight", "bias"))
        variables = get(state.variables)[:, : sizes.hidden]
        mixed = (np.c_[variables[columns], get(searched.variables)] @ weight.T + bias).clip(min=0)
        rows, constraints = get(self._static.graph.constraints.row), get(state.constraints)
        heads.write_codes(codes, columns, mixed, rows[sides], constraints[sides, : sizes.message])
        codes.pooled_state[:] = variables.mean(0)
