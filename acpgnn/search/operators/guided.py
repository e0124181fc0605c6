"""Guided growth as an operator, with weights from the LP, the network or a user."""

from typing import Any

from acpgnn.search.operators.blocks import BlockSearch, FirstK
from acpgnn.search.operators.sweeps import FIRST_SIZE, Sweeps
from acpgnn.search.parts.choices import RandomChoice
from acpgnn.search.parts.k_rules import GainShareK, OutcomeK
from acpgnn.search.parts.protocols import KRule, Partition
from acpgnn.search.parts.weighted import WeightedGrowth, passes_of
from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.scheduling.specs import Condition, always
from acpgnn.search.state import State

LP_GUIDED = "lp-guided"
# In variables. On facility and network it is ahead of 60 and 100; 240 is too large for facility.
FIRST_BLOCK = 160


def lp_guided(state: State, k: float | None, step_seconds: float) -> SearchOperator:
    return guided_search(
        LP_GUIDED, state, WeightedGrowth(), RandomChoice(), GainShareK(), k, step_seconds
    )


def first_guided_k(state: State) -> int:
    """For blocks of the first size, among all the variables."""
    return max(2, state.columns.movable_count // FIRST_BLOCK)


def guided_search(
    name: str,
    state: State,
    partition: Partition,
    choice: Any,
    k_rule: KRule,
    k: float | None,
    step_seconds: float,
    applies: Condition = always,
) -> SearchOperator:
    """Blocks among all the variables. Sweeps have the small ones, if run and parts allow it."""
    count, passes, sweeps = state.columns.movable_count, passes_of(partition), None
    if (
        state.sweeps
        and passes
        and all(getattr(p, "allows_sweeps", False) for p in (choice, k_rule))
    ):
        size = count / k if k else FIRST_SIZE
        rule = k_rule.sweep_rule(size) if hasattr(k_rule, "sweep_rule") else None
        sweeps = Sweeps(passes, size, rule, getattr(choice, "sweep_scores", None))
        # That rule would take hundreds of blocks to reach the sizes that sweeps leave over.
        k_rule = OutcomeK() if isinstance(k_rule, GainShareK) else k_rule
    return BlockSearch(
        name, partition, choice, k_rule, k or max(2, count / FIRST_BLOCK), step_seconds,
        emphasis="quick", first_k=None if k else first_k_of(k_rule, count), paced=True,
        sweeps=sweeps, applies=applies,
    )  # fmt: skip


def first_k_of(k_rule: KRule, freed_by_all_blocks: float) -> FirstK | None:
    """For a rule that also gives the first size of a block."""
    if (first_size := getattr(k_rule, "first_block_size", None)) is None:
        return None
    return lambda state: (size := first_size(state)) and max(2, freed_by_all_blocks / size)
