"""What a user's search policy may define, and how its answers are checked."""

from typing import TYPE_CHECKING, Any

from acpgnn.errors import InputError

if TYPE_CHECKING:
    from torch import Tensor

K_FACTORS = (1 / 1.3, 1.0, 1.3)  # a smaller, the same and a larger k; ten changes make 14-fold
OUTPUTS = ("destroy", "score", "change_k")
SELECTIONS = ("grow", "sample")


def outputs_of(module: Any) -> list[str]:
    """Those of the three methods that it has. Raises InputError if it is no search policy."""
    found = [name for name in OUTPUTS if callable(getattr(module, name, None))]
    if not found:
        raise InputError(f"{type(module).__name__} needs a method named {' or '.join(OUTPUTS)}")
    if getattr(module, "selection", "grow") not in SELECTIONS:
        raise InputError(f"{type(module).__name__}.selection must be {' or '.join(SELECTIONS)}")
    return found


def output_of(module: Any, name: str, graph: Any) -> "Tensor":
    """Call one of those methods on a graph or a batch."""
    shape, each = {
        "destroy": ((len(graph["variable"].x),), "one logit for each variable"),
        "score": ((len(graph["block"].block_size),), "one score for each block"),
        "change_k": ((len(graph.k), len(K_FACTORS)), "three logits for each graph"),
    }[name]
    answer = getattr(module, name)(graph)
    given = tuple(answer.shape) if hasattr(answer, "requires_grad") else type(answer).__name__
    if given not in (shape, (*shape, 1)):
        raise InputError(
            f"{type(module).__name__}.{name} must return a tensor with {each}, of shape {shape}; "
            f"it returned {given}"
        )
    output: Tensor = answer.reshape(shape).float()
    return output
