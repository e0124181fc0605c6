"""What the PuLP and Pyomo plug-ins share: other solvers' options, turned into a call of `solve`."""

import contextlib
import inspect
import io
import logging
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TextIO

from acpgnn.errors import InputError
from acpgnn.interop.converted import Converted
from acpgnn.io.recognition import require_replaceable
from acpgnn.search.reporting.result import Result
from acpgnn.solving import solve

# Both tables hold other solvers' names, in lower case and without underscores.
_ALIASES = {
    "time_limit": ("timelimit", "seconds", "sec", "tmlim", "limits/time"),
    "workers": ("threads",),
    "gap": ("gaprel", "mipgap", "miprelgap", "relgap", "ratio", "ratiogap", "limits/gap"),
    "absolute_gap": ("gapabs", "mipgapabs", "mipabsgap", "absgap", "allowablegap", "limits/absgap"),
    "seed": ("randomseed",),
    "log_file": ("logpath", "logfile"),
}
# They concern a solver's program, its files, or its branch and bound.
_WITHOUT_EFFECT = {
    "keepfiles", "path", "executable", "presolve", "cuts", "strong", "maxnodes", "maxmemory",
    "timemode", "mipstart", "callbacktuple", "callbackstoactivate", "env", "envoptions",
    "manageenv",
}  # fmt: skip
_log = logging.getLogger("acpgnn")


def solve_with_options(given: Converted, *options: Mapping[str, Any]) -> Result:
    """Later options take precedence. An unknown one is refused, as it may be a typo."""
    keywords = {name: value for each in options for name, value in _keywords(each)}
    if keywords.get("workers") in (0, "0"):  # other solvers' way to say all cores
        del keywords["workers"]
    if not (log_file := keywords.pop("log_file", None)):
        return solve(given, **keywords)
    with _opened_log(Path(log_file)) as log:
        echoed = keywords.pop("verbose", False)
        return solve(given, **keywords, verbose=_Tee(log, sys.stdout) if echoed else log)


def _keywords(options: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    known = [name for name in inspect.signature(solve).parameters if name != "problem"]
    for given, value in options.items():
        plain = given.lower().replace("_", "")
        name = next((ours for ours, theirs in _ALIASES.items() if plain in theirs), given)
        if plain in _WITHOUT_EFFECT:
            if value not in (None, False, "elapsed"):  # acpgnn's clock is the elapsed time
                _log.warning("the option %s has no effect on acpgnn", given)
        elif name not in (*known, *_ALIASES):
            raise InputError(f"acpgnn has no option {given!r}; it has {', '.join(known)}")
        elif value is not None:
            yield name, value


@contextlib.contextmanager
def _opened_log(path: Path) -> Iterator[TextIO]:
    require_replaceable(path, "log")
    try:
        file = path.open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    with file:
        yield file


class _Tee(io.StringIO):
    def __init__(self, *streams: TextIO) -> None:
        super().__init__()
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
        return len(text)

    def flush(self) -> None:
        for stream in self._streams:
            if not stream.closed:  # it is also flushed when it is collected
                stream.flush()
