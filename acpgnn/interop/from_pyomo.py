"""A Pyomo model, of `pyomo.environ` or of `pyomo.kernel`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.expression import IExpression
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.parameter import IParameter
from pyomo.core.kernel.suffix import ISuffix
from pyomo.core.kernel.variable import IVariable
from pyomo.repn import generate_standard_repn

from acpgnn.errors import InputError
from acpgnn.interop.converted import (
    Converted,
    RowCollector,
    assembled,
    bounds_from,
    refusal,
    warn_of_ignored,
)

# Components that say nothing about which points are solutions, or that are read here.
_UNDERSTOOD = {
    pyo.Block, pyo.BuildAction, pyo.BuildCheck, pyo.Constraint, pyo.Objective, pyo.Suffix,
    IBlock, IConstraint, IExpression, IObjective, IParameter, ISuffix, IVariable,
}  # fmt: skip
# These of `pyomo.dae` look like variables and expressions, but mean more until discretised.
_UNDISCRETISED = ("DerivativeVar", "Integral")
_IN_KERNEL = {pyo.Constraint: IConstraint, pyo.Objective: IObjective, pyo.Suffix: ISuffix}


def convert(model: Any) -> tuple[Converted, list[Any]]:
    """Its variables are those that are in use, and not fixed."""
    _require_readable(model)
    _check_suffixes(model)
    position, rows = ComponentMap(), RowCollector()

    def linear(expression: Any, owner: Any, feature: str) -> tuple[list[int], list[float], float]:
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise refusal(feature, owner.name)
        columns = [position.setdefault(variable, len(position)) for variable in form.linear_vars]
        return columns, list(form.linear_coefs), float(form.constant)

    objectives = list(_components(model, pyo.Objective))
    if len(objectives) > 1:
        raise refusal("multiple objectives", objectives[1].name)
    feature = "quadratic and other nonlinear"
    costly, costs, offset = (
        linear(objectives[0].expr, objectives[0], f"{feature} objectives")
        if objectives
        else ([], [], 0.0)
    )
    for constraint in _components(model, pyo.Constraint):
        columns, values, constant = linear(constraint.body, constraint, f"{feature} constraints")
        sides = (
            None if side is None else side - constant
            for side in map(_number, (constraint.lb, constraint.ub))
        )
        rows.add(constraint.name or "", columns, values, *sides)
    variables, cost = list(position), np.zeros(len(position))
    cost[costly] = costs
    for variable in variables:
        if not (variable.is_continuous() or variable.is_integer()):
            raise refusal("domains with gaps or uneven steps", variable.name)
    given = assembled(
        [variable.name or "" for variable in variables],
        rows.names,
        cost,
        rows.matrix(len(variables)),
        rows.lower,
        rows.upper,
        lower=bounds_from((_number(variable.lb) for variable in variables), -np.inf),
        upper=bounds_from((_number(variable.ub) for variable in variables), np.inf),
        integrality=[variable.is_integer() for variable in variables],
        maximize=bool(objectives) and objectives[0].sense == pyo.maximize,
        offset=offset,
        name=model.name or "",
    )
    return given, variables


def _components(model: Any, kind: Any) -> Iterator[Any]:
    """The active ones, in all active blocks."""
    if isinstance(model, IBlock):
        yield from model.components(_IN_KERNEL.get(kind, kind), active=True)
    else:
        yield from model.component_data_objects(kind, active=True)


def _number(bound: Any) -> float | None:
    return None if bound is None else pyo.value(bound)


def _require_readable(model: Any) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise InputError(f"acpgnn takes a ConcreteModel or a block, not {type(model).__name__}")
    if isinstance(model, BlockData) and not model.is_constructed():
        raise InputError("the model is abstract: call its create_instance() first")
    for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
        passive = isinstance(model, BlockData) and not issubclass(kind, ActiveComponent)
        if not passive or kind.__name__ in _UNDISCRETISED:
            for component in _components(model, kind):
                raise refusal(f"Pyomo's {kind.__name__} components", component.name)


def _check_suffixes(model: Any) -> None:
    in_kernel = isinstance(model, IBlock)
    for suffix in (
        _components(model, pyo.Suffix)
        if in_kernel
        else model.component_objects(pyo.Suffix, active=True)
    ):
        if suffix.local_name == "sosno" and len(suffix):  # AMPL's way to state SOS constraints
            raise refusal("SOS constraints", suffix.name)
        if suffix.import_enabled if in_kernel else suffix.import_enabled():
            warn_of_ignored(f"the suffix {suffix.name!r}: it reports no duals or other suffixes")
