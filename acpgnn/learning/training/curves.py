"""A training run's metrics in its own folder: `metrics.csv`, and `curves.png` to look at."""

import csv
import importlib.util
import io
import logging
from pathlib import Path

from acpgnn.errors import InputError, missing_extra
from acpgnn.io.atomic import write_text
from acpgnn.io.documents import require_version
from acpgnn.io.own_files import OwnFiles
from acpgnn.io.recognition import kind_of
from acpgnn.io.text import read_lines
from acpgnn.plotting import STYLE, rendered

METRICS_FILE, CURVES_FILE = "metrics.csv", "curves.png"
_VERSION = 1
_PANELS = {
    "learning rate": ("train/learning_rate",),
    "gradient norm": ("train/gradient_norm",),
    "variables per second": ("speed/variables_per_second",),
    "share of time waiting for data": ("speed/data_wait_share",),
}

Rows = dict[int, dict[str, float]]  # by step


class Curves:
    def __init__(self, folder: Path) -> None:
        """Raises `InputError` if a file that is not this run's has the name of one of its two."""
        self._folder, file, plot = folder, folder / METRICS_FILE, folder / CURVES_FILE
        self._rows = read_metrics(file) if file.exists() else {}
        self._files = OwnFiles(folder, [plot] if self._rows and kind_of(plot) == "plot" else [])
        self._files.claim([CURVES_FILE])
        self._can_plot = importlib.util.find_spec("matplotlib") is not None
        if not self._can_plot:
            logging.getLogger("acpgnn").warning(
                "%s", missing_extra("matplotlib", "eval", CURVES_FILE)
            )

    def add(self, metrics: dict[str, float]) -> None:
        """Later steps are dropped: they were made after the checkpoint that this run resumed."""
        step = int(metrics["step"])
        self._rows = {earlier: row for earlier, row in self._rows.items() if earlier <= step}
        self._rows[step] = self._rows.get(step, {}) | metrics

    def write(self, plot: bool) -> None:
        columns = list(dict.fromkeys(name for row in self._rows.values() for name in row))
        text = io.StringIO()
        writer = csv.DictWriter(text, [*columns, "version"], lineterminator="\n")
        writer.writeheader()
        writer.writerows(
            row | {"step": step, "version": _VERSION} for step, row in self._rows.items()
        )
        write_text(self._folder / METRICS_FILE, text.getvalue())
        if plot and self._can_plot:
            self._files.write({CURVES_FILE: _plot(self._rows)})


def read_metrics(path: Path) -> Rows:
    try:
        rows = [
            {name: float(value) for name, value in row.items() if value}
            for row in csv.DictReader(read_lines(path))
        ]
        if not rows and path.stat().st_size:
            raise ValueError("it has no row")
        versions = {int(row.pop("version")) for row in rows}
        by_step = {int(row["step"]): row for row in rows}
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a file of metrics ({error!r}); move it away") from error
    for version in versions:
        require_version(version, _VERSION, path)
    return by_step


def _plot(rows: Rows) -> bytes:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    names = dict.fromkeys(name for row in rows.values() for name in row)
    # Each term of the loss has its own panel, since their scales differ.
    terms = dict.fromkeys(n.partition("/")[2] for n in names if n.startswith("validation/"))
    panels = {t: (f"train/{t}", f"validation/{t}") for t in ("loss", *terms)} | _PANELS
    lines = -(-len(panels) // 4)
    with rc_context(STYLE):
        figure = Figure((13, 2.8 * lines), layout="constrained")
        for number, (title, keys) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(lines, 4, number, title=title, xlabel="step")
            for key in keys:
                steps = [step for step, row in rows.items() if key in row]
                values, marker = [rows[step][key] for step in steps], "." * (len(steps) < 30)
                axes.plot(steps, values, marker=marker, label=key.partition("/")[0])
            if keys[0].startswith("speed/"):
                axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
            if number == 1:
                figure.legend(frameon=False, loc="outside upper center", ncols=2)
        return rendered(figure, "png")
