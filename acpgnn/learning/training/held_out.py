"""What our network gains in searches on the validation instances, which chooses the checkpoint."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from acpgnn.learning.data.episode_log import EpisodeLog
from acpgnn.learning.model.checkpoint import Checkpoint
from acpgnn.learning.serving.engine import engine_weights
from acpgnn.learning.serving.sizes import LearnedK, SizeOutputs
from acpgnn.learning.training.inline_search import InlineSearch
from acpgnn.legacy.datasets import load_episodes
from acpgnn.search.operators.sweeps import FIRST_SIZE, Trials
from acpgnn.search.reporting.result import relative_gap
from acpgnn.search.state import State

_MOST_SEARCHES, _LONGEST = 64, 1.5  # and each one's counted seconds, or its episode's if fewer
_TELLING_SEARCHES = 10
_READINGS = (0.25, 0.5, 1.0)  # of that time
_LARGEST_GAP = 0.1  # so that no one model decides


def search_gaps(checkpoint: Checkpoint, files: Sequence[Path]) -> list[float]:
    """Each search's gap to where its file's episode ended, which is negative for a better search.

    Every third one begins at the decoded start. The work is counted, so the figures repeat.
    """
    logs = (
        log
        for file in files[:: -(-len(files) // _MOST_SEARCHES)]
        for log in load_episodes(file)[:1]
    )
    return [float(np.mean(_gaps(checkpoint, log, n % 3 == 2))) for n, log in enumerate(logs)]


def is_level(gaps: Sequence[float], best: Sequence[float]) -> bool:
    """Whether the same searches end no worse, but for luck. Too few of them cannot tell."""
    if len(gaps) != len(best) or len(gaps) < _TELLING_SEARCHES:
        return False
    losses = np.subtract(gaps, best)
    return bool(losses.mean() <= 2 * losses.std(ddof=1) / len(losses) ** 0.5)


def _gaps(checkpoint: Checkpoint, log: EpisodeLog, decodes: bool) -> list[float]:
    seconds = min(sum(trial.seconds for trial in log.trials if trial.taken), _LONGEST)
    state = State(log.problem, seconds)
    state.incumbent.offer(log.start)
    search = InlineSearch(state, log.lp, checkpoint)
    if decodes:
        search.decode()
    sizes = LearnedK(SizeOutputs(search.guidance, engine_weights(checkpoint)))
    first, end = state.incumbent.value, state.incumbent.value_of(log.last_incumbent())
    run = search.sweep(sizes.sweep_rule(FIRST_SIZE) or Trials(FIRST_SIZE), seconds)
    values = first - np.interp(seconds * np.array(_READINGS), run.times, run.gains)
    return [np.sign(each - end) * min(relative_gap(each, end), _LARGEST_GAP) for each in values]
