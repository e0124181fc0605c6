from pathlib import Path
from typing import Annotated

import typer

from acpgnn.cli.common import say
from acpgnn.names import FAMILIES


def command(
    family: Annotated[str, typer.Argument(help=", ".join(FAMILIES))],
    out: Annotated[Path, typer.Option(help="An .npz (fastest), .mps or .lp file.")],
    scale: Annotated[str, typer.Option(help="small, medium or large.")] = "small",
    size: Annotated[
        int | None, typer.Option(help="Vertices, sets, variables, items or workers, for any size.")
    ] = None,
    seed: int = 0,
) -> None:
    """Write a benchmark instance. allocation is a synthetic stand-in for a private model."""
    from acpgnn.instances import generate
    from acpgnn.io import output_format, write
    from acpgnn.io.atomic import require_writable
    from acpgnn.io.recognition import require_replaceable

    output_format(out)
    require_writable(out)
    require_replaceable(out, "model")
    problem = generate(family, scale, seed=seed, size=size)
    write(problem, out)
    say(f"wrote {out}: {problem}")
