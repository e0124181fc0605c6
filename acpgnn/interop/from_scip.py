"""A PySCIPOpt model, as it was stated, whether or not SCIP has worked on it since."""

from functools import cache
from typing import Any

from pyscipopt import SCIP_STAGE, Model

from acpgnn.errors import InputError
from acpgnn.interop import scip_library
from acpgnn.interop.converted import Converted, RowCollector, assembled, refusal, warn_of_ignored
from acpgnn.model.arrays import SEMI_CONTINUOUS

_LINEAR_HANDLERS = ("linear", "knapsack", "setppc", "logicor", "varbound")
_DISJUNCTION = "bounddisjunction"
_DISJUNCTIONS = f"SCIP's {_DISJUNCTION} constraints, other than of a semi-continuous variable,"
# SCIP does not list a model's plug-ins, but each one registers parameters under such a prefix.
_REFUSED_PLUG_INS = {
    "constraints": "constraint handlers of your own",
    "pricers": "pricers",
    "benders": "Benders decompositions",
    # These may rule out solutions that the constraints allow.
    "propagating": "propagators of your own",
    "presolving": "presolvers of your own",
    "separating": "separators of your own",
}

_Gap = tuple[int, float, str]  # a column, its nonzero value nearest to zero, and the constraint


def convert(model: Any) -> Converted:
    if model.getStage() == SCIP_STAGE.INIT:  # SCIP would crash on any other question
        raise InputError("the PySCIPOpt model holds no problem")
    _check_plug_ins(model)
    variables = model.getVars(transformed=False)
    rows, gaps = _rows(model, variables)
    lower = [variable.getLbOriginal() for variable in variables]
    upper = [variable.getUbOriginal() for variable in variables]
    kinds = [int(_is_integer(variable)) for variable in variables]
    for column, least, name in gaps:
        _make_semi_continuous(lower, upper, kinds, column, least, name)
    return assembled(
        [variable.name for variable in variables],
        rows.names,
        [variable.getObj() for variable in variables],
        rows.matrix(len(variables)),
        rows.lower,
        rows.upper,
        lower=lower,
        upper=upper,
        integrality=kinds,
        maximize=model.getObjectiveSense() == "maximize",
        offset=model.getObjoffset(original=True),
        name=model.getProbName(),
        starts=_starts(model, variables),
        objective_limit=model.getObjlimit(),
    )


def _starts(model: Any, variables: list[Any]) -> list[list[float]]:
    """Once SCIP has worked on the model, its best solution stands for all."""
    is_new = model.getStage() == SCIP_STAGE.PROBLEM
    whole = model.getSols()[: None if is_new else 1]
    points = [[model.getSolVal(solution, each) for each in variables] for solution in whole]
    if is_new and (partial := scip_library.first_partial_solution(model, variables)):
        warn_of_ignored("any partial start but the first, since SCIP hands out no more")
        points.insert(0, partial)
    return points


def _gap(constraint: Any, position: dict[int, int]) -> _Gap:
    """SCIP states a semi-continuous variable as `x <= 0 or x >= least`, or as its mirror image."""
    match sorted(scip_library.disjunction(constraint), key=lambda bound: abs(bound[2])):
        case [(variable, is_upper, 0), (other, other_is_upper, least)] if (
            variable == other in position and other_is_upper != is_upper == (least > 0)
        ):
            return position[variable], least, constraint.name
    raise refusal(_DISJUNCTIONS, constraint.name)


def _make_semi_continuous(
    lower: list[float], upper: list[float], kinds: list[int], column: int, least: float, name: str
) -> None:
    near = lower if least > 0 else upper  # the bound that is nearer to zero
    if near[column] * least < 0:  # then it has values on both sides of the gap
        raise refusal(_DISJUNCTIONS, name)
    kinds[column] |= SEMI_CONTINUOUS * (near[column] == 0)
    near[column] = max(near[column], least, key=abs)


def _rows(model: Any, variables: list[Any]) -> tuple[RowCollector, list[_Gap]]:
    position, rows = (
        {variable.ptr(): column for column, variable in enumerate(variables)},
        RowCollector(),
    )
    by_name: dict[str, int] = {}
    gaps = []
    for constraint in model.getConss(transformed=False):
        if (handler := constraint.getConshdlrName()) not in (*_LINEAR_HANDLERS, _DISJUNCTION):
            raise refusal(f"SCIP's {handler} constraints", constraint.name)
        if constraint.isModifiable():
            raise refusal("constraints that a pricer extends", constraint.name)
        if handler == _DISJUNCTION:
            gaps.append(_gap(constraint, position))
            continue
        terms = model.getConsVars(constraint) or ()
        columns = [position.get(each.ptr(), -1) for each in terms]
        values, constant = list(model.getConsVals(constraint)) if terms else [], 0.0
        for at in (at for at, column in enumerate(columns) if column < 0):
            by_name = by_name or _columns_by_name(variables)
            columns[at] = _negated_column(terms[at], by_name, constraint)
            # A negated variable stands for the sum of its bounds, less the variable.
            original = variables[columns[at]]
            ends = 1.0 if original.vtype() == "BINARY" else _sum_of_bounds(original)
            constant, values[at] = constant + values[at] * ends, -values[at]
        lower, upper = (
            None if abs(side) >= model.infinity() and side * sign > 0 else side - constant
            for side, sign in ((model.getLhs(constraint), -1), (model.getRhs(constraint), 1))
        )
        rows.add(constraint.name, columns, values, lower, upper)
    return rows, gaps


def _sum_of_bounds(variable: Any) -> float:
    return float(variable.getLbOriginal() + variable.getUbOriginal())


def _columns_by_name(variables: list[Any]) -> dict[str, int]:
    """A name that several variables share maps to -1."""
    columns: dict[str, int] = {}
    for column, variable in enumerate(variables):
        columns[variable.name] = -1 if variable.name in columns else column
    return columns


def _negated_column(negation: Any, by_name: dict[str, int], constraint: Any) -> int:
    """PySCIPOpt has no way from a negation to its variable, but SCIP names it `NAME_neg`."""
    column = by_name.get(negation.name.removesuffix("_neg"), -1)
    if column < 0 or not negation.name.endswith("_neg"):
        raise refusal("negations of variables without a name of their own", constraint.name)
    return column


def _is_integer(variable: Any) -> bool:
    """SCIP's reductions rely on an implied integer being one, so its solutions have it whole."""
    implied = getattr(variable, "isImpliedIntegral", bool)()  # from SCIP 10 on
    return implied or variable.vtype() != "CONTINUOUS"


def _check_plug_ins(model: Any) -> None:
    for kind, name in sorted(_plug_ins(model) - _standard_plug_ins()):
        if kind in _REFUSED_PLUG_INS:
            raise refusal(_REFUSED_PLUG_INS[kind], name)
    if model.getParam("constraints/benders/active"):  # by `initBendersDefault`
        raise refusal(_REFUSED_PLUG_INS["benders"])


def _plug_ins(model: Any) -> set[tuple[str, str]]:
    paths = (name.split("/") for name in model.getParams())
    return {(path[0], path[1]) for path in paths if len(path) > 2}


@cache
def _standard_plug_ins() -> set[tuple[str, str]]:
    return _plug_ins(Model())
