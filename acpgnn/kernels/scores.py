"""Whether a block is worth more work, asked of its seed, once it is grown, and after its LP.

A small network predicts its gain and the work that is left, beside those of the usual block at
that stage. It is dropped if a new block would gain more for the work, with its beginning counted.
Threads share all of this without a lock: a lost update changes only which blocks are tried.
"""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.compiled import in_place_kernel, routine
from acpgnn.kernels.tableau.blocks import Opened
from acpgnn.kernels.tableau.space import Block
from acpgnn.kernels.vectors import SINGLE_LANES, larger, load, splat_single, total
from acpgnn.model.arrays import Floats, Ints, Singles

STAGES = SEEDED, GROWN, RELAXED = range(3)
# What is known of each variable: from the network's states, and from the blocks that have freed it.
READOUTS = ("chance", "regret", "uncertainty")
HISTORY = ("failures", "failed_size", "heat", "work", "gap")
POOLED = ("size", *READOUTS, *HISTORY, "freshness")
BLOCK_FEATURES = (
    "is_grown", "is_relaxed", "is_external",
    *(f"{part}_{name}" for part in ("seed", "block", "movable") for name in POOLED),
    "log_gap", "root_gap", "log_gap_per_fractional", "log_fractional", "log_width", "log_height",
    "log_lp_work",
)  # fmt: skip
LOGGED = (*BLOCK_FEATURES, "gain", "work")
SCORE_WIDTH = 32
SUMMED_CHANCE = BLOCK_FEATURES.index("block_chance")  # the log gain begins from it

_FLAGS, _READOUTS, _HISTORY, _POOLED = 3, len(READOUTS), len(HISTORY), len(POOLED)
_FEATURES, _LOGGED, _LP = len(BLOCK_FEATURES), len(LOGGED), BLOCK_FEATURES.index("log_gap")
_FAILURES, _FAILED_SIZE, _HEAT, _WORK, _GAP = range(_HISTORY)
_MEMORY = 100  # blocks, over which the usual one is taken
_MOST_GREED = 0.85  # where a new block costs nothing, only the very best would be left
# Places in `Scores.tally`: four sums for each stage, and then some of the whole search.
_SEEN, _KEPT_GAIN, _KEPT_WORK, _AFTER = range(4)
_SPENT, _USUAL_WORK, _USUAL_GAP, _SOLVED, _RELAXED, _LOG_LENGTH, _CONCLUDED = range(12, 19)


class Scores(NamedTuple):
    """Without readouts, it drops no block and notes nothing."""

    readouts: Singles  # a row for each variable, as is the next
    history: Singles
    hidden: Singles  # a row for each feature, and last the bias
    output: Singles  # for the log gain and the log work, a row each that ends with the bias
    usual: Floats  # each stage's mean features
    tally: Floats
    log: Singles  # a row for each stage that a block has passed, while there is room
    unit: float  # of the costs
    external: bool  # which solver the blocks are for
    exploring: float  # the share of the dropped blocks that go on all the same


def new_scores(
    readouts: Singles, history: Singles, weights: tuple[Singles, Singles], unit: float
) -> Scores:
    usual, tally = np.zeros(len(STAGES) * _FEATURES), np.zeros(_CONCLUDED + 1)
    arrays = (each.ravel() for each in (readouts, history, *weights))
    return Scores(*arrays, usual, tally, _NONE, unit, False, 0.02)  # type: ignore[call-arg, arg-type]


_NONE = np.zeros(0, np.float32)
NO_SCORES = new_scores(_NONE, _NONE, (_NONE, _NONE), 1.0)


def new_notes() -> Floats:
    """A block's features, and then the work at which it passed each stage, or 0."""
    return np.zeros(_FEATURES + len(STAGES))


