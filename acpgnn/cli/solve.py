from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from acpgnn.cli.common import JsonOption, ModelArgument, WandbOption
from acpgnn.names import METHOD_NAMES, SOLVER_NAMES


def command(
    model: ModelArgument,
    time_limit: Annotated[
        float | None, Option(help="Seconds, from when the model is read.", show_default="60")
    ] = None,
    method: Annotated[str | None, Option(help=", ".join(METHOD_NAMES), show_default="auto")] = None,
    solver: Annotated[
        str | None, Option(help=", ".join(SOLVER_NAMES), show_default="highs")
    ] = None,
    block_solver: Annotated[
        str | None,
        Option(
            help="auto, tableau, external or gpu.",
            show_default="auto; external in the paper's methods",
        ),
    ] = None,
    workers: Annotated[
        int | None, Option(help="Cores to use.", show_default="all; 1 for the baselines")
    ] = None,
    seed: Annotated[int | None, Option(show_default="0")] = None,
    start: Annotated[Path | None, Option(help="A solution to start from.")] = None,
    out: Annotated[Path | None, Option(help="The solution file, kept up to date.")] = None,
    as_json: JsonOption = False,
    k: Annotated[int | None, Option(help="The first number of blocks.")] = None,
    epsilon: Annotated[float | None, Option(help="A smaller relative gain is a stall.")] = None,
    patience: Annotated[int | None, Option(help="Stalls before k falls (the paper's t).")] = None,
    step_fraction: Annotated[
        float | None, Option(help="A sub-solve's share of the time (the paper's p).")
    ] = None,
    emphasis: Annotated[
        str | None, Option(help="The solver's settings for a block: quick or default.")
    ] = None,
    iterations: Annotated[int | None, Option(help="Stop after this many.")] = None,
    gap: Annotated[
        float | None, Option(help="Stop at this relative gap to the bound; 0.01 is 1%.")
    ] = None,
    absolute_gap: Annotated[
        float | None, Option(help="Stop at this distance from the bound.")
    ] = None,
    target: Annotated[float | None, Option(help="Stop at an objective this good.")] = None,
    stall: Annotated[
        float | None, Option(help="Stop after this many seconds without gain.")
    ] = None,
    operators: Annotated[
        list[str] | None,
        Option("--operator", help="One of your own for auto, as file.py:Class. Repeat for more."),
    ] = None,
    only_operators: Annotated[
        list[str] | None, Option(help="Only these of auto's own, or groups of them: a,b,c.")
    ] = None,
    exclude_operators: Annotated[
        list[str] | None, Option(help="Leave these out; `acpgnn operators` lists the names.")
    ] = None,
    checkpoint: Annotated[Path | None, Option(help="A policy other than the shipped one.")] = None,
    module: Annotated[
        str | None, Option(help="Your own network, as file.py:Class, if the checkpoint is of one.")
    ] = None,
    device: Annotated[
        str | None, Option(help="auto, cpu, cuda:0, or a list.", show_default="auto")
    ] = None,
    config: Annotated[
        str | None, Option(help="A TOML file, or the paper's parameters, as in paper-small:is.")
    ] = None,
    trace: Annotated[Path | None, Option(help="Write each iteration to a .csv or .json.")] = None,
    trace_blocks: Annotated[
        bool | None, Option("--trace-blocks", help="Add each block's variables to the trace.")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Draw objective, bound and k to a .png, .pdf or .svg.")
    ] = None,
    quiet: Annotated[
        bool, Option("--quiet", "-q", help="Print only the result, warnings and errors.")
    ] = False,
    wandb: WandbOption = False,
    selection: Annotated[
        str | None, Option(help="How a policy's logits become a block: grow, sample or greedy.")
    ] = None,
    solver_options: Annotated[
        list[str] | None,
        Option(
            "--solver-option", metavar="NAME=VALUE", help="For the solver's blocks. It may repeat."
        ),
    ] = None,
) -> None:
    """Find a good solution within the time limit."""
    flags = {name: value for name, value in locals().items() if value not in (None, [])}
    from acpgnn.cli.solve_run import Outputs, execute, settings_from

    outputs = Outputs(out, trace, plot, as_json, quiet, wandb)
    raise typer.Exit(execute(model, settings_from(config, flags), config, start, outputs))
