"""Check a table of values against its schema, with errors that a user can act on."""

import difflib
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from acpgnn.errors import InputError

Schema = TypeVar("Schema", bound=BaseModel)


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def validated(schema: type[Schema], values: dict[str, Any], source: str = "") -> Schema:
    """Build `schema` from `values`, or explain the first thing wrong with them."""
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        problems = error.errors()
        first = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
        where = ".".join(str(part) for part in first["loc"])
        if first["type"] == "extra_forbidden":
            message = f"unknown key {where!r}{_suggestion(schema, str(first['loc'][-1]))}"
        else:
            reason = first["msg"].removeprefix("Value error, ")
            message = f"{where}: {reason}" if where else reason
        raise InputError(f"{source}: {message}" if source else message) from error


def _suggestion(schema: type[BaseModel], key: str) -> str:
    described = schema.model_json_schema()
    tables = [described, *described.get("$defs", {}).values()]
    known = {name for table in tables for name in table.get("properties", ())} - {key}
    close = difflib.get_close_matches(key, sorted(known), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""
