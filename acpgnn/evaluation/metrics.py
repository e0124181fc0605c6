"""Measures of runs, alone and against the baseline."""

import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from acpgnn.evaluation.store import Record, Results
from acpgnn.model.arrays import Floats
from acpgnn.search.reporting.result import primal_integral, relative_gap

_TIE = 1e-9
_SHIFT = 0.001  # mipfeas's
_LEAST_SECONDS = 0.01  # a ratio of shorter times is noise
Item = TypeVar("Item")
Key = TypeVar("Key")


@dataclass(frozen=True)
class Scored:
    record: Record
    best: float  # that the gaps are measured to
    gap: float
    integral: float
    mipfeas_integral: float
    time_to_baseline: float | None
    versus_baseline: int | None  # 1 a win, 0 a tie, -1 a loss
    baseline: Record | None  # the run that it is paired with
    speed_up: float | None  # to the worse of their final values


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def score(results: Results) -> list[Scored]:
    """Gaps are to the best of the known value and all runs. A run with no solution has gap 1."""
    scored = []
    for instance, records in grouped(results.records, lambda r: r.instance).items():
        sign = -1 if any(record.maximize for record in records) else 1
        values = [r.objective for r in records] + [results.manifest.best_known.get(instance)]
        best = min((v for v in values if v is not None), key=lambda v: sign * v, default=0.0)
        for record in records:
            baseline = _baseline_of(record, records, results.manifest.baseline)
            scored.append(
                Scored(
                    record,
                    best,
                    1.0 if record.objective is None else relative_gap(record.objective, best),
                    primal_integral(record.history, best, record.time_limit),
                    mipfeas_integral(record.history, best, record.time_limit),
                    _time_to_reach(record, baseline.objective, sign) if baseline else None,
                    _compare(record.objective, baseline.objective, sign) if baseline else None,
                    baseline,
                    _speed_up(record, baseline, sign) if baseline else None,
                )
            )
    return scored


def mipfeas_integral(history: list[tuple[float, float]], best: float, horizon: float) -> float:
    """The gap's mean over the time limit, as the mipfeas benchmark defines it.

    The gap is 2 without a solution, and 1 for opposite signs. Its denominator is at least 1.
    """
    times = [0.0, *(min(time, horizon) for time, _ in history), horizon]
    gaps = [
        1.0 if value * best < 0 else abs(value - best) / max(abs(value), abs(best), 1.0)
        for _, value in history
    ]
    return float(np.dot(np.diff(times), [2.0, *gaps])) / horizon


def shifted_geometric_mean(values: Iterable[float]) -> float:
    return statistics.geometric_mean(value + _SHIFT for value in values) - _SHIFT


def performance_ratios(scored: list[Scored]) -> dict[str, Floats]:
    """Each method's shifted mipfeas integral on each of its instances, over the best one's."""
    ratios = defaultdict(list)
    for items in grouped(scored, lambda item: item.record.instance).values():
        means = {
            label: _SHIFT + statistics.fmean(item.mipfeas_integral for item in runs)
            for label, runs in grouped(items, lambda item: item.record.label).items()
        }
        for label, mean in means.items():
            ratios[label].append(mean / min(means.values()))
    return {label: np.array(each) for label, each in ratios.items()}


def mean_and_deviation(values: list[float]) -> tuple[float, float | None]:
    return statistics.fmean(values), statistics.stdev(values) if len(values) > 1 else None


def objective_at(record: Record, times: Floats) -> Floats:
    """NaN before the first solution."""
    values = np.array([np.nan, *(value for _, value in record.history)])
    return values[np.searchsorted([time for time, _ in record.history], times, "right")]


def gap_at(item: Scored, shares: Floats) -> list[float]:
    """At these shares of the time limit, of which the last shows the end. 1 without a solution."""
    values = objective_at(item.record, shares[:-1] * item.record.time_limit).tolist()
    return [*(1.0 if np.isnan(v) else relative_gap(v, item.best) for v in values), item.gap]


def blocks_solved(record: Record) -> Floats:
    """By the end of each step. One step stands for all the blocks of a sweep."""
    steps = len(record.trace.get("time", ()))
    return np.cumsum(record.trace.get("blocks", np.ones(steps)), dtype=float)


def gap_after(item: Scored, blocks: Floats) -> list[float]:
    """After so many blocks, and for a run that ends sooner its last gap."""
    first = item.record.history[0][1] if item.record.history else None
    values = [first, *item.record.trace.get("objective", ())]
    steps = np.searchsorted(blocks_solved(item.record), blocks, "right").clip(max=len(values) - 1)
    return [1.0 if values[s] is None else relative_gap(values[s] or 0.0, item.best) for s in steps]


def _speed_up(record: Record, baseline: Record, sign: int) -> float | None:
    """Both reach the worse end, so a slower method gets a figure too, and is not left out."""
    if record.objective is None or baseline.objective is None:
        return None
    target = sign * max(sign * record.objective, sign * baseline.objective)
    ours, theirs = (_time_to_reach(each, target, sign) for each in (record, baseline))
    if ours is None or theirs is None:
        return None
    return max(theirs, _LEAST_SECONDS) / max(ours, _LEAST_SECONDS)


def _baseline_of(record: Record, records: list[Record], name: str) -> Record | None:
    """The baseline's run with the same seed, and the same solver if there is one."""
    if record.method == name or record.error:
        return None
    paired = [r for r in records if r.method == name and r.seed == record.seed and not r.error]
    return min(paired, key=lambda r: r.solver != record.solver, default=None)


def _compare(ours: float | None, theirs: float | None, sign: int) -> int:
    if ours is None or theirs is None:
        return (ours is not None) - (theirs is not None)
    return 0 if relative_gap(ours, theirs) <= _TIE else (1 if sign * ours < sign * theirs else -1)


def _time_to_reach(record: Record, target: float | None, sign: int) -> float | None:
    if target is None:
        return None
    return next((t for t, value in record.history if _compare(value, target, sign) >= 0), None)
