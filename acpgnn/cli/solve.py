import json
import re
import time
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from acpgnn import solving
from acpgnn.cli.common import (
    INTERRUPTED,
    NO_SOLUTION,
    JsonOption,
    ModelArgument,
    WandbOption,
    say,
)
from acpgnn.cli.keeper import SolutionKeeper
from acpgnn.cli.observers import ProgressDisplay, TrackedProgress
from acpgnn.instances import paper
from acpgnn.io import read
from acpgnn.io.atomic import require_writable
from acpgnn.io.documents import read_config
from acpgnn.io.recognition import require_replaceable
from acpgnn.io.schema import validated
from acpgnn.io.solution import read_given_values
from acpgnn.io.trace import write_trace
from acpgnn.io.tracking import Tracker
from acpgnn.methods import METHOD_NAMES, resolve
from acpgnn.runtime import plugins
from acpgnn.search.parts.protocols import Observer
from acpgnn.search.result import Result
from acpgnn.settings import Method, Settings
from acpgnn.solvers import SOLVER_NAMES, require_solver

_PAPER_NAME = re.compile(r"paper-(\w+)[:/-](\w+)")


def command(
    model: ModelArgument,
    time_limit: Annotated[
        float | None, Option(help="Seconds, from when the model is read.", show_default="60")
    ] = None,
    method: Annotated[str | None, Option(help=", ".join(METHOD_NAMES), show_default="auto")] = None,
    solver: Annotated[
        str | None, Option(help=", ".join(SOLVER_NAMES), show_default="highs")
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
    iterations: Annotated[int | None, Option(help="Stop after this many.")] = None,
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
    wandb: WandbOption = False,
) -> None:
    """Find a good solution within the time limit."""
    given = {name: value for name, value in locals().items() if name in Settings.model_fields}
    settings = _settings(
        config, {name: value for name, value in given.items() if value is not None}
    )
    resolve(settings.method)
    require_solver(settings.solver)
    inputs = (model, settings.checkpoint, Path(config) if config else None, *_own_code(settings))
    for path, others in ((out, inputs), (trace, (*inputs, out, start))):
        if path is not None:
            require_writable(path, *others)
            require_replaceable(path)

    began = time.monotonic()
    problem = read(model)
    read_seconds = time.monotonic() - began
    first = None if start is None else read_given_values(problem, start)
    say(f"read {model} in {read_seconds:.1f}s: {problem}")
    keeper = None if out is None else SolutionKeeper(problem, out)
    described = {key: str(value) if key == "method" else value for key, value in settings}
    with Tracker(wandb, "solve", f"{model.name} {settings.method}", model.name, described) as run:
        with ProgressDisplay(settings.time_limit) as progress:
            observers: list[Observer] = [keeper] if keeper else []
            observers += [progress, TrackedProgress(run)]
            result, failure = solving.run_or_fail(problem, settings, first, observers)
        result = keeper.reconciled(result) if keeper else result
        summary = _summary(result, read_seconds)
        try:
            if keeper is not None:
                keeper.finish(result)
            if trace is not None:
                write_trace(result.trace, trace)
        finally:
            print(json.dumps(summary) if as_json else _sentence(result), flush=True)
        run.log({"seconds": result.seconds, "objective": result.objective})
        run.summary(summary)
        if failure is not None:
            raise failure
    raise typer.Exit(INTERRUPTED if result.interrupted else NO_SOLUTION if result.x is None else 0)


def _own_code(settings: Settings) -> list[Path | None]:
    method = settings.method
    parts = vars(method).values() if isinstance(method, Method) else [method]
    return [plugins.source_file(part) for part in (*parts, settings.module)]


def _settings(config: str | None, flags: dict[str, Any]) -> Settings:
    """Flags take precedence over the config."""
    values: dict[str, Any] = {}
    if config is not None and not Path(config).exists() and (name := _PAPER_NAME.fullmatch(config)):
        method, solver = flags.get("method", "acp"), flags.get("solver", "highs")
        values = {"method": method} | paper.parameters(name[1], name[2], solver, method)
    elif config is not None:
        path = Path(config)
        values = dict(validated(Settings, read_config(path), config).located(path.parent))
    return validated(Settings, values | flags)


def _summary(result: Result, read_seconds: float) -> dict[str, Any]:
    fields = ("status", "objective", "bound", "gap", "seconds", "iterations", "interrupted")
    summary = {field: getattr(result, field) for field in fields}
    return summary | {"read_seconds": read_seconds, "reason": result.reason}


def _sentence(result: Result) -> str:
    parts: list[str] = [result.status]
    if result.objective is not None:
        parts.append(f"objective {result.objective:.15g}")
    if result.status == "feasible" and result.gap is not None:
        parts.append(f"bound {result.bound:.9g} (gap {result.gap:.2%})")
    return ", ".join([*parts, f"{result.iterations} iterations in {result.seconds:.1f}s"])
