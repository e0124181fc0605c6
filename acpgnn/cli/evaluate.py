from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from acpgnn.cli import report
from acpgnn.cli.common import NO_SOLUTION, ModelsOption, RayOption, WandbOption, say
from acpgnn.errors import InputError
from acpgnn.runtime.printable import printable

if TYPE_CHECKING:
    from acpgnn.evaluation.plan import Run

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
) -> None:
    """Run instances x methods x solvers x seeds, and report on them."""
    from acpgnn.evaluation import dashboards, experiment
    from acpgnn.evaluation.config import load_config
    from acpgnn.evaluation.plan import RunFilter, expand
    from acpgnn.evaluation.store import load_results
    from acpgnn.io.tracking import require_wandb

    settings = load_config(config, models)
    if best_known is not None:
        settings = settings.model_copy(update={"best_known": best_known})
    if not all(seed.isdecimal() for seed in _split(seeds)) or not 0 < time_factor < float("inf"):
        raise InputError(
            "--seeds takes whole numbers, as in 0,1,2, and --time-factor a positive one"
        )
    numbers = [int(seed) for seed in _split(seeds)]
    run_filter = RunFilter(_split(families), _split(methods), _split(solvers), numbers, time_factor)
    instances, runs = expand(settings, run_filter)
    if not runs:
        raise InputError("the flags leave no run of the config")
    pending = runs if out is None else experiment.unfinished(runs, out)
    if dry_run:
        for run in pending:
            print(
                printable(f"{_title(run)}: {run.settings['time_limit']:g}s on {run.cores} core(s)")
            )
        print(_total(pending, runs))
        return
    if out is None:
        raise InputError("give a folder for the results with --out")
    if wandb:
        require_wandb()

    experiment.prepare(settings, instances, runs, out)
    say(_total(pending, runs))
    for done, record in enumerate(experiment.execute(pending, out, ray, keep_solutions), 1):
        detail = record.error or ("" if record.objective is None else f"{record.objective:.10g}")
        name = f"{record.instance} {record.label} seed {record.seed}"
        say(f"[{done}/{len(pending)}] {name}: {record.status} {detail}")
        for remark in record.remarks[bool(record.error) :]:
            say(f"  note: {remark}")
        if wandb:
            dashboards.log_run(record, settings.name, out)
    report.command(out)
    results = load_results(out)
    if wandb:
        dashboards.log_comparison(results, out)
    raise typer.Exit(NO_SOLUTION if all(record.error for record in results.records) else 0)


def _split(values: Names) -> list[str]:
    return [item.strip() for value in values or () for item in value.split(",") if item.strip()]


def _title(run: "Run") -> str:
    return " ".join(filter(None, (run.instance, run.method, run.solver, f"seed {run.seed}")))


def _total(pending: list["Run"], runs: list["Run"]) -> str:
    from acpgnn.runtime.lifetime import core_count

    cores = core_count()
    seconds = sum(run.settings["time_limit"] for run in pending)
    wall = sum(run.settings["time_limit"] / max(1, cores // run.cores) for run in pending)
    return (
        f"{len(pending)} of {len(runs)} runs to do: {seconds:,.0f}s of time limits, "
        f"about {timedelta(seconds=round(wall))} on {cores} cores"
    )
