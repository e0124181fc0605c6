"""The options that PuLP and Pyomo pass on to `solve`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from acpgnn.errors import InputError

# What other solvers call them, in lower case and without underscores.
_ALIASES = {
    "timelimit": "time_limit",
    "threads": "workers",
    "gaprel": "gap",
    "mipgap": "gap",
    "miprelgap": "gap",
    "relgap": "gap",
}


def keywords_for(solve: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Later options take precedence. An unknown one is refused, as it may be a typo."""
    known = [name for name in inspect.signature(solve).parameters if name != "problem"]
    keywords = {}
    for given, value in options.items():
        name = _ALIASES.get(given.lower().replace("_", ""), given)
        if name not in known:
            raise InputError(f"acpgnn has no option {given!r}; it has {', '.join(known)}")
        if value is not None:
            keywords[name] = value
    if keywords.get("workers") in (0, "0"):  # other solvers' way to say all cores
        del keywords["workers"]
    return keywords
