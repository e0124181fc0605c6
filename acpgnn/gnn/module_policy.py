"""A user's torch module as parts of the loop. All of it runs in the loop's thread."""

import time
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import torch
from scipy.special import softmax
from torch import nn

from acpgnn.errors import InputError
from acpgnn.gnn.checkpoint import Checkpoint
from acpgnn.gnn.devices import FAULTS, Placement, release_gpu_memory
from acpgnn.gnn.module_outputs import K_FACTORS, output_of, outputs_of
from acpgnn.gnn.observation import FeatureTracker, StaticGraph, StepSummary, recent_steps
from acpgnn.gnn.observed_data import ObservedData
from acpgnn.gnn.torch_arrays import TorchArrays
from acpgnn.gnn.weights import load_weights
from acpgnn.model.arrays import Floats, Ints
from acpgnn.runtime import plugins
from acpgnn.search.lp.views import best_lp_view
from acpgnn.search.operators.blocks import draw_blocks
from acpgnn.search.parts.choices import RandomChoice
from acpgnn.search.parts.k_rules import GainShareK
from acpgnn.search.parts.partitions import LazyBlocks
from acpgnn.search.parts.protocols import Choice, KRule, Partition
from acpgnn.search.parts.weighted import WeightedGrowth
from acpgnn.search.policy import NETWORK
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import SearchOperator
from acpgnn.search.state import State
from acpgnn.search.state.prediction import LpView

_CANDIDATES = 8  # as in the environment
_LP_SHARE = 0.1  # of the time limit, at most, if the search has no LP to offer
_REST = 3  # times its last call's seconds, before `destroy` is asked again for grown blocks
_CALL_OF_PART = {"partition": "destroy", "choice": "score", "k_rule": "change_k"}


def load_module(reference: str, checkpoint: Checkpoint | None) -> nn.Module:
    module = plugins.instantiate(reference)
    if not isinstance(module, nn.Module):
        raise InputError(f"{reference!r} is not a torch.nn.Module")
    outputs_of(module)
    if checkpoint is not None:
        load_weights(module, checkpoint)
    return module


class ModulePolicy:
    """What the module has no method for is done as in `lp-guided`."""

    required = True

    def __init__(self, module: nn.Module, device: str) -> None:
        self._outputs, self._runner = outputs_of(module), _Runner(module.eval(), device)
        self._samples = getattr(module, "selection", "grow") == "sample"

    def has_part(self, part: str) -> bool:
        return _CALL_OF_PART.get(part) in self._outputs

    def network_operator(self, state: State, parts: Collection[str]) -> SearchOperator | None:
        return None

    def portfolio_operator(self) -> SearchOperator | None:
        return None

    def sub_solver(self) -> SearchOperator | None:
        return None

    def partition(self) -> Partition:
        if not self.has_part("partition"):
            return WeightedGrowth()
        return _Sampled(self._runner) if self._samples else _Grown(self._runner)

    def choice(self) -> Choice:
        return _Scored(self._runner) if self.has_part("choice") else RandomChoice()

    def k_rule(self) -> KRule:
        return _ChangedK(self._runner) if self.has_part("k_rule") else GainShareK()


