"""Very good solutions to huge integer linear programs in a fixed time.

The names in `__all__` are the public interface. Submodules are internal.
"""

from acpgnn.errors import AcpgnnError, InputError
from acpgnn.instances import generate
from acpgnn.io import read, read_solution, write, write_solution
from acpgnn.model.feasibility import Verdict, check
from acpgnn.model.problem import Problem
from acpgnn.research import labelled_graphs, to_graph
from acpgnn.search.result import Improvement, Result
from acpgnn.search.state import Step
from acpgnn.settings import Method
from acpgnn.solving import solve
from acpgnn.version import __version__

__all__ = [
    "AcpgnnError",
    "Improvement",
    "InputError",
    "Method",
    "Problem",
    "Result",
    "Step",
    "Verdict",
    "__version__",
    "check",
    "generate",
    "labelled_graphs",
    "read",
    "read_solution",
    "solve",
    "to_graph",
    "write",
    "write_solution",
]
