import json

from acpgnn.auto.selection import operator_names
from acpgnn.cli.common import JsonOption


def command(as_json: JsonOption = False) -> None:
    """List auto's operators by group, for --only-operators and --exclude-operators."""
    groups = operator_names()
    lines = (f"{group}: {', '.join(names)}" for group, names in groups.items())
    print(json.dumps(groups) if as_json else "\n".join(lines))
