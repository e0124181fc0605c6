import logging
from itertools import chain
from logging.handlers import BufferingHandler
from typing import Annotated

import typer

from acpgnn.cli.common import say
from acpgnn.runtime.printable import printable


def command(
    device: Annotated[
        str,
        typer.Option(help="auto for every GPU that works, cpu, or a list such as cuda:0,cuda:1."),
    ] = "auto",
    size: Annotated[int, typer.Option(min=100, help="The test model's variables.")] = 100_000,
) -> None:
    """Compare each GPU path with the CPU's result and time, and print a block for a bug report."""
    from acpgnn.batches.pool import gpus_named, has_numba_cuda
    from acpgnn.errors import importing_torch
    from acpgnn.learning.backends.packages import require_packages

    require_packages("check-devices")
    with importing_torch():
        from acpgnn.learning.backends.devices import CPU, parse_devices, working_gpus
        from acpgnn.learning.training.device_check import (
            compare_block_solvers,
            compare_devices,
            try_all_reduce,
        )
        from acpgnn.learning.training.system_report import system_report

    report, warnings = list(system_report()), BufferingHandler(100)
    logging.getLogger("acpgnn").addHandler(warnings)
    try:
        devices = list(working_gpus()) if device == "auto" else parse_devices(device)
        if not devices:
            say("No GPU works here, so torch on the CPU stands in for one.")
        report.append(f"{'path':20}{'device':16}{'difference':>10}{'allowed':>10}{'speed-up':>10}")
        agreed, solves_blocks = True, has_numba_cuda() and bool(gpus_named(device))
        block_solvers = compare_block_solvers(device) if solves_blocks else ()
        for each in chain(compare_devices(devices or [CPU], size), block_solvers):
            say(f"checked {each.path} on {each.device}")
            figures = f"{each.difference:10.1e}{each.allowed:10.1e}{each.speed_up:9.1f}x"
            report.append(f"{each.path:20}{each.device:16}{figures}  {each.verdict}")
            agreed &= each.agrees
        if not solves_blocks:
            lack = "a GPU" if has_numba_cuda() else "the cuda extra"
            report.append(f"block solver: not checked, since it needs {lack}")
        reduces, lines = try_all_reduce(devices)
        report += lines
    finally:
        logging.getLogger("acpgnn").removeHandler(warnings)
        report += [f"warning: {record.getMessage()}" for record in warnings.buffer]
        say("For a bug report, paste this:")
        print("```text", *map(printable, report), "```", sep="\n")
    raise typer.Exit(0 if agreed and reduces else 1)
