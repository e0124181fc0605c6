"""Write the tables, the plots and the HTML page of a results folder."""

import base64
import html
import importlib.util
import logging
import re
from pathlib import Path

from acpgnn.errors import missing_extra
from acpgnn.evaluation import formats, tables
from acpgnn.evaluation.metrics import grouped, score
from acpgnn.evaluation.store import Record, Results
from acpgnn.io.atomic import make_folder, write_bytes, write_text
from acpgnn.runtime.printable import printable

_PAGE_STYLE = """
body { font: 15px system-ui, sans-serif; margin: 2em auto; max-width: 78em; padding: 0 1em; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25em .8em; border-bottom: 1px solid #ddd; white-space: nowrap; }
th { border-bottom: 2px solid #333; }
.text { text-align: left; } .number { text-align: right; }
section { overflow-x: auto; } img { width: 38em; max-width: 100%; }
"""
_log = logging.getLogger("acpgnn")


def write_report(results: Results, folder: Path) -> list[tables.Table]:
    """Returns the main tables."""
    scored = score(results)
    objectives = tables.objective_table(results.records)
    summary = tables.summary_table(scored, results.manifest.baseline)
    runs = tables.run_table(scored)
    for table in (tables.statistics_table(scored), summary, runs):
        write_text(folder / f"{table.name}.csv", formats.as_csv(table))
    for table in (objectives, summary):
        write_text(folder / f"{table.name}.md", formats.as_markdown(table))
        write_text(folder / f"{table.name}.tex", formats.as_latex(table))
    images = _write_plots(results.records, folder / "plots")
    write_text(folder / "report.html", _page(results, [objectives, summary], images, runs))
    return [objectives, summary]


def _write_plots(records: list[Record], folder: Path) -> list[tuple[str, bytes]]:
    if importlib.util.find_spec("matplotlib") is None:
        _log.warning("%s", missing_extra("matplotlib", "eval", "plotting"))
        return []
    from acpgnn.evaluation.plots import k_plot, objective_plot

    make_folder(folder)
    images = []
    for number, (instance, runs) in enumerate(grouped(records, lambda r: r.instance).items(), 1):
        stem = f"{number:02}-{re.sub(r'[^A-Za-z0-9-]+', '_', instance)[:60]}"
        for quantity, plot in (("objective", objective_plot), ("k", k_plot)):
            for suffix, content in plot(runs).items():
                write_bytes(folder / f"{stem}-{quantity}.{suffix}", content)
                if suffix == "png":
                    images.append((f"{instance}: {quantity} against time", content))
    return images


def _page(
    results: Results, main: list[tables.Table], images: list[tuple[str, bytes]], runs: tables.Table
) -> str:
    def text(value: object) -> str:
        return html.escape(printable(value))

    def section(table: tables.Table) -> str:
        return f"<h2>{text(table.title)}</h2>\n<section>{formats.as_html(table)}</section>"

    machines = {
        ", ".join(f"{key} {value}" for key, value in (record.hardware | record.versions).items())
        for record in results.records
    }
    title = text(results.manifest.name)
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        f"<title>{title}</title><style>{_PAGE_STYLE}</style></head><body><h1>{title}</h1>",
        f"<p>{len(results.records)} of {len(results.manifest.runs)} runs have ended. The best "
        "mean of ours is in bold. Any published figures are from Ye et al. (AAAI 2023), on other "
        "instances and hardware. <code>allocation</code> is a synthetic stand-in.</p>",
        *map(section, main),
        "<h2>Against time</h2><p>Lines are means over seeds, and bands run from worst to best.</p>",
        *(
            f'<img alt="{text(alt)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
            for alt, png in images
        ),
        section(runs),
        "<h2>Hardware and versions</h2>",
        *(f"<p>{text(machine)}</p>" for machine in sorted(machines) if machine),
        "</body></html>\n",
    ]
    return "\n".join(parts)
