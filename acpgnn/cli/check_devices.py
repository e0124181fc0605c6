from typing import Annotated

import typer

from acpgnn.cli.common import say


def command(
    device: Annotated[
        str,
        typer.Option(help="auto for every GPU that works, cpu, or a list such as cuda:0,cuda:1."),
    ] = "auto",
    size: Annotated[int, typer.Option(min=100, help="The test model's variables.")] = 100_000,
) -> None:
    """Compare each GPU path with the CPU's result, and print its speed-up."""
    from acpgnn.errors import importing_torch
    from acpgnn.gnn.load_policy import require_packages

    require_packages("check-devices")
    with importing_torch():
        from acpgnn.gnn.devices import CPU, parse_devices, working_gpus
        from acpgnn.training.device_check import compare_devices

    devices = working_gpus() if device == "auto" else parse_devices(device)
    if not devices:
        say("No GPU works here, so torch on the CPU stands in for one.")
    print(f"{'path':20}{'device':16}{'difference':>10}{'allowed':>10}{'speed-up':>10}")
    agreed = True
    for each in compare_devices(devices or [CPU], size):
        figures = f"{each.difference:10.1e}{each.allowed:10.1e}{each.speed_up:9.1f}x"
        print(
            f"{each.path:20}{each.device:16}{figures}  {'ok' if each.agrees else 'DIFFERS'}",
            flush=True,
        )
        agreed &= each.agrees
    raise typer.Exit(0 if agreed else 1)
