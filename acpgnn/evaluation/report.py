"""Write the tables, the plots and the HTML page of a results folder."""

import importlib.util
import logging
import re
from pathlib import Path

from acpgnn.errors import missing_extra
from acpgnn.evaluation import formats, tables
from acpgnn.evaluation.metrics import Scored, grouped, score
from acpgnn.evaluation.page import Pictures, page
from acpgnn.evaluation.store import Results
from acpgnn.io.atomic import make_folder, write_bytes, write_text

_log = logging.getLogger("acpgnn")


def write_report(results: Results, folder: Path) -> list[tables.Table]:
    """Returns the main tables."""
    scored = score(results)
    objectives = tables.objective_table(results.records)
    summary = tables.summary_table(scored, results.manifest.baseline)
    runs = tables.run_table(scored)
    flagged = tables.flagged_table(results.records)
    for table in (tables.statistics_table(scored), summary, runs, flagged):
        write_text(folder / f"{table.name}.csv", formats.as_csv(table))
    for table in (objectives, summary):
        write_text(folder / f"{table.name}.md", formats.as_markdown(table))
        write_text(folder / f"{table.name}.tex", formats.as_latex(table))
    pictures = _write_plots(scored, folder / "plots")
    write_text(folder / "report.html", page(results, summary, objectives, runs, pictures))
    return [objectives, summary]


def _write_plots(scored: list[Scored], folder: Path) -> Pictures:
    if importlib.util.find_spec("matplotlib") is None:
        _log.warning("%s", missing_extra("matplotlib", "eval", "plotting"))
        return Pictures(None, {})
    from acpgnn.evaluation.plots import gap_plot, k_plot, objective_plot

    def saved(stem: str, files: dict[str, bytes]) -> bytes | None:
        for suffix, content in files.items():
            write_bytes(folder / f"{stem}.{suffix}", content)
        return files.get("png")

    make_folder(folder)
    pictures = Pictures(saved("gap", gap_plot(scored)), {})
    by_instance = grouped((item.record for item in scored), lambda record: record.instance)
    for number, (instance, runs) in enumerate(by_instance.items(), 1):
        stem = f"{number:02}-{re.sub(r'[^A-Za-z0-9-]+', '_', instance)[:60]}"
        for quantity, plot in (("objective", objective_plot), ("k", k_plot)):
            if png := saved(f"{stem}-{quantity}", plot(runs)):
                pictures.by_instance.setdefault(instance, {})[quantity] = png
    return pictures
