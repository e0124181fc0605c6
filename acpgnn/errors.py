"""The errors that users are meant to see."""

import importlib
from types import ModuleType


class AcpgnnError(Exception):
    """A failure whose message is written for the user."""


class InputError(AcpgnnError, ValueError):
    """A model, solution, config, checkpoint or argument that cannot be used."""


class SolverError(AcpgnnError):
    """A solver that refuses to run, as over a licence."""


class MissingExtraError(AcpgnnError, ImportError):
    """An optional dependency that is not installed."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(error.name or module, extra, purpose) from error


def missing_extra(module: str, extra: str, purpose: str) -> MissingExtraError:
    return MissingExtraError(
        f"{purpose} needs {module}, which is not installed. Install the '{extra}' extra: "
        f'pip install ".[{extra}]" in the acpgnn checkout.'
    )
