"""Objective and k against time, for one instance."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from acpgnn.evaluation.metrics import grouped, objective_at
from acpgnn.evaluation.store import Record
from acpgnn.runtime.printable import printable

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # names are text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
}
_DASHES = {"scip": "--", "gurobi": ":"}


def objective_plot(records: list[Record]) -> dict[str, bytes]:
    """The mean over seeds, from when every seed has a solution, in a band from worst to best."""
    horizon = max(record.time_limit for record in records)
    times = np.linspace(0, horizon, 400)
    with rc_context(_STYLE):
        figure, axes = _frame(records, "objective")
        lines, levels = {}, []
        for label, runs in grouped(records, lambda record: record.label).items():
            found = [objective_at(run, times) for run in runs if run.history]
            if found:
                curves, style = np.array(found), _line_style(runs[0], records)
                mean = curves.mean(axis=0)
                (lines[label],) = axes.plot(times, mean, drawstyle="steps-post", **style)
                band = (curves.min(axis=0), curves.max(axis=0))
                axes.fill_between(times, *band, step="post", alpha=0.15, color=style["color"], lw=0)
                levels += [np.nanmedian(np.append(mean, runs[0].objective or np.nan)), mean[-1]]
                levels += [curve[-1] for curve in curves]
        _zoom(axes, np.array(levels, float))
        return _finished(figure, lines)


def k_plot(records: list[Record]) -> dict[str, bytes]:
    """The first seed's k; for a portfolio, that of its busiest block search."""
    with rc_context(_STYLE):
        figure, axes = _frame(records, "number of blocks, k")
        lines, largest = {}, 1
        for label, (run, *_) in grouped(records, lambda record: record.label).items():
            steps = zip(*(run.trace.get(key, ()) for key in ("operator", "time", "k")), strict=True)
            searches = grouped(steps, lambda step: step[0]).values()
            busiest = max((s for s in searches if any(k > 1 for *_, k in s)), key=len, default=None)
            if busiest:
                _, times, ks = zip(*busiest, strict=True)
                style = _line_style(run, records)
                (lines[label],) = axes.plot(times, ks, drawstyle="steps-pre", **style)
                largest = max(largest, *ks)
        if largest > 40:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
        return _finished(figure, lines)


def _frame(records: list[Record], quantity: str) -> tuple[Figure, Any]:
    figure = Figure((7.5, 4), layout="constrained")
    axes = figure.subplots()
    sense = "maximise" if any(record.maximize for record in records) else "minimise"
    axes.set(title=f"{printable(records[0].instance)} ({sense})", xlabel="seconds", ylabel=quantity)
    axes.set_xlim(0, max(record.time_limit for record in records))
    return figure, axes


def _line_style(record: Record, records: list[Record]) -> dict[str, Any]:
    number = list(dict.fromkeys(other.method for other in records)).index(record.method)
    dashes = _DASHES.get(record.solver, "-" if number < 10 else "-.")
    return {"color": f"C{number % 10}", "linestyle": dashes, "linewidth": 1.6}


def _zoom(axes: Any, levels: np.ndarray) -> None:
    """First solutions are often so poor that they would flatten everything else."""
    levels = levels[np.isfinite(levels)]
    if len(levels) and (span := np.ptp(levels)) > 0:
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, levels.min() - 0.3 * span), min(high, levels.max() + 0.3 * span))


def _finished(figure: Figure, lines: dict[str, Any]) -> dict[str, bytes]:
    if not lines:
        return {}
    labels = [printable(label) for label in lines]
    figure.legend(list(lines.values()), labels, loc="outside right center", frameon=False)
    files = {}
    for suffix in ("png", "pdf"):
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            figure.savefig(image, format=suffix, dpi=130)
        files[suffix] = image.getvalue()
    return files