@routine
def _pool(scores: Scores, columns: Ints, size: int, into: Floats) -> None:
    """The history counts by each variable's chance. `size` is the block's."""
    chance = regret = uncertainty = 1e-4
    failures = failed_size = heat = work = gap = freshness = 0.0
    for column in columns:
        read, past = scores.readouts[_READOUTS * column :], scores.history[_HISTORY * column :]
        own = read[0]
        chance, regret, uncertainty = chance + own, regret + read[1], uncertainty + read[2]
        failures += own * np.sqrt(past[_FAILURES])
        failed_size += own * np.sqrt(past[_FAILED_SIZE])
        freshness += own / (1 + past[_FAILURES])
        heat, work, gap = heat + own * past[_HEAT], work + own * past[_WORK], gap + own * past[_GAP]
    count = max(len(columns), 1)
    into[0], into[1] = np.log(count), np.log(chance + 1e-3 * count)
    into[2], into[3] = np.log(regret / count + 1e-3), np.log(uncertainty / count + 1e-3)
    into[4] = 2 * np.log1p(failures / chance)
    into[5] = 2 * np.log1p(failed_size / chance / np.sqrt(size))
    into[6], into[7], into[8] = 2 * np.sqrt(heat / chance), work / chance, gap / chance
    into[9] = np.log(freshness / chance + 0.01)


@routine
def _note(scores: Scores, columns: Ints, kind: int, usual: int, count: int, value: float) -> None:
    """Each variable keeps a mean of how far its blocks were from the usual one."""
    tally = scores.tally
    tally[count] += 1
    tally[usual] += (value - tally[usual]) / min(tally[count], _MEMORY / 2)
    for column in columns:
        at = _HISTORY * column + kind
        scores.history[at] += 0.3 * (value - tally[usual] - scores.history[at])


@in_place_kernel
def predicted(scores: Scores, features: Floats, usual: Floats, known: int) -> tuple[float, float]:
    """The log gain and the log work, from the first `known` features."""
    gain, work = features[SUMMED_CHANCE] - usual[SUMMED_CHANCE], scores.output[-1] * 1.0
    gain = gain * (known > SUMMED_CHANCE) + scores.output[SCORE_WIDTH]
    for lane in range(0, SCORE_WIDTH, SINGLE_LANES):
        sums = load(scores.hidden, _FEATURES * SCORE_WIDTH + lane)
        for i in range(known):
            weights = load(scores.hidden, i * SCORE_WIDTH + lane)
            sums = sums + splat_single(features[i] - usual[i]) * weights
        sums = larger(sums, splat_single(0.0))
        gain += total(sums * load(scores.output, lane))
        work += total(sums * load(scores.output, SCORE_WIDTH + 1 + lane))
    return gain, work


@in_place_kernel
def _decide(scores: Scores, notes: Floats, stage: int, now: float) -> bool:
    known = _FEATURES if stage == RELAXED else _FLAGS + (stage + 1) * _POOLED
    usual, sums = scores.usual[stage * _FEATURES :], scores.tally[4 * stage :]
    notes[0], notes[1], notes[2] = stage >= GROWN, stage == RELAXED, scores.external
    sums[_SEEN] += 1
    for i in range(_FLAGS, known):
        usual[i] += (notes[i] - usual[i]) / min(sums[_SEEN], _MEMORY)
    log_gain, log_work = predicted(scores, notes, usual, known)
    gain, work = np.exp(min(max(log_gain, -9), 4)), np.exp(min(max(log_work, -9), 4))
    greed = min(sums[_AFTER] / (scores.tally[_SPENT] + 1), _MOST_GREED)
    pays = gain * sums[_KEPT_WORK] >= greed * sums[_KEPT_GAIN] * work
    kept = pays or np.random.random() < scores.exploring
    sums[_KEPT_GAIN] += (kept * gain - sums[_KEPT_GAIN]) / (2 * _MEMORY)
    sums[_KEPT_WORK] += (kept * work - sums[_KEPT_WORK]) / (2 * _MEMORY)
    notes[_FEATURES + stage] = kept * now
    row = scores.log[int(scores.tally[_LOG_LENGTH]) * _LOGGED :]
    if kept and len(row):
        for i in range(_FEATURES):
            row[i] = notes[i] - usual[i] if i < known else 0.0
        row[_FEATURES + 1] = stage
        scores.tally[_LOG_LENGTH] += 1
    return kept


