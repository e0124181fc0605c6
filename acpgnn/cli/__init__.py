"""The `acpgnn` command. So that `--help` is quick, each command imports its work when it runs."""

import logging
import os
import sys
import threading
import traceback
from typing import Annotated

import typer

from acpgnn.cli import (
    check,
    check_devices,
    convert,
    dashboards,
    evaluate,
    generate,
    operators,
    report,
    solve,
    train,
)
from acpgnn.cli.common import BAD_INPUT, INTERRUPTED, WarningHandler, say, with_ray_address
from acpgnn.errors import AcpgnnError
from acpgnn.version import __version__

# Help in rich's boxes takes three times as long to appear.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("solve")(solve.command)
app.command("check")(check.command)
app.command("generate")(generate.command)
app.command("convert")(convert.command)
app.command("train")(train.command)
app.command("eval")(evaluate.command)
app.command("report")(report.command)
app.command("operators")(operators.command)
app.command("check-devices")(check_devices.command)
app.command("dashboards")(dashboards.command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"acpgnn {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show it.")
    ] = False,
) -> None:
    """Very good solutions to huge integer linear programs in a fixed time."""


def run(arguments: list[str]) -> int:
    """Run a command line and return its exit code."""
    logger, handler = logging.getLogger("acpgnn"), WarningHandler()
    logger.addHandler(handler)
    try:
        if "-AMPL" in arguments:  # Pyomo takes a solver that it does not know for a program
            raise AcpgnnError("to solve from Pyomo, `import acpgnn.pyomo` before SolverFactory")
        app(with_ray_address(arguments), prog_name="acpgnn")
    except SystemExit as ending:
        return int(ending.code or 0)
    except AcpgnnError as error:
        say(f"error: {error}")
        return BAD_INPUT
    except MemoryError:
        say("error: out of memory")
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        logger.removeHandler(handler)
    return 0


def main(arguments: list[str] | None = None) -> None:
    try:
        code = run(sys.argv[1:] if arguments is None else arguments)
    except Exception:  # a bug; but left to the interpreter, it could hang in NCCL or W&B at exit
        traceback.print_exc()
        code = 1
    sys.stdout.flush()
    sys.stderr.flush()
    if tracked := "wandb" in sys.modules:
        from acpgnn.io.tracking import shut_down_tracking

        shut_down_tracking()
    main_thread = threading.current_thread()
    busy = any(not thread.daemon for thread in threading.enumerate() if thread is not main_thread)
    if tracked or ((busy or "torch" in sys.modules) and "ray" not in sys.modules):
        # Everything is written. Do not wait for uploads, or for torch to load or unload.
        os._exit(code)
    sys.exit(code)
