"""A report's plots: gaps and profiles over many instances, and each one's objective and k."""

from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from acpgnn.evaluation import metrics
from acpgnn.evaluation.metrics import Scored, gap_at, grouped, objective_at
from acpgnn.evaluation.store import Record
from acpgnn.model.arrays import Floats
from acpgnn.plotting import STYLE, k_curves, rendered, scale_k, shortened, zoom

_DASHES = {"scip": "--", "gurobi": ":"}
_LINEAR_BELOW = 0.01  # per cent; a gap can be zero, which a logarithm cannot show


def gap_plot(scored: list[Scored], title: str = "") -> dict[str, bytes]:
    """Each method's mean primal gap. Where time limits differ, time is a share of each run's."""
    limits = {item.record.time_limit for item in scored}
    shares = np.linspace(0, 1, 400)
    span, unit = (max(limits), "seconds") if len(limits) == 1 else (100, "% of the time limit")
    curves = {
        label: (span * shares, np.mean([gap_at(item, shares) for item in items], 0))
        for label, items in _by_label(scored).items()
    }
    return _gap_curves(curves, scored, xlim=(0, span), xlabel=unit, title=shortened(title))


def iteration_plot(scored: list[Scored]) -> dict[str, bytes]:
    """The mean gap against the blocks solved, up to the median run's last."""
    curves = {}
    for label, items in _by_label(scored).items():
        ends = [metrics.blocks_solved(item.record).max(initial=0) for item in items]
        if (last := np.median(ends)) > 1:
            blocks = np.unique(np.geomspace(1, last, 400).round())
            curves[label] = blocks, np.mean([metrics.gap_after(i, blocks) for i in items], 0)
    if not curves:
        return {}
    return _gap_curves(curves, scored, xscale="log", xlabel="iterations (blocks solved)")


def profile_plot(scored: list[Scored]) -> dict[str, bytes]:
    """Dolan and Moré's performance profiles of the mipfeas integral."""
    ratios, records = metrics.performance_ratios(scored), [item.record for item in scored]
    end = 1.1 * max(2.0, *(each.max() for each in ratios.values()))
    with rc_context(STYLE):
        figure = Figure((9, 4.5), layout="constrained")
        axes, lines = figure.subplots(), {}
        for label, (first, *_) in _by_label(scored).items():
            factors = np.unique([1, *ratios[label], end])
            shares = (ratios[label] <= factors[:, None]).mean(1)
            style = _line_style(first.record, records)
            (lines[label],) = axes.plot(factors, 100 * shares, drawstyle="steps-post", **style)
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(xlim=(1, end), ylim=(-2, 102), ylabel="instances within that factor, %")
        axes.set(xlabel="mipfeas integral, as a multiple of the best method's")
        return _finished(figure, lines)


def _gap_curves(
    curves: dict[str, tuple[Floats, Floats]], scored: list[Scored], **x_axis: Any
) -> dict[str, bytes]:
    records, groups = [item.record for item in scored], _by_label(scored)
    with rc_context(STYLE):
        figure = Figure((9, 4.5), layout="constrained")
        axes, lines = figure.subplots(), {}
        for label, (x, gaps) in curves.items():
            style = _line_style(groups[label][0].record, records)
            (lines[label],) = axes.plot(x, 100 * gaps, drawstyle="steps-post", **style)
        axes.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.4)
        axes.yaxis.set_major_formatter("{x:g}")
        least = 100 * min(gaps.min() for _, gaps in curves.values())
        axes.set(ylim=(least / 2 - _LINEAR_BELOW / 10, 120), ylabel="mean primal gap, %", **x_axis)
        axes.xaxis.set_major_formatter("{x:,.10g}")
        axes.xaxis.set_minor_formatter("")
        return _finished(figure, lines)


def _by_label(scored: list[Scored]) -> dict[str, list[Scored]]:
    return grouped(scored, lambda item: item.record.label)


def objective_plot(records: list[Record]) -> dict[str, bytes]:
    """The mean over seeds, from when every seed has a solution, in a band from worst to best."""
    horizon = max(record.time_limit for record in records)
    times = np.linspace(0, horizon, 400)
    with rc_context(STYLE):
        figure, axes = _empty_plot(records, "objective")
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
        zoom(axes, np.array(levels, float))
        return _finished(figure, lines)


def k_plot(records: list[Record]) -> dict[str, bytes]:
    """The first seed's k; for a portfolio, that of its busiest block search."""
    with rc_context(STYLE):
        figure, axes = _empty_plot(records, "number of blocks, k")
        lines = {}
        for label, (run, *_) in grouped(records, lambda record: record.label).items():
            steps = zip(
                *(run.trace.get(key, ()) for key in ("operator", "time", "k")), strict=False
            )
            for busiest in list(k_curves(steps).values())[:1]:
                style = _line_style(run, records) | {"marker": "." if len(busiest) < 20 else ""}
                (lines[label],) = axes.plot(
                    *zip(*busiest, strict=True), drawstyle="steps-pre", **style
                )
        scale_k(axes)
        return _finished(figure, lines)


def _empty_plot(records: list[Record], quantity: str) -> tuple[Figure, Any]:
    figure = Figure((7.5, 4), layout="constrained")
    axes = figure.subplots()
    sense = "maximise" if any(record.maximize for record in records) else "minimise"
    axes.set(title=f"{shortened(records[0].instance)} ({sense})", xlabel="seconds", ylabel=quantity)
    axes.set_xlim(0, max(record.time_limit for record in records))
    return figure, axes


def _line_style(record: Record, records: list[Record]) -> dict[str, Any]:
    number = list(dict.fromkeys(other.method for other in records)).index(record.method)
    dashes = _DASHES.get(record.solver, "-" if number < 10 else "-.")
    return {"color": f"C{number % 10}", "linestyle": dashes, "linewidth": 1.6}


def _finished(figure: Figure, lines: dict[str, Any]) -> dict[str, bytes]:
    if not lines:
        return {}
    labels = [shortened(label) for label in lines]
    # Beside the axes, long names would leave them no room.
    long = max(map(len, labels)) > 22
    place = "outside lower center" if long else "outside right center"
    if long:
        figure.set_figheight(figure.get_figheight() + 0.22 * len(labels))
    figure.legend(list(lines.values()), labels, loc=place, frameon=False)  # type: ignore[call-overload]
    return {suffix: rendered(figure, suffix) for suffix in ("png", "pdf")}
