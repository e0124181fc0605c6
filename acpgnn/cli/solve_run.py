"""What `acpgnn solve` does with its flags."""

import json
import re
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from acpgnn import plotting, solving
from acpgnn.cli.common import INTERRUPTED, NO_SOLUTION, progress_shown, say
from acpgnn.cli.solution_file import SolutionFile
from acpgnn.cli.tracked import TrackedProgress
from acpgnn.display import Display, sentence
from acpgnn.errors import InputError
from acpgnn.instances import paper
from acpgnn.io import read
from acpgnn.io.atomic import require_writable
from acpgnn.io.configs import parse_overrides
from acpgnn.io.documents import read_config
from acpgnn.io.recognition import require_replaceable
from acpgnn.io.schema import validated
from acpgnn.io.solution import read_given_values
from acpgnn.io.trace import write_trace
from acpgnn.io.tracking import Tracker
from acpgnn.methods import block_solver_of, resolve, selection_of, user_operators
from acpgnn.runtime import plugins
from acpgnn.search.parts.protocols import Observer
from acpgnn.search.reporting.result import Result
from acpgnn.settings import Method, Settings
from acpgnn.solvers import require_solver

_PAPER_NAME = re.compile(r"paper-(\w+)[:/-](\w+)")


@dataclass(frozen=True)
class Outputs:
    solution: Path | None
    trace: Path | None
    plot: Path | None
    as_json: bool
    quiet: bool
    wandb: bool


def settings_from(config: str | None, flags: dict[str, Any]) -> Settings:
    """Flags take precedence over the config."""
    flags = {name: value for name, value in flags.items() if name in Settings.model_fields}
    values: dict[str, Any] = {}
    if config is not None and not Path(config).exists() and (name := _PAPER_NAME.fullmatch(config)):
        method, solver = flags.get("method", "acp"), flags.get("solver", "highs")
        values = {"method": method} | paper.parameters(name[1], name[2], solver, method)
    elif config is not None:
        path = Path(config)
        values = dict(validated(Settings, read_config(path), config).located(path.parent))
    if "solver_options" in flags:
        given = parse_overrides(flags["solver_options"], "--solver-option")
        flags["solver_options"] = (values.get("solver_options") or {}) | given
    return validated(Settings, values | flags)


def execute(
    model: Path, settings: Settings, config: str | None, start: Path | None, outputs: Outputs
) -> int:
    """Returns the exit code."""
    resolve(settings.method)
    user_operators(settings)
    selection_of(settings)
    block_solver_of(settings)
    require_solver(settings.solver)
    if settings.trace_blocks and outputs.trace is None:
        raise InputError("--trace-blocks needs a file to write to: add --trace FILE")
    inputs = [model, settings.checkpoint, Path(config) if config else None, *_user_code(settings)]
    _require_outputs(outputs, inputs, start)

    began = time.monotonic()
    problem = read(model)
    read_seconds = time.monotonic() - began
    if outputs.solution is not None:
        require_replaceable(outputs.solution, "solution", problem)
    first = None if start is None else read_given_values(problem, start)
    if not outputs.quiet:
        say(
            f"read {model} in {read_seconds:.1f}s: {'maximise' if problem.maximize else 'minimise'}"
        )
    solution_file = None if outputs.solution is None else SolutionFile(problem, outputs.solution)
    described = {key: str(value) if key == "method" else value for key, value in settings}
    title = f"{model.name} {settings.method}"
    with Tracker(outputs.wandb, "solve", title, model.name, described) as run:
        tracked = TrackedProgress(run)
        display = Display(None if outputs.quiet else sys.stderr, settings.time_limit)
        observers: list[Observer] = [solution_file] if solution_file else []
        with display, progress_shown(not outputs.quiet):
            observers += [display, tracked]
            result, failure = solving.run_or_fail(problem, settings, first, observers)
        result = solution_file.reconciled(result) if solution_file else result
        summary = _summary(result, read_seconds)
        try:
            if solution_file is not None:
                solution_file.finish(result)
            if outputs.trace is not None:
                write_trace(result.trace, outputs.trace, bool(settings.trace_blocks))
            if outputs.plot is not None:
                plotting.plot(result, outputs.plot)
        finally:
            display.close(result)
            print(json.dumps(summary) if outputs.as_json else sentence(result), flush=True)
        tracked.close(result, summary)
        if failure is not None:
            raise failure
    return INTERRUPTED if result.interrupted else NO_SOLUTION if result.x is None else 0


def _require_outputs(outputs: Outputs, inputs: list[Path | None], start: Path | None) -> None:
    """Only the solution may take the start's place, and nothing another output's."""
    if outputs.plot is not None:
        plotting.require_plotting(outputs.plot)
    for path in (outputs.solution, outputs.trace, outputs.plot):
        if path is not None:
            require_writable(path, *inputs)
        inputs = [*inputs, path, start]
    if outputs.trace is not None:
        require_replaceable(outputs.trace, "trace")
    if outputs.plot is not None:
        require_replaceable(outputs.plot, "plot")


def _user_code(settings: Settings) -> list[Path | None]:
    method = settings.method
    parts = vars(method).values() if isinstance(method, Method) else [method]
    references = (*parts, settings.module, *(settings.operators or ()))
    return [plugins.source_file(reference) for reference in references]


def _summary(result: Result, read_seconds: float) -> dict[str, Any]:
    fields = ("status", "objective", "bound", "gap", "seconds", "iterations", "interrupted")
    return {field: getattr(result, field) for field in fields} | {
        "read_seconds": read_seconds,
        "reason": result.reason,
        "stopped_by": result.stopped_by,
        "overview": result.overview and asdict(result.overview),
        "operators": [asdict(row) for row in result.operators],
    }
