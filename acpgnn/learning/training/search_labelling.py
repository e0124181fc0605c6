"""Record a search with pairs of rollouts along it. Runs in a process of its own, without torch."""

from collections.abc import Iterator
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from acpgnn.env.search import BlockLimits, LazySolver, SteppedSearch, started_state
from acpgnn.errors import AcpgnnError
from acpgnn.instances.sources import Source
from acpgnn.io.models import given_model
from acpgnn.kernels import loading
from acpgnn.kernels.scores import LOGGED
from acpgnn.learning.data.episode_log import EpisodeLog, SearchRecord, Trial, save_episode_log
from acpgnn.learning.data.search_features import SOLVERS, Pace
from acpgnn.learning.serving.sizes import HeldSize
from acpgnn.learning.training.config import LEARNED, DataEntry
from acpgnn.learning.training.inline_search import InlineSearch, Run, Saved
from acpgnn.legacy.checkpoints import open_checkpoint
from acpgnn.methods import build_plain_part
from acpgnn.model.arrays import Floats, Singles
from acpgnn.search.lp.views import best_lp_view
from acpgnn.search.operators.guided import LP_GUIDED
from acpgnn.search.state import State

# In the logarithm of a block's size: how far each rollout is from the pair's middle, and how far
# the next pair's strays from the winner's. Nearer sizes differ by less than their luck.
_APART, _STRAY = 0.3, 0.3
_LEAP, _LEAPS = 1.0, 0.2  # now and then it strays further, to learn the way back from poor sizes
_DEADLINES = (1 / 8, 1 / 4, 1 / 2, 1.0)  # of a rollout's length
_PACE_SHARE, _PACE_JOBS = 0.12, 4  # of the run before a pair, in which its pace is measured
_SHORTEST, _ALL_THE_REST = 0.02, 0.12  # a rollout, of the episode; and how often it takes all
_BLOCK_SHARE, _LP_SHARE = 0.05, 0.3  # of the episode, at most
_DECODED_STARTS = 0.3  # of the policy's episodes: in a solve it meets both kinds
# Blocks are compared within a stretch in which the search gets this much older, and has so many.
_WINDOW, _LEAST_ROWS = 1.25, 8
_KEPT_ROWS, _TELLING_GAINS = 24, 8  # of a stretch, and as many again by their gains


def label_instances(arguments: dict[str, Any]) -> dict[str, Any]:
    """Write a file for each instance, and return why any was skipped."""
    loading.load()
    skipped, entry = {}, DataEntry(**arguments["entry"])
    with closing(LazySolver(entry.solver)) as solver:
        for file, source in arguments["instances"].items():
            try:
                given, seed = given_model(Source(**source).load()), int(file[:7], 16)
                state = started_state(given, None, seed, entry.solver, "external")
                episode = _Episode(state, entry, arguments["expert"], solver)
                save_episode_log(Path(file), episode.played())
            except AcpgnnError as error:
                skipped[file] = str(error)
    return skipped


