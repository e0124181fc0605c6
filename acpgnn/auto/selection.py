"""The names of `auto`'s operators, and a user's choice among them."""

import logging
from collections.abc import Collection
from dataclasses import dataclass

from acpgnn.errors import InputError

_GROUPS = {
    "solvers": ("highs", "scip", "gurobi", "cp-sat"),
    "first-solutions": ("jump", "repair", "dive"),
    "relaxations": ("presolve", "lp", "simplex", "interior"),
    "roundings": ("guided-dive", "rens", "lp-dive"),
    "local-searches": ("annealing", "messages", "chains", "noisy-sweeps", "reinsertion"),
    "small-blocks": ("lp-guided", "priced"),
    "large-blocks": ("guided", "clusters"),
    "learned": ("gnn", "gnn-blocks"),
}
# Each helper, and the operators that would have nothing to go by without it.
_NEEDED_BY = {
    "simplex": ("interior", "lp-dive"),
    "gnn": _GROUPS["learned"],
    "lp": ("guided-dive", "rens", "lp-guided", "noisy-sweeps", "guided", *_GROUPS["learned"]),
}
# Each operator, and the names in older logs whose work it does.
_FORMER_NAMES = {
    **{solver: f"{solver}-primal" for solver in _GROUPS["solvers"]},
    "dive": "serial-dive polish",
    "lp-dive": "slopes",
    "annealing": "reheating detectors clauses packing packing-annealing packing-reheating",
    "messages": "packing-messages",
    "lp-guided": "sweep cluster-sweep",
    "clusters": "connected local-clusters slices cp-sat-blocks consecutive constraints variables",
    "guided": "rins reduced-cost support crossover wide perturbation",
    "gnn-blocks": "trust-region gnn-dive gnn-guided",
}
_SUCCESSORS = {old: new for new, names in _FORMER_NAMES.items() for old in names.split()}
_log = logging.getLogger("acpgnn")


def operator_names() -> dict[str, tuple[str, ...]]:
    """The names that `only_operators` and `exclude_operators` take.

    Returns:
        For each group of `auto`'s operators, their names. A group's name stands for all of them.
    """
    return dict(_GROUPS)


@dataclass(frozen=True)
class Selection:
    """By default, all operators. A user's own are not its concern."""

    only: frozenset[str] | None = None
    excluded: frozenset[str] = frozenset()

    @classmethod
    def of(cls, only: Collection[str] | None, excluded: Collection[str] | None) -> "Selection":
        """Raises `InputError` for a name that is no operator's and no group's."""
        left_out = _expanded([name for name in excluded or () if name not in _SUCCESSORS])
        if only is None:
            return cls(None, left_out)
        if both := set(only) & set(excluded or ()):
            raise InputError(f"the operator {min(both)!r} is both selected and excluded")
        chosen = _expanded(only) - left_out
        helpers = {helper for helper, users in _NEEDED_BY.items() if chosen.intersection(users)}
        return cls(chosen | helpers, left_out)

    def __contains__(self, name: str) -> bool:
        return name not in self.excluded and (self.only is None or name in self.only)


def members(name: str) -> tuple[str, ...]:
    return _GROUPS.get(name, (_SUCCESSORS.get(name, name),))


def warn_of_former_names(only: Collection[str] | None, excluded: Collection[str] | None) -> None:
    for name in sorted(_SUCCESSORS.keys() & set(only or ())):
        _log.warning(
            "the operator %r is gone; %r is selected in its place", name, _SUCCESSORS[name]
        )
    for name in sorted(_SUCCESSORS.keys() & set(excluded or ())):
        _log.warning("the excluded operator %r is gone; %r does its work", name, _SUCCESSORS[name])


def _expanded(names: Collection[str]) -> frozenset[str]:
    known = {name for group in _GROUPS.values() for name in group} | _SUCCESSORS.keys()
    for name in names:
        if name in ("verifier", "exact"):
            raise InputError(f"{name!r} checks what is reported, and always runs")
        if name not in known and name not in _GROUPS:
            raise InputError(f"unknown operator {name!r}; `acpgnn operators` lists them")
    return frozenset(member for name in names for member in members(name))
