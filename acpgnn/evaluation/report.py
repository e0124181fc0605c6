"""Write the tables, the plots and the HTML page of a results folder."""

import importlib.util
import logging
import re
from collections import Counter
from pathlib import Path

from acpgnn.errors import missing_extra
from acpgnn.evaluation import families, formats, tables
from acpgnn.evaluation.metrics import Scored, grouped, score
from acpgnn.evaluation.page import Pictures, page
from acpgnn.evaluation.report_files import USUAL_FILES, report_files
from acpgnn.evaluation.store import Record, Results

_PLOTTED_OF_A_SET = 6
_log = logging.getLogger("acpgnn")


def write_report(results: Results, folder: Path) -> list[tables.Table]:
    """Returns the main tables."""
    scored, baseline = score(results), results.manifest.baseline
    objectives = tables.objective_table(results.records)
    summary = tables.summary_table(scored, baseline)
    runs = tables.run_table(scored)
    rows = families.family_rows(results, scored)
    family_table = families.family_table(rows, baseline)
    numeric = [
        tables.statistics_table(scored),
        summary,
        runs,
        tables.flagged_table(results.records),
    ]
    main = [objectives, summary]
    if family_table.rows:
        numeric.append(families.numeric_table(rows))
        main.append(family_table)
    texts = {f"{table.name}.csv": formats.as_csv(table) for table in numeric}
    texts |= {f"{table.name}.md": formats.as_markdown(table) for table in main}
    texts |= {f"{table.name}.tex": formats.as_latex(table) for table in main}
    images: dict[str, bytes] = {}
    pictures = _draw_plots(results, scored, images)
    texts["report.html"] = page(results, summary, family_table, objectives, runs, pictures)
    files = report_files(folder)
    files.write({name: text.encode() for name, text in texts.items()} | images)
    files.remove(name for name in USUAL_FILES if name not in texts and name not in images)
    return main


def plotted_instances(results: Results) -> dict[str, list[Record]]:
    """Every model file, and the first few of each test set."""
    seen: Counter[str] = Counter()
    plotted = {}
    for instance, records in grouped(results.records, lambda record: record.instance).items():
        seen[family := results.family_of(records[0])] += 1
        if "path" in records[0].source or seen[family] <= _PLOTTED_OF_A_SET:
            plotted[instance] = records
    return plotted


def _draw_plots(results: Results, scored: list[Scored], images: dict[str, bytes]) -> Pictures:
    """Adds each plot to `images`, under its file's name."""
    pictures = Pictures({}, {}, {})
    if importlib.util.find_spec("matplotlib") is None:
        _log.warning("%s", missing_extra("matplotlib", "eval", "plotting"))
        return pictures
    from acpgnn.evaluation import plots

    def save(files: dict[str, bytes], stem: str, into: dict[str, bytes], title: str) -> None:
        images.update({f"plots/{stem}.{suffix}": content for suffix, content in files.items()})
        into |= {title: files["png"]} if files else {}

    save(plots.gap_plot(scored), "gap", pictures.overall, "Gap against time")
    save(plots.iteration_plot(scored), "iterations", pictures.overall, "Gap against iterations")
    if _count(scored, "instance") > 1 and _count(scored, "label") > 1:
        save(plots.profile_plot(scored), "profiles", pictures.overall, "Performance profiles")
    for number, (family, items) in enumerate(families.by_family(results, scored).items(), 1):
        if len(items) < len(scored) and _count(items, "instance") > 1:
            stem = f"gap-{_stem(number, family)}"
            save(plots.gap_plot(items, family), stem, pictures.by_family, family)
    for number, (instance, runs) in enumerate(plotted_instances(results).items(), 1):
        own: dict[str, bytes] = {}
        for quantity, plot in (("objective", plots.objective_plot), ("k", plots.k_plot)):
            save(plot(runs), f"{_stem(number, instance)}-{quantity}", own, quantity)
        if own:
            pictures.by_instance[instance] = own
    return pictures


def _count(scored: list[Scored], field: str) -> int:
    return len({getattr(item.record, field) for item in scored})


def _stem(number: int, name: str) -> str:
    return f"{number:02}-{re.sub(r'[^A-Za-z0-9-]+', '_', name)[:60]}"
