"""A gurobipy model. Reading one needs no licence for its size."""

import contextlib
import io
from typing import Any

import numpy as np
from gurobipy import GRB, GurobiError

from acpgnn.errors import InputError
from acpgnn.interop.converted import Converted, assembled, lazy_refusal, refusal

_KINDS = {"C": 0, "B": 1, "I": 1, "S": 2, "N": 3}
_UNSUPPORTED = {
    "NumQNZs": "quadratic objectives",
    "NumSOS": "SOS constraints",
    "NumPWLObjVars": "piecewise-linear objectives",
    "NumScenarios": "scenarios",
}


def convert(model: Any) -> Converted:
    try:
        model.update()  # as `optimize` does; until then, the user's last edits cannot be read
        _require_linear(model)
        return _linear(model)
    except GurobiError as error:
        raise InputError(f"cannot read the gurobipy model: {error}") from error


def _require_linear(model: Any) -> None:
    for attribute, feature in _UNSUPPORTED.items():
        if model.getAttr(attribute):
            raise refusal(feature)
    if model.Params.LazyConstraints:
        raise lazy_refusal("the gurobipy model has LazyConstraints set")
    if model.NumObj > 1:
        raise refusal("multiple objectives")
    for constraint in model.getQConstrs():
        raise refusal("quadratic constraints", constraint.QCName)
    for constraint in model.getGenConstrs():
        indicator = constraint.GenConstrType == GRB.GENCONSTR_INDICATOR
        feature = "indicator constraints" if indicator else "general constraints"
        raise refusal(feature, constraint.GenConstrName)


def _linear(model: Any) -> Converted:
    variables, constraints = model.getVars(), model.getConstrs()
    cost, lower, upper = (np.array(model.getAttr(n, variables), float) for n in ("Obj", "LB", "UB"))
    types, senses = model.getAttr("VType", variables), model.getAttr("Sense", constraints)
    binary, sense = np.array(types, str) == GRB.BINARY, np.array(senses, str)
    sides = np.array(model.getAttr("RHS", constraints), float)
    reversed_sense = bool(model.IsMultiObj) and model.ObjNWeight < 0  # from `setObjectiveN`
    return assembled(
        _names(model, "VarName", variables),
        _names(model, "ConstrName", constraints),
        cost,
        model.getA() if variables and constraints else np.zeros((len(sides), len(cost))),
        np.where(sense == GRB.LESS_EQUAL, -np.inf, sides),
        np.where(sense == GRB.GREATER_EQUAL, np.inf, sides),
        lower=np.where(binary, np.maximum(lower, 0), lower),
        upper=np.where(binary, np.minimum(upper, 1), upper),
        integrality=[_KINDS[each] for each in types],
        maximize=(model.ModelSense == GRB.MAXIMIZE) != reversed_sense,
        offset=model.ObjCon,
        name=model.ModelName,
        starts=_starts(model, variables),
        objective_limit=model.Params.Cutoff,
    )


def _starts(model: Any, variables: list[Any]) -> list[list[float]]:
    """A parameter says which one the attribute `Start` reads. The user's own is put back."""
    chosen, starts = model.Params.StartNumber, []
    if model.NumStart <= 1 and chosen == 0:
        return [model.getAttr("Start", variables)]
    with contextlib.redirect_stdout(io.StringIO()):  # it announces each change
        try:
            for number in range(model.NumStart):
                model.Params.StartNumber = number
                starts.append(model.getAttr("Start", variables))
        finally:
            model.Params.StartNumber = chosen
    return starts


def _names(model: Any, attribute: str, items: list[Any]) -> list[str]:
    """`addVars` stores a key's characters as one byte each, which gurobipy cannot read back."""

    def name_of(item: Any) -> str:
        try:
            return str(item.getAttr(attribute))
        except UnicodeDecodeError as error:
            return error.object.decode("latin-1")

    try:
        return list(model.getAttr(attribute, items))
    except UnicodeDecodeError:
        return [name_of(item) for item in items]
