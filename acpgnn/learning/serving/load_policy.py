"""Find the policy and the device that a solve asks for. Only a user's module loads torch."""

import contextlib
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from acpgnn.errors import InputError, described, importing_torch
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.kernels.model import Model
from acpgnn.learning.backends.packages import missing_package, require_packages
from acpgnn.learning.data.observation import Question
from acpgnn.learning.model.checkpoint import Checkpoint
from acpgnn.learning.model.interface import VALUES, Traits
from acpgnn.learning.serving.engine import blank_outputs
from acpgnn.learning.serving.guidance import EngineGuidance, Guidance
from acpgnn.learning.serving.module_guidance import Answerer, LockstepGuidance, ModuleGuidance
from acpgnn.learning.serving.operators import network_job
from acpgnn.learning.serving.policy import LearnedPolicy
from acpgnn.learning.serving.tasks import LoadTask, NetworkOutcome, NetworkSource
from acpgnn.legacy.checkpoints import module_of, open_checkpoint
from acpgnn.legacy.second_heads import Heads
from acpgnn.runtime import plugins
from acpgnn.runtime.gpus import usable_gpus
from acpgnn.runtime.waiting import OutOfTimeError, call_within
from acpgnn.search.execution.jobs import WorkerJob
from acpgnn.search.policy import Policy, network_seconds
from acpgnn.search.state import State
from acpgnn.search.state.prediction import LpView
from acpgnn.solvers.base import Outcome

_log = logging.getLogger("acpgnn")


@dataclass(frozen=True)
class PolicyRequest:
    checkpoint: Path | None = None
    module: str | None = None
    device: str = "auto"
    selection: str | None = None


def load_policy(state: State, request: PolicyRequest, required: bool) -> Policy:
    """Our network. This checks the checkpoint and the device; the first job does the rest."""
    device, repeats = request.device, not state.clock.mode.by_clock
    checkpoint = open_checkpoint(Path(request.checkpoint or DEFAULT_CHECKPOINT))
    module_of(checkpoint, request.module)
    if on_gpu := device not in ("auto", "cpu"):  # this takes torch, and so seconds
        require_packages("this use of the GNN")
        _warn_of_gpu(repeats)
        with contextlib.suppress(OutOfTimeError):
            call_within(state.remaining, lambda: _check_devices(device), state.clock.stop)
    elif device == "auto":
        faster = network_seconds(state, on_gpu=True) < network_seconds(state, on_gpu=False)
        usable = faster and not repeats and usable_gpus() and not missing_package()
        device = device if usable else "cpu"
    source = NetworkSource(checkpoint.source.resolve(), None, device)
    guidance = EngineGuidance(partial(blank_outputs, checkpoint))
    traits = _chosen(Traits(), checkpoint, request)
    return _policy(checkpoint, source, traits, guidance, required or on_gpu)


def load_module_policy(
    request: PolicyRequest, lockstep: bool, run_job: Callable[[WorkerJob], Outcome | None]
) -> Policy | None:
    """A module, if the checkpoint is of one. It is loaded before the clock starts."""
    if request.checkpoint is None:
        return None
    checkpoint, device = open_checkpoint(request.checkpoint), request.device
    if (reference := plugins.anchored(module_of(checkpoint, request.module))) is None:
        return None
    require_packages("this use of the GNN")
    _warn_of_gpu(lockstep and device not in ("auto", "cpu"))
    device = "cpu" if device == "auto" and (lockstep or not usable_gpus()) else device
    source, failure = NetworkSource(checkpoint.source.resolve(), reference, device), None
    if not lockstep:
        if (outcome := run_job(network_job(LoadTask(source)))) is None:
            return None  # the run was stopped
        if isinstance(outcome, NetworkOutcome) and outcome.traits is not None:
            for warning in outcome.warnings:
                _log.warning("%s", warning)
            traits = _chosen(outcome.traits, checkpoint, request)
            return _policy(checkpoint, source, traits, ModuleGuidance(traits), True)
        failure = described(outcome.error) if outcome.error else outcome.message
    traits, answerer = _in_this_process(checkpoint, reference, device)
    if failure is not None:
        _log.warning("a worker cannot load your module (%s), so the search waits for it", failure)
    traits = _chosen(traits, checkpoint, request)
    return _policy(checkpoint, source, traits, LockstepGuidance(traits, answerer), True)


def _chosen(traits: Traits, checkpoint: Checkpoint, request: PolicyRequest) -> Traits:
    outputs = (VALUES,) if checkpoint.values_only else traits.outputs
    if request.selection and not {"destroy", VALUES} & set(outputs):
        raise InputError(f"selection needs logits, and {request.module} has no method destroy")
    return replace(traits, outputs=outputs, selection=request.selection or traits.selection)


def _policy(
    checkpoint: Checkpoint,
    source: NetworkSource,
    traits: Traits,
    guidance: Guidance,
    required: bool,
) -> LearnedPolicy:
    sees_search = traits.outputs != (VALUES,)
    heads = Heads.of(checkpoint) if checkpoint.values_only else None
    return LearnedPolicy(
        checkpoint, source, traits, guidance if sees_search else None, required, heads
    )


def _in_this_process(
    checkpoint: Checkpoint, reference: str, device: str
) -> tuple[Traits, Answerer]:
    with importing_torch():
        from acpgnn.learning.backends.devices import one_thread
        from acpgnn.learning.serving.torch_engine import ModuleEngine
    engine = ModuleEngine(checkpoint, reference, device, in_worker=False)

    def answer(model: Model, lp: LpView | None, question: Question) -> NetworkOutcome:
        with one_thread():  # the other cores belong to the workers
            answers = engine.answer(model, lp, question)
        return NetworkOutcome("optimal", answers=answers, device=engine.device)

    return engine.traits, answer


def _warn_of_gpu(should_repeat: bool) -> None:
    if should_repeat:
        _log.warning(
            "this run may not repeat, since a GPU adds in no fixed order; use --device cpu"
        )


def _check_devices(names: str) -> None:
    from acpgnn.learning.backends.devices import parse_devices

    parse_devices(names)
