"""A picture of one run, and the style that reports share. matplotlib is loaded on demand."""

import io
import os
import warnings
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from acpgnn.errors import InputError, import_extra
from acpgnn.io.atomic import write_bytes
from acpgnn.runtime.printable import printable
from acpgnn.search.reporting.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # names are text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
}
_FORMATS = ("png", "pdf", "svg")
_MOST_SEARCHES = 4
_LONGEST_LABEL = 48

Curve = list[tuple[float, int]]


def plot(result: Result, path: str | os.PathLike[str] | None = None) -> "Figure":
    """Draw a run's objective, bound and k against time.

    Args:
        result: What `solve` returned.
        path: A `.png`, `.pdf` or `.svg` file to write as well.

    Returns:
        The matplotlib figure.

    Raises:
        AcpgnnError: If matplotlib is missing, or the file cannot be written.
    """
    if not isinstance(result, Result):
        raise InputError("plot takes the Result of acpgnn.solve")
    suffix = require_plotting(None if path is None else Path(path))
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(STYLE):
        figure = Figure((8, 5.5), layout="constrained")
        above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        _draw_values(above, result)
        _draw_k(below, result)
        below.set(xlabel="seconds", xlim=(0, result.seconds * 1.01 or 1))
        if path is not None:
            write_bytes(Path(path), rendered(figure, suffix))
    return figure


def require_plotting(path: Path | None) -> str:
    """The format of `path`. It fails now, and not after a long run."""
    suffix = "png" if path is None else path.suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .pdf or .svg")
    import_extra("matplotlib", "eval", "plotting")
    return suffix


def rendered(figure: "Figure", suffix: str) -> bytes:
    image = io.BytesIO()
    from matplotlib import rc_context

    # TrueType, since many conferences refuse the Type 3 fonts that are the default.
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(image, format=suffix, dpi=130)
    return image.getvalue()


def shortened(label: str) -> str:
    """Long names tend to differ at their ends."""
    text, half = printable(label), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def k_curves(steps: Iterable[tuple[str, float, int]]) -> dict[str, Curve]:
    """From operator, time and k: each block search's curve, the busiest first."""
    curves: defaultdict[str, Curve] = defaultdict(list)
    for operator, time, k in steps:
        curves[operator].append((time, k))
    searches = [item for item in curves.items() if any(k > 1 for _, k in item[1])]
    return dict(sorted(searches, key=lambda item: -len(item[1])))


def scale_k(axes: Any) -> None:
    ks = [k for line in axes.lines for k in line.get_ydata()]
    if ks and max(ks) > 20 * min(ks):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 0.8))  # no tick below 1
    else:
        from matplotlib.ticker import MaxNLocator

        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def zoom(axes: Any, levels: np.ndarray) -> None:
    """First solutions are often so poor that they would flatten everything else."""
    levels = levels[np.isfinite(levels)]
    if len(levels) and (span := np.ptp(levels)) > 0:
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, levels.min() - 0.3 * span), min(high, levels.max() + 0.3 * span))


def _draw_values(axes: Any, result: Result) -> None:
    levels = []
    for label, points, dashes in (
        ("objective", result.history, "-"),
        ("bound", result.bounds, "--"),
    ):
        if points:
            times, values = zip(*points, (result.seconds, points[-1][1]), strict=True)
            axes.plot(times, values, dashes, drawstyle="steps-post", label=label)
            early = times[0] + 0.25 * (result.seconds - times[0])
            levels += [values[np.searchsorted(times, early, "right") - 1], values[-1]]
    zoom(axes, np.array(levels))
    found = "" if result.objective is None else f", objective {result.objective:.9g}"
    axes.set(title=result.status + found, ylabel="objective")
    _label(axes, "no solution and no bound")


def _draw_k(axes: Any, result: Result) -> None:
    curves = k_curves((step.operator, step.time, step.k) for step in result.trace)
    shown = list(curves.items())[:_MOST_SEARCHES]
    for number, (name, curve) in enumerate(shown, 2):
        style = {"color": f"C{number}", "marker": "." if len(curve) < 50 else ""}
        axes.plot(*zip(*curve, strict=True), drawstyle="steps-pre", label=shortened(name), **style)
    scale_k(axes)
    axes.set(ylabel="number of blocks, k")
    _label(axes, "no block search ran")


def _label(axes: Any, if_empty: str) -> None:
    if axes.lines:
        labels = [line.get_label() for line in axes.lines]  # given, or a leading _ would hide one
        axes.legend(axes.lines, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    else:
        axes.set_yticks([])
        axes.text(0.5, 0.5, if_empty, transform=axes.transAxes, ha="center", color="grey")
