"""Guided growth as an operator, with weights from the LP, the network or a user."""

from typing import Any

from acpgnn.search.operators.blocks import BlockSearch, BlockTimes, FirstK
from acpgnn.search.operators.sweep import SWEEP_FROM_COLUMNS, Sweep
from acpgnn.search.parts.choices import RandomChoice
from acpgnn.search.parts.k_rules import GainShareK
from acpgnn.search.parts.protocols import KRule, Partition
from acpgnn.search.parts.weighted import WeightedGrowth, passes_of
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.state import State

LP_GUIDED = "lp-guided"
# In variables. On facility and network it is ahead of 60 and 100; 240 is too large for facility.
FIRST_BLOCK = 160


class _GuidedBlocks(BlockSearch):
    """With the time limits of a sweep, after a first block that may have all of its own."""

    _times: BlockTimes | None = None

    def step_seconds(self, state: State) -> float:
        most = super().step_seconds(state)
        return min(most, self._times.limit) if self._times and state.clock.mode.by_clock else most

    def learn(self, state: State, step: Step) -> None:
        self._times = self._times or BlockTimes()
        self._times.add(step.solver_seconds)
        super().learn(state, step)


def lp_guided(state: State, k: float | None, step_seconds: float) -> SearchOperator:
    return guided_search(
        LP_GUIDED, state, WeightedGrowth(), RandomChoice(), GainShareK(), k, step_seconds
    )


def suits_small_blocks(state: State, share: float = 0.5) -> bool:
    """Whether that share of `lp-guided`'s blocks has gained. On most real models few do."""
    statistics = state.statistics
    return statistics.gaining_calls[LP_GUIDED] >= max(4, share * statistics.calls[LP_GUIDED])


def guided_search(
    name: str,
    state: State,
    partition: Partition,
    choice: Any,
    k_rule: KRule,
    k: float | None,
    step_seconds: float,
) -> SearchOperator:
    """Blocks among all the variables.

    On a large model the workers grow them, if the parts allow.
    """
    count, passes = state.columns.movable_count, passes_of(partition)
    first_k = None if k else first_k_of(k_rule, count)
    k = k or max(2, count / FIRST_BLOCK)
    large = state.clock.mode.by_clock and count >= SWEEP_FROM_COLUMNS
    if large and passes and hasattr(choice, "for_workers"):
        return Sweep(name, passes, choice, k_rule, k, step_seconds, first_k=first_k)
    return _GuidedBlocks(
        name, partition, choice, k_rule, k, step_seconds, emphasis="quick", first_k=first_k
    )


def first_k_of(k_rule: KRule, freed_by_all_blocks: float) -> FirstK | None:
    """For a rule that also gives the first size of a block."""
    if (first_size := getattr(k_rule, "first_block_size", None)) is None:
        return None
    return lambda state: (size := first_size(state)) and max(2, freed_by_all_blocks / size)