class _Episode:
    def __init__(
        self, state: State, entry: DataEntry, expert: str | None, solver: LazySolver
    ) -> None:
        self._state, self._rng, self._seconds = state, state.rng, entry.search_seconds
        self._lp = best_lp_view(state.model, max(_LP_SHARE * self._seconds, 0.4))
        checkpoint = open_checkpoint(Path(expert)) if expert else None
        self._search = InlineSearch(state, self._lp, checkpoint, logs=True)
        grown = entry.expert in (LEARNED, LP_GUIDED)
        self._partition = None if grown else build_plain_part("partition", entry.expert)
        self._sweeps = grown and entry.block_solver != "external"
        state.solver_options = dict(entry.solver_options or {})
        limits = BlockLimits("wall", max(_BLOCK_SHARE * self._seconds, 0.05), None)
        self._solver = SteppedSearch(state, solver, limits, "fixed")
        self._log_size = self._first_log_size(entry)
        self._spent, self._blocks = 0.0, 0
        self._rows = [np.zeros((0, len(LOGGED) + 1), np.float32)]
        self._paces: list[Pace] = []
        self._directions: list[Floats] = []

    def played(self) -> EpisodeLog:
        rng, search = self._rng, self._search
        if rng.random() < _DECODED_STARTS:
            search.decode()
        path = [search.save()]
        while (most := (self._seconds - self._spent) / (2 + _PACE_SHARE)) > 0 or len(path) == 1:
            usual = max(path[-1].seconds, _SHORTEST * self._seconds) * 2 ** rng.uniform(-1, 1.6)
            if most < usual / 4 and len(path) > 1:
                break
            path += self._pair(path[-1], most if rng.random() < _ALL_THE_REST else min(usual, most))
        record = SearchRecord(
            np.concatenate(self._rows),
            np.array(self._paces, np.float32).reshape(-1, len(Pace._fields)),
            np.array(self._directions, np.float32).reshape(-1, len(SOLVERS)),
            self._blocks,
        )
        return EpisodeLog(self._state.problem, path[0].point.x, self._lp, _steps(path), [], record)

    def _pair(self, origin: Saved, seconds: float) -> list[Saved]:
        """Two rollouts from one state, with smaller and larger blocks. The winner goes on."""
        rng, middle = self._rng, self._log_size
        before, fork = self._run(origin, middle, _PACE_SHARE * seconds, _PACE_JOBS)
        pace = before.recent.pace(self._state, self._search.guidance.mean_chance)
        sizes = middle - _APART, middle + _APART
        runs, ends = zip(*(self._run(fork, size, seconds, 1) for size in sizes), strict=True)
        # Where neither gains, only larger blocks can, unless the solver already runs out of time.
        too_hard = not self._sweeps and runs[0].recent.pace(self._state, 0).unfinished > 0.5
        for deadline in seconds * np.array(_DEADLINES):
            lead = runs[1].mean_gain(deadline) - runs[0].mean_gain(deadline)
            is_tie = abs(lead) <= self._state.profile.negligible_gain
            if direction := -float(too_hard) if is_tie else np.sign(lead):
                self._paces.append(pace._replace(seconds_left=deadline))
                self._directions.append(direction * np.eye(len(SOLVERS))[int(self._sweeps)])
        winner, stray = int(direction >= 0), _LEAP if rng.random() < _LEAPS else _STRAY
        most = np.log(self._state.columns.movable_count / 2)
        self._log_size = min(sizes[winner] + stray * rng.standard_normal(), most)
        return [fork, ends[winner]]

    def _run(self, origin: Saved, log_size: float, seconds: float, jobs: int) -> tuple[Run, Saved]:
        search = self._search
        search.restore(origin)
        if self._sweeps:
            run = search.sweep(HeldSize(log_size), seconds, jobs)
        else:
            k = self._state.columns.movable_count / np.exp(log_size)
            run = search.step(self._solver, self._partition, k, seconds, jobs)
        self._spent, self._blocks = self._spent + run.times[-1], self._blocks + run.blocks
        self._rows += [compared(rows, self._rng) for rows in _stretches(run, origin.seconds)]
        return run, search.save()

    def _first_log_size(self, entry: DataEntry) -> float:
        count = self._state.columns.movable_count
        if entry.expert == "constraints":  # a variable is freed by each of its constraints
            sizes = np.array([0.1, 0.8]) * count**2 / self._state.profile.nonzeros
        else:
            sizes = np.minimum([30, 400] if self._sweeps else [60, 1000], count / 3)
        return float(np.log(count / entry.k) if entry.k else self._rng.uniform(*np.log(sizes)))


def _stretches(run: Run, age: float) -> Iterator[Singles]:
    """The rows of each stage, in each stretch of the run."""
    waiting, began = list[Singles](), age
    for number, (rows, end) in enumerate(zip(run.rows, run.times[1:], strict=True), 1):
        waiting.append(rows)
        blocks = len(waiting) * run.blocks / len(run.rows)
        if (age + end > _WINDOW * began and blocks >= _LEAST_ROWS) or number == len(run.rows):
            joined, waiting, began = np.concatenate(waiting), [], age + end
            stage = joined[:, LOGGED.index("is_grown")] + joined[:, LOGGED.index("is_relaxed")]
            yield from (joined[stage == each] for each in np.unique(stage))


def compared(rows: Singles, rng: Generator) -> Singles:
    """A weighted sample, with each gain and work over the mean. Gains count by their roots, since
    a large one would be found sooner or later anyway."""
    gain, work, count = np.sqrt(rows[:, -2]), rows[:, -1], len(rows)
    if not gain.any() or count < 2:
        return np.zeros((0, rows.shape[1] + 1), np.float32)
    gain, work = gain / gain.mean(), work / max(work.mean(), 1)
    chance = np.minimum(_KEPT_ROWS * (1 + gain) / count, 1)
    weight = min(int(np.count_nonzero(gain)), _TELLING_GAINS) / count / chance
    labelled: Singles = np.c_[rows[:, :-2], gain, work, weight].astype(np.float32)
    return labelled[rng.random(count) < chance]


def _steps(path: list[Saved]) -> list[Trial]:
    """Each stretch of the search as one step, whose block is what it changed."""
    steps = []
    for number, (before, after) in enumerate(pairwise(path)):
        x, left = after.point.x, path[-1].seconds - before.seconds
        changed = np.flatnonzero(x != before.point.x).astype(np.int32)
        outcome = max(before.value - after.value, 0.0), after.seconds - before.seconds, True
        progress = left / path[-1].seconds, left
        fields = number, True, 1, 1, *progress, *outcome, changed, changed, x[changed]
        steps.append(Trial._make(fields))
    return steps
