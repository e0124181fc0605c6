from pathlib import Path
from typing import Annotated

import typer

from acpgnn.cli.common import ModelArgument, say


def command(
    model: ModelArgument,
    out: Annotated[Path, typer.Argument(help="An .npz, .mps or .lp file.")],
) -> None:
    """Write a model in another format. Large models load fastest from .npz."""
    from acpgnn.io import output_format, read, write
    from acpgnn.io.atomic import require_writable
    from acpgnn.io.recognition import require_replaceable

    output_format(out)
    require_writable(out, model)
    require_replaceable(out, "model")
    problem = read(model)
    write(problem, out)
    say(f"wrote {out}: {problem}")