class _Runner:
    """Keeps the observation up to date, from the first time that the module is called."""

    def __init__(self, module: nn.Module, device: str) -> None:
        self._module, self._placement = module, Placement(device)
        self._tracker: FeatureTracker | None = None
        self._state: State | None = None
        self._changed: list[Ints] = []  # since the last step
        self.seconds = 0.0  # that the last call took

    def __call__(self, name: str, state: State, k: float, blocks: Sequence[Ints] = ()) -> Floats:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # the other cores belong to the workers
        try:
            return self._call(name, state, k, blocks)
        except FAULTS as error:
            self._placement.fall_back(error)
        finally:
            torch.set_num_threads(threads)
        self._tracker = None
        release_gpu_memory()
        return self(name, state, k, blocks)

    @torch.no_grad()
    def _call(self, name: str, state: State, k: float, blocks: Sequence[Ints]) -> Floats:
        tracker = self._tracker = self._tracker or self._begin(state)
        began = time.monotonic()
        remaining = max(1 - state.clock.now / state.clock.time_limit, 0.0)
        graph = self._make_data(tracker.features, tracker.progress(k, remaining), blocks)
        answer = output_of(self._module, name, graph).cpu().double().numpy()
        if np.isnan(answer).any():
            raise InputError(f"{type(self._module).__name__}.{name} returned NaN")
        self.seconds = time.monotonic() - began
        state.statistics.network_answered(NETWORK, self.seconds, str(self._placement.devices[0]))
        return answer

    def _begin(self, state: State) -> FeatureTracker:
        device, known = self._placement.devices[0], state.stores.relaxation
        if known is None:
            seconds = state.clock.mode.allowed(
                min(_LP_SHARE * state.clock.time_limit, state.remaining)
            )
            lp = best_lp_view(state.model, seconds)
        else:
            lp = LpView(known.x, known.reduced_cost, known.duals)
        static = StaticGraph(state.model, lp, TorchArrays(device))
        self._module, self._make_data = self._module.to(device), ObservedData(static)
        if self._state is None:
            self._state = state
            state.incumbent.listeners.append(self._changed.append)
            state.step_listeners.append(self._stepped)
        tracker = FeatureTracker(static, state.x)
        tracker.steps, tracker.recent = len(state.trace), recent_steps(state.trace)
        return tracker

    def _stepped(self, step: Step) -> None:
        if self._tracker is None or self._state is None:
            return
        point, nothing = self._state.incumbent.point, np.zeros(0, np.int32)
        changed = np.unique(np.concatenate([nothing, *self._changed]))
        self._changed.clear()
        block = nothing if step.block is None else step.block
        self._tracker.update(point.x, point.activity, block, changed, StepSummary.of(step))


class _Grown(WeightedGrowth):
    """Blocks grow along the chance to change. A timed run spends a quarter of its time on it."""

    def __init__(self, runner: _Runner) -> None:
        super().__init__(self._chances)
        self._runner, self._k, self._due = runner, 1, 0.0

    def split(self, state: State, k: int) -> Sequence[Ints]:
        self._k = k
        if not state.clock.mode.by_clock or state.elapsed >= self._due:
            self._passes.reweigh()
        return super().split(state, k)

    def _chances(self, state: Any) -> Floats:
        logits = self._runner("destroy", state, self._k)
        self._due = state.elapsed + _REST * self._runner.seconds
        return 0.5 + 0.5 * np.tanh(logits / 2)


class _Sampled:
    """Each block is drawn without replacement, in proportion to the exponentials of the logits."""

    def __init__(self, runner: _Runner) -> None:
        self._runner = runner

    def split(self, state: State, k: int) -> Sequence[Ints]:
        movable = state.columns.all[state.columns.movable]
        logits, size = self._runner("destroy", state, k)[movable], -(-len(movable) // k)

        def build(_: int) -> Ints:
            keys = logits + state.rng.gumbel(size=len(logits))
            return movable[np.argpartition(-keys, size - 1)[:size]]

        return LazyBlocks(k, build)


class _Scored:
    def __init__(self, runner: _Runner) -> None:
        self._runner = runner

    def pick(self, state: State, partition: Partition, k: int) -> Ints:
        candidates = draw_blocks(state, partition, k, _CANDIDATES)
        return candidates[int(self._runner("score", state, k, candidates).argmax())]


class _ChangedK:
    """k moves by the expected factor, so that it can settle between the three."""

    def __init__(self, runner: _Runner) -> None:
        self._runner = runner

    def next_k(self, state: State, k: float, step: Step) -> float:
        chances = softmax(self._runner("change_k", state, k)[0].clip(-1e30, 1e30))
        return float(k * np.exp(chances @ np.log(K_FACTORS)))
