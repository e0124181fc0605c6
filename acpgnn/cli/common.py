"""What the commands share: exit codes, messages and a few options."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from acpgnn.io.printable import printable
from acpgnn.runtime.dispatch import LOCAL_RAY

NO_SOLUTION, BAD_INPUT, INTERRUPTED = 1, 2, 130

ModelArgument = Annotated[Path, typer.Argument(help="An MPS, LP or .npz file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
WandbOption = Annotated[bool, typer.Option("--wandb", help="Log to Weights & Biases.")]
ModelsOption = Annotated[
    Path | None, typer.Option(help="A folder of models, in place of the config's own.")
]
RayOption = Annotated[
    str | None,
    typer.Option(metavar="[ADDRESS]", help="Run on Ray: a cluster's address, or a local instance."),
]


def say(message: str) -> None:
    """Progress and errors go to stderr."""
    print(printable(message), file=sys.stderr, flush=True)


class WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"warning: {record.getMessage()}")


def with_ray_address(arguments: list[str]) -> list[str]:
    """Give a bare `--ray` its default, since typer has no options with an optional value."""
    completed = []
    for argument, following in zip(arguments, [*arguments[1:], ""], strict=False):
        has_address = ":" in following or following in ("auto", LOCAL_RAY)
        completed.append(
            f"--ray={LOCAL_RAY}" if argument == "--ray" and not has_address else argument
        )
    return completed