@routine
def worth(scores: Scores, notes: Floats, stage: int, columns: Ints, size: int, now: float) -> bool:
    """Of a seed or of a grown block. `now` is the work so far."""
    if not len(scores.readouts):
        return True
    _pool(scores, columns, size, notes[_FLAGS + stage * _POOLED :])
    return _decide(scores, notes, stage, now)


@routine
def relaxed_is_worth(
    scores: Scores, notes: Floats, columns: Ints, block: Block, opened: Opened, now: float
) -> bool:
    """Of a block that has passed the earlier stages, and whose LP gains."""
    if not len(scores.readouts):
        return True
    size, gap, movable = len(columns), opened.gap / scores.unit, block.component[: opened.live]
    for i in range(opened.live):
        movable[i] = columns[block.live[i]]
    _pool(scores, movable, size, notes[_FLAGS + RELAXED * _POOLED :])
    lp, root = notes[_LP:], opened.root
    lp[0], lp[1] = np.log(gap / size + 1e-5) / 2, min(10 * np.sqrt(gap / size), 10)
    lp[2], lp[3] = np.log(gap / (opened.fractional + 1) + 1e-3) / 2, np.log1p(opened.fractional)
    lp[4], lp[5] = np.log1p(root.width), np.log1p(root.height)
    lp[6] = np.log(now - notes[_FEATURES + GROWN] + 100)
    _note(scores, columns, _GAP, _USUAL_GAP, _RELAXED, lp[0])
    return _decide(scores, notes, RELAXED, now)


@in_place_kernel
def conclude(scores: Scores, notes: Floats, gain: float, began: float, now: float) -> None:
    """A block that was dropped or solved, between these two readings of the work."""
    tally, passed = scores.tally, notes[_FEATURES:]
    if not len(scores.readouts):
        return
    for number in range(int(tally[_CONCLUDED]), int(tally[_LOG_LENGTH])):
        label = scores.log[number * _LOGGED + _FEATURES :]
        label[0], label[1] = gain / scores.unit, now - passed[int(label[1])]
    tally[_CONCLUDED] = tally[_LOG_LENGTH]
    tally[_SPENT] += now - began - tally[_SPENT] / (10 * _MEMORY)
    for stage in range(RELAXED + 1):
        after = (now - passed[stage]) * (passed[stage] > 0)
        tally[4 * stage + _AFTER] += after - tally[4 * stage + _AFTER] / (10 * _MEMORY)
        passed[stage] = 0.0


@in_place_kernel
def remember(scores: Scores, columns: Ints, gained: bool, work: float) -> None:
    """Add a block to its variables' history. Its `work` is 0 if it was not searched."""
    if not len(scores.readouts):
        return
    for column in columns:
        past = scores.history[_HISTORY * column :]
        past[_FAILURES] = 0 if gained else past[_FAILURES] + 1
        past[_FAILED_SIZE] = 0 if gained else past[_FAILED_SIZE] + len(columns)
        past[_HEAT] = 0.8 * past[_HEAT] + 0.2 * gained + 1e-9  # it must not fade to a subnormal
    if work and len(columns):
        _note(scores, columns, _WORK, _USUAL_WORK, _SOLVED, np.log(work / len(columns)))


def forget_failures(history: Singles, columns: Ints) -> None:
    history[columns, : _FAILED_SIZE + 1] = 0


def drain_log(scores: Scores) -> Singles:
    rows = scores.log[: int(scores.tally[_LOG_LENGTH]) * _LOGGED].reshape(-1, _LOGGED).copy()
    scores.tally[[_LOG_LENGTH, _CONCLUDED]] = 0
    return rows
