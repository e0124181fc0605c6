from pathlib import Path
from typing import Annotated

import typer

from acpgnn.cli.common import say


def command(folder: Annotated[Path, typer.Argument(help="The --out folder of an eval.")]) -> None:
    """Rebuild the tables, plots and HTML report from saved results."""
    from rich.console import Console

    from acpgnn.evaluation.formats import for_terminal
    from acpgnn.evaluation.report import write_report
    from acpgnn.evaluation.store import load_results

    console = Console()
    if not console.is_terminal:
        console.width = 200
    for table in write_report(load_results(folder), folder):
        console.print(for_terminal(table))
    say(f"wrote {folder / 'report.html'}")
