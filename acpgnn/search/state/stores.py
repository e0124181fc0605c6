"""What operators leave for each other, apart from solutions. They meet nowhere else."""

import math
from dataclasses import dataclass, field
from enum import IntEnum, auto

import numpy as np

from acpgnn.model.arrays import Bytes, Flags, Floats, Ints
from acpgnn.search.state.annealing_models import AnnealingModel
from acpgnn.search.state.prediction import Prediction

# Of the blocks; and a limit for models whose continuous variables allow tiny gains without end.
_DESCENT_GAINS, _DESCENT_COVERINGS = 0.03, 30
_TELLING_COVERINGS = 2


class LpAccuracy(IntEnum):
    """Each is so much better than the last that the LP is worth rounding afresh."""

    ROUGH = auto()
    MODERATE = auto()
    FINAL = auto()  # the first-order method gives it no more time
    EXACT = auto()


@dataclass
class Relaxation:
    x: Floats
    value: float
    reduced_cost: Floats
    duals: Floats
    fractional: Ints
    accuracy: LpAccuracy
    basis: Bytes | None = None
    seconds: float = 0.0  # that an exact one took
    estimates: int = 0  # how many the first-order method has made

    @property
    def grade(self) -> tuple[int, int]:
        """It rises with the accuracy, and while that is rough each time the work has tripled."""
        tripled = int(math.log(self.estimates + 0.5, 3)) if self.accuracy is LpAccuracy.ROUGH else 0
        return self.accuracy, tripled


def fractional_columns(x: Floats, integer: Flags, tolerance: float = 1e-6) -> Ints:
    return np.flatnonzero(integer & (np.abs(x - np.rint(x)) > tolerance)).astype(np.int32)


@dataclass
class Descent:
    """The early sweeps, in which so many blocks gain that no other search could keep up."""

    seconds: float = 0.0  # of the cores, while it went on
    gaining_coverings: float = 0.0  # likewise
    coverings: float = 0.0
    gaining: float = 0.0  # the share of the recent blocks

    @property
    def goes_on(self) -> bool:
        return self.gaining >= _DESCENT_GAINS and self.coverings < _DESCENT_COVERINGS

    @property
    def is_telling(self) -> bool:
        """Whether it shows that small blocks suit the model."""
        return self.goes_on or self.gaining_coverings >= _TELLING_COVERINGS

    def add(self, coverings: float, gaining: float, seconds: float) -> None:
        """A sweep. The last half of a covering counts as recent."""
        weight = coverings / min(self.coverings + coverings, 0.5)
        self.gaining += min(weight, 1) * (gaining - self.gaining)
        self.coverings += coverings
        self.seconds += seconds * self.goes_on
        self.gaining_coverings += coverings * self.goes_on


@dataclass
class Stores:
    """Written and read in the loop's thread only."""

    relaxation: Relaxation | None = None
    # By structure. None while a thread looks for it, and for good if there is none.
    annealing: dict[str, AnnealingModel | None] = field(default_factory=dict)
    descent: Descent = field(default_factory=Descent)
    best_by_messages: float = math.inf
    unrefined: Floats | None = None  # a solution near the LP's, which no search has worked on
    fresh: Floats | None = None  # the best such one, until sweeps begin from it
    prediction: Prediction | None = None

    @property
    def has_exact_lp(self) -> bool:
        return self.relaxation is not None and self.relaxation.accuracy is LpAccuracy.EXACT
