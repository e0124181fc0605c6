from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from acpgnn.cli import report
from acpgnn.cli.common import NO_SOLUTION, ModelsOption, RayOption, SetOption, WandbOption, say
from acpgnn.errors import InputError
from acpgnn.runtime.printable import printable

Names = list[str] | None


def command(
    config: Annotated[str, typer.Argument(help="A TOML file, or a shipped name such as smoke.")],
    out: Annotated[Path | None, Option(help="The results folder. Run again to resume.")] = None,
    families: Annotated[Names, Option(help="Only these families or models, as in is,sc.")] = None,
    methods: Annotated[Names, Option(help="Only these of the config's methods.")] = None,
    solvers: Annotated[Names, Option(help="These solvers, in place of the config's.")] = None,
    seeds: Annotated[Names, Option(help="These seeds, as in 0,1,2.")] = None,
    time_factor: Annotated[float, Option(help="Multiply every time limit by this.")] = 1.0,
    models: ModelsOption = None,
    best_known: Annotated[Path | None, Option(help="A .solu or CSV file of values.")] = None,
    keep_solutions: Annotated[
        bool, Option("--keep-solutions", help="Save each run's solution file too.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="List the runs and their time.")] = False,
    ray: RayOption = None,
    wandb: WandbOption = False,
    assignments: SetOption = None,
) -> None:
    """Run instances x methods x solvers x seeds, and report on them."""
    from acpgnn.evaluation import dashboards
    from acpgnn.evaluation.config import load_config
    from acpgnn.evaluation.experiment import Experiment
    from acpgnn.evaluation.plan import RunFilter

    settings = load_config(config, models, assignments, best_known)
    numbers: list[Any] = [int(seed) if seed.isdecimal() else seed for seed in _split(seeds)]
    run_filter = RunFilter(_split(families), _split(methods), _split(solvers), numbers, time_factor)
    experiment = Experiment.of(settings, run_filter)
    if dry_run:
        for run in (pending := experiment.pending(out, keep_solutions)):
            title = " ".join(
                filter(None, (run.instance, run.method, run.solver, f"seed {run.seed}"))
            )
            print(printable(f"{title}: {run.settings['time_limit']:g}s on {run.cores} core(s)"))
        print(experiment.cost(pending))
        return
    if out is None:
        raise InputError("give a folder for the results with --out")
    results = experiment.run(out, ray, keep_solutions, wandb, say)
    report.command(out)
    if wandb:
        dashboards.log_comparison(results, out)
    raise typer.Exit(NO_SOLUTION if all(record.error for record in results.records) else 0)


def _split(values: Names) -> list[str]:
    return [item.strip() for value in values or () for item in value.split(",") if item.strip()]
