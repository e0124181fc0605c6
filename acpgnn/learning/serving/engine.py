"""Our network on a CPU, without torch. In a solve it lives in a worker of its own."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from acpgnn.kernels.model import Model
from acpgnn.kernels.scores import READOUTS
from acpgnn.learning.backends.arrays import HOST
from acpgnn.learning.data.decoding import Decoding, decode
from acpgnn.learning.model.checkpoint import Architecture, Checkpoint
from acpgnn.learning.model.layers import short_name, weight_shapes
from acpgnn.learning.serving.compiled import CompiledEncoder, CompiledRounds
from acpgnn.learning.serving.inference import Inference, stage_of
from acpgnn.legacy.third_heads import ThirdHeads
from acpgnn.model.arrays import Floats, Singles
from acpgnn.runtime.memory import available_memory
from acpgnn.search.state.prediction import LpView

_BYTES_PER_ENTRY, _ARRAYS_PER_NODE = 150, 6  # at the peak of a first reading
Made = TypeVar("Made")


class Kept(Generic[Made]):
    """What was made for a model and its LP, for as long as those are the same objects."""

    def __init__(self) -> None:
        self._kept: tuple[Model, LpView | None, Made] | None = None

    def get(self, model: Model, lp: LpView | None, make: Callable[[], Made]) -> Made:
        if self._kept is None or self._kept[0] is not model or self._kept[1] is not lp:
            self.clear()  # or there would be two in memory
            self._kept = model, lp, make()
        return self._kept[2]

    def clear(self) -> None:
        self._kept = None


class HostEngine:
    device = "cpu"

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint, self._architecture = checkpoint, checkpoint.architecture
        self._rounds = partial(CompiledRounds, CompiledEncoder(engine_weights(checkpoint)))
        self._kept: Kept[Inference] = Kept()

    def decode(
        self, model: Model, lp: LpView | None, stages: int, seconds: float
    ) -> Iterator[Floats]:
        """As `decoding.decode`."""
        require_host_memory(model, self._architecture)
        stage = stage_of(self._rounds, self._architecture.rounds)
        return decode(stage, Decoding(model, lp, HOST), stages, seconds)

    def observe(
        self, model: Model, lp: LpView | None, x: Floats, outputs: Sequence[Singles]
    ) -> int:
        """As `Inference.update`."""

        def make() -> Inference:
            require_host_memory(model, self._architecture)
            return Inference(self._checkpoint, self._rounds, HOST, model, lp)

        return self._kept.get(model, lp, make).update(x, outputs)

    def forget(self) -> None:
        """Free the graph."""
        self._kept.clear()


def blank_outputs(checkpoint: Checkpoint, model: Model) -> list[Singles]:
    """What a pass writes: each variable's readouts, and what an earlier version's heads need."""
    heads = ThirdHeads.of(checkpoint)
    readouts = np.zeros((len(model.cost), len(READOUTS)), np.float32)
    return [readouts, *(heads.blank_codes(model) if heads else ())]


def engine_weights(checkpoint: Checkpoint) -> dict[str, np.ndarray]:
    names = weight_shapes(checkpoint.architecture)
    return {short_name(n): checkpoint.tensors[n].astype(np.float32) for n in names}


def require_host_memory(model: Model, architecture: Architecture) -> None:
    states = 4 * _ARRAYS_PER_NODE * architecture.hidden * (len(model.cost) + len(model.row_lower))
    if states + _BYTES_PER_ENTRY * len(model.row_value) > available_memory():
        raise MemoryError
