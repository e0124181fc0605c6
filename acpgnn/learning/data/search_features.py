"""What our network derives from an observation of the search, for numpy and torch alike."""

from types import ModuleType
from typing import NamedTuple

from acpgnn.learning.backends.arrays import Array, Arrays
from acpgnn.learning.data.decoding import chance_of
from acpgnn.learning.data.graph import magnitudes

SEARCHED_VARIABLE_FEATURES = (
    "position", "root_position", "above_lower", "below_upper", "from_lp", "root_from_lp",
    "log_paid", "log_paid_fine", "log_excess", "log_excess_fine", "log_gap", "log_gap_fine",
)  # fmt: skip
SEARCHED_CONSTRAINT_FEATURES = ("tight", "slack_fine", "slack", "slack_coarse")
RUN_FEATURES = (
    "log_coverings_left", "log_size", "share_of_model", "log_seconds", "gaining", "root_gaining",
    "unfinished", "root_unfinished", "root_chance", "too_large", "branching",
)  # fmt: skip
USUAL_BLOCK = 160  # variables, as `lp-guided` begins
USUAL_CHANCE = 0.1
SOLVERS = ("external", "tableau")  # the size head has an output for the blocks of each
REACH = 0.8  # the most by which it can change the logarithm of the last blocks' size
_AT_BOUND = 1e-6
_USUAL_SECONDS = 5e-3


class Pace(NamedTuple):
    """How the last blocks went, as means over them. Each field is a number, or an array of them."""

    size: Array
    seconds: Array
    gaining: Array
    unfinished: Array
    movable: Array  # the model's variables
    seconds_left: Array  # of all the cores together
    chance: Array  # of the model's variables to change
    # Only sweeps have these.
    too_large: Array = 0.0  # the share of them that met such a block
    branching: Array = 0.0  # the part of the work that came after the blocks' LPs


class SearchInputs(NamedTuple):
    """What the nodes are told of the incumbent. Without it, the network predicts a start."""

    variables: Array
    constraints: Array


def search_inputs(
    arrays: Arrays,
    cost: Array,
    position: Array,
    lp_position: Array,
    reduced_cost: Array,
    slack: Array,
) -> SearchInputs:
    """From the observation's attributes of these names."""
    xp, away = arrays.xp, position - lp_position
    variables = [
        2 * position - 1, xp.sqrt(position), position > _AT_BOUND, position < 1 - _AT_BOUND,
        2 * away, 2 * xp.sqrt(abs(away)), *magnitudes(xp, cost * position),
        *magnitudes(xp, cost * away), *magnitudes(xp, reduced_cost * away),
    ]  # fmt: skip
    constraints = [slack < 1e-5, xp.tanh(8 * slack), xp.tanh(2 * slack), xp.tanh(slack / 2)]
    return SearchInputs(
        *(xp.stack([arrays.single(each) for each in kind], 1) for kind in (variables, constraints))
    )


def readouts_of(
    arrays: Arrays,
    changes: Array,
    values: Array,
    position: Array,
    cost: Array,
    span: Array,
    integer: Array,
) -> Array:
    """What the scores read of each variable's state, from the logits of the two other heads.

    That is its chance to change, how far it is from its predicted value by the root of what that
    costs, and how unsure that prediction is.
    """
    xp, value = arrays.xp, chance_of(values, arrays)
    regret, uncertainty = abs(value - position) * xp.sqrt(abs(cost)), value * (1 - value) * integer
    return xp.stack([chance_of(changes, arrays), regret, uncertainty], 1) * (span > 0)[:, None]


def run_features(xp: ModuleType, pace: Pace) -> Array:
    """In the last dimension."""
    zero = xp.zeros_like(xp.asarray(pace.size))
    size, seconds, gaining, unfinished, movable, left, chance, too_large, branching = (
        zero + each for each in pace
    )
    coverings = left * size / (seconds.clip(min=1e-9) * movable)
    features = [
        xp.log(coverings.clip(0.02, 3000)) / 2 - 1, xp.log(size.clip(min=1) / USUAL_BLOCK),
        2 * size / movable, xp.log(seconds.clip(min=1e-5) / _USUAL_SECONDS) / 2, 2 * gaining - 1,
        2 * xp.sqrt(gaining) - 1, 2 * unfinished, 2 * xp.sqrt(unfinished),
        2 * (xp.sqrt(chance) - USUAL_CHANCE**0.5), 2 * too_large, 2 * branching,
    ]  # fmt: skip
    return xp.stack(features, -1)
