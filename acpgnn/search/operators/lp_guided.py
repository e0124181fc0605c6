"""LP-guided growth as an operator, for its own method and for `auto`."""

from acpgnn.search.operators.blocks import BlockSearch
from acpgnn.search.operators.sweep import SWEEP_FROM_COLUMNS, WeightedSweep
from acpgnn.search.operators.whole import usable_solver
from acpgnn.search.parts.choices import RandomChoice
from acpgnn.search.parts.k_rules import GainShareK
from acpgnn.search.parts.weighted import WeightedGrowth, lp_chances
from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.state import State

LP_GUIDED = "lp-guided"
FIRST_BLOCK = (
    160  # variables; on facility and network, ahead of 60 and 100; 240 is too large for facility
)


def lp_guided(state: State, k: float | None, step_seconds: float) -> SearchOperator:
    """On a large model the workers grow the blocks, and otherwise the loop does."""
    count = state.columns.movable_count
    k = k or max(2, count / FIRST_BLOCK)
    if state.clock.mode.by_clock and count >= SWEEP_FROM_COLUMNS:
        columns = max(1, count / k)
        return WeightedSweep(LP_GUIDED, usable_solver(state), step_seconds, columns, lp_chances)
    return BlockSearch(
        LP_GUIDED, WeightedGrowth(), RandomChoice(), GainShareK(), k, step_seconds, emphasis="quick"
    )
