"""A PySCIPOpt model, as it was stated, whether or not SCIP has worked on it since."""

from typing import Any

from pyscipopt import SCIP_STAGE

from acpgnn.errors import InputError
from acpgnn.interop.converted import Converted, Rows, assembled, refusal


def convert(model: Any) -> Converted:
    if model.getStage() == SCIP_STAGE.INIT:  # SCIP would crash on any other question
        raise InputError("the PySCIPOpt model holds no problem")
    variables, rows = model.getVars(transformed=False), Rows()
    position = {variable.ptr(): column for column, variable in enumerate(variables)}
    for constraint in model.getConss(transformed=False):
        if (handler := constraint.getConshdlrName()) != "linear":
            raise refusal(f"SCIP's {handler} constraints", constraint.name)
        if constraint.isModifiable():
            raise refusal("constraints that a pricer extends", constraint.name)
        if not constraint.isChecked():
            continue  # a cut, which SCIP does not hold its own solutions to
        columns = [position.get(each.ptr(), -1) for each in model.getConsVars(constraint) or ()]
        if -1 in columns:
            raise refusal("negated variables", constraint.name)
        values = model.getConsVals(constraint) if columns else ()
        lower, upper = model.getLhs(constraint), model.getRhs(constraint)
        rows.add(constraint.name, columns, values, lower, upper)
    return assembled(
        [variable.name for variable in variables],
        rows.names,
        [variable.getObj() for variable in variables],
        rows.matrix(len(variables)),
        rows.lower,
        rows.upper,
        lower=[variable.getLbOriginal() for variable in variables],
        upper=[variable.getUbOriginal() for variable in variables],
        integrality=[variable.vtype() in ("BINARY", "INTEGER") for variable in variables],
        maximize=model.getObjectiveSense() == "maximize",
        offset=model.getObjoffset(original=True),
        name=model.getProbName(),
    )
