"""The parameters and results that Ye et al. (AAAI 2023) published."""

from functools import cache
from typing import Any

from acpgnn.errors import InputError
from acpgnn.io.documents import read_config
from acpgnn.io.resources import CONFIGS


@cache
def _table(name: str) -> dict[str, Any]:
    return read_config(CONFIGS / "paper" / f"{name}.toml")


def column_for(solver: str) -> str:
    """The paper did not use HiGHS, which takes SCIP's column."""
    return "gurobi" if solver == "gurobi" else "scip"


def parameters(scale: str, family: str, solver: str, method: object) -> dict[str, Any]:
    """The time limit, and for `lns`, `acp` and `acp2` the method's parameters."""
    entry = _table("parameters").get(scale, {}).get(family)
    if entry is None:
        raise InputError(f"the paper has no parameters for {family!r} at scale {scale!r}")
    own = entry[column_for(solver)].get(method, {}) if isinstance(method, str) else {}
    return {"time_limit": entry["time_limit"], **own}


def published(scale: str, family: str) -> dict[tuple[str, str], tuple[float, float]]:
    """Mean and standard deviation by solver and method; nothing for the stand-in."""
    entry = _table("results").get(scale, {}).get(family, {})
    return {
        (solver, method): (mean, deviation)
        for solver, methods in entry.items()
        for method, (mean, deviation) in methods.items()
    }
