"""The network's outputs for a search, and their use in the loop."""

import threading

import numpy as np
import pytest
import torch

import acpgnn
from acpgnn import Method, nn
from acpgnn.env import LNSEnv
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.kernels.model import build_model
from acpgnn.learning.backends.torch_arrays import TorchArrays
from acpgnn.learning.data.decoding import Decoding, decode
from acpgnn.learning.serving import guidance, inference, rounds
from acpgnn.learning.serving.engine import HostEngine, blank_outputs
from acpgnn.learning.serving.load_policy import PolicyRequest, load_policy
from acpgnn.learning.serving.scores import ScoredChoice
from acpgnn.learning.serving.sizes import HeldSize
from acpgnn.learning.serving.torch_engine import TorchEngine, module_stage
from acpgnn.learning.training.inline_search import InlineSearch
from acpgnn.legacy.checkpoints import open_checkpoint
from acpgnn.search.execution.worker_processes import WorkerProcesses
from acpgnn.search.lp.views import best_lp_view
from acpgnn.search.parts.weighted import WeightedPasses
from acpgnn.search.state.clock import COUNTED
from tests.helpers import mixed_problem, started

SHIPPED = open_checkpoint(DEFAULT_CHECKPOINT)


def blank(model):
    return blank_outputs(SHIPPED, model)


def observed(engine, model, lp, x):
    outputs = blank(model)
    engine.observe(model, lp, x, outputs)
    return outputs[0]


@pytest.mark.parametrize("widths", [None, (20, 6, 3)], ids=["shipped", "padded"])
@pytest.mark.parametrize("problem", [acpgnn.generate("network", size=600), mixed_problem()])
def test_the_engine_gives_the_modules_outputs(problem, widths, tmp_path):
    env = LNSEnv(problem, action="candidates", k=4, candidates=4, seconds=0.5)
    env.reset(seed=0)
    for _ in range(3):
        graph = env.step((0, 1))[0].copy()
    torch.manual_seed(0)
    policy = nn.Policy(*widths) if widths else nn.load_policy()
    acpgnn.save_policy(policy, tmp_path / "p.safetensors")
    with torch.no_grad():
        expected = policy.readouts(graph, policy.encode(graph))
    model, engine = build_model(problem), HostEngine(open_checkpoint(tmp_path / "p.safetensors"))
    found = observed(engine, model, best_lp_view(model, np.inf), env.solution())
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_the_engine_predicts_the_modules_values():
    model, cpu = build_model(acpgnn.generate("facility", size=300)), torch.device("cpu")
    lp = best_lp_view(model, np.inf)
    with torch.no_grad():
        stage = module_stage(nn.load_policy(), cpu)
        expected = next(decode(stage, Decoding(model, lp, TorchArrays(cpu)), 0))
    found = next(HostEngine(SHIPPED).decode(model, lp, 0, np.inf))
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_only_the_changed_region_is_read_again(monkeypatch):
    monkeypatch.setattr(inference, "REGIONS_FROM_NONZEROS", 0)
    problem = acpgnn.generate("facility", size=6000)
    env, model, engine = LNSEnv(problem), build_model(problem), HostEngine(SHIPPED)
    env.reset(seed=0)
    lp, outputs = best_lp_view(model, np.inf), blank(model)
    whole, stale = engine.observe(model, lp, env.solution(), outputs), outputs[0][:, 0].copy()
    for _ in range(3):
        env.step(env.propose("lp-guided")[0])
        assert 0 < engine.observe(model, lp, env.solution(), outputs) < whole / 4
    fresh = observed(HostEngine(SHIPPED), model, lp, env.solution())[:, 0]
    assert np.abs(outputs[0][:, 0] - fresh).sum() < 0.5 * np.abs(stale - fresh).sum()
    assert engine.observe(model, lp, env.solution(), outputs) == 0


def test_a_later_pass_goes_on_from_the_last_for_as_many_rounds_as_the_change_needs():
    problem = acpgnn.generate("facility", size=1500, seed=77)
    env, model, engine = LNSEnv(problem, steps=None), build_model(problem), HostEngine(SHIPPED)
    env.reset(seed=0)
    lp, outputs, start = best_lp_view(model, np.inf), blank(model), env.solution()
    for _ in range(30):
        env.step(env.propose("lp-guided")[0])
    first = engine.observe(model, lp, start, outputs)
    stale = outputs[0][:, 0].copy()
    after_a_search, unchanged = (engine.observe(model, lp, env.solution(), outputs) for _ in "ab")
    assert unchanged == first / 4 < after_a_search
    fresh = observed(HostEngine(SHIPPED), model, lp, env.solution())[:, 0]
    assert np.abs(outputs[0][:, 0] - fresh).sum() < 0.3 * np.abs(stale - fresh).sum()


def test_the_network_reads_more_often_where_few_blocks_cover_the_model(monkeypatch):
    def passes():
        state = started(acpgnn.generate("auction", size=5000))
        search = InlineSearch(state, best_lp_view(state.model, np.inf), SHIPPED)
        search.sweep(HeldSize(np.log(400)), 0.7)
        return search.guidance.version

    often = passes()
    monkeypatch.setattr(guidance, "_SHARE_AFTER_COVERING", guidance._SHARE_OF_USE)
    assert often > passes()


def test_the_chances_say_which_variables_will_change():
    problem = acpgnn.generate("facility", size=1500, seed=77)
    env, model = LNSEnv(problem, steps=None), build_model(problem)
    env.reset(seed=0)
    points = []
    for _ in range(2):
        for _ in range(25):
            env.step(env.propose("lp-guided")[0])
        points.append(env.solution())
    chance = observed(HostEngine(SHIPPED), model, best_lp_view(model, np.inf), points[0])[:, 0]
    changed = points[0] != points[1]
    assert chance[changed].mean() > 2 * chance[~changed].mean()


def test_learned_growth_beats_lp_guided_growth_block_for_block():
    problem, options = (
        acpgnn.generate("facility", size=4000, seed=77),
        {"workers": 1, "iterations": 50},
    )
    learned, plain = (
        acpgnn.solve(problem, method=Method(partition=name, k_rule="fixed"), **options)
        for name in ("gnn", "lp-guided")
    )
    assert learned.objective < plain.objective
    assert next(each for each in learned.operators if each.name == "gnn").calls > 2


def test_sweeps_follow_the_chances_of_one_network_worker(monkeypatch):
    spawned, spawn, growth = [], WorkerProcesses.spawn, WeightedPasses.growth
    monkeypatch.setattr(WorkerProcesses, "spawn", lambda *a: spawned.append(a[2:]) or spawn(*a))
    stop = threading.Event()

    def noting(passes, state):
        found = growth(passes, state)
        if passes._version >= 2 and len(np.unique(found.lengths)) > 100:
            stop.set()
        return found

    monkeypatch.setattr(WeightedPasses, "growth", noting)
    problem = acpgnn.generate("facility", size=10_000)
    method = Method("constructed", "gnn", "gnn", "gnn")
    result = acpgnn.solve(problem, 120, method=method, workers=2, stop=stop)
    assert result.stopped_by == "stop" and spawned.count(("network",)) == 1


def test_the_first_k_is_the_users_and_the_next_ones_are_the_networks():
    problem, method = acpgnn.generate("is", size=3000), Method(partition="lp-guided", k_rule="gnn")
    result = acpgnn.solve(problem, method=method, workers=1, iterations=4, k=77)
    first, *later = (step.k for step in result.trace if step.operator == "blocks")
    assert first == 77 and later[-1] < 60


def test_two_devices_get_their_copies_before_either_works(monkeypatch):
    events, put, replies = [], TorchArrays.put, rounds._Constraints.replies
    model = started(acpgnn.generate("is", size=100)).model
    sent = 2 * len(model.cost), SHIPPED.architecture.message
    monkeypatch.setattr(
        TorchArrays, "put", lambda s, a: events.extend(["copy"] * (a.shape == sent)) or put(s, a)
    )
    monkeypatch.setattr(
        rounds._Constraints, "replies", lambda *a: events.append("work") or replies(*a)
    )
    observed(TorchEngine(SHIPPED, "cpu,cpu"), model, None, np.zeros(100))
    assert events[:5] == ["copy", "copy", "work", "work", "copy"]


def test_auto_takes_a_gpu_where_the_model_repays_it(monkeypatch):
    monkeypatch.setattr("acpgnn.learning.serving.load_policy.usable_gpus", lambda: ["0", "1"])

    def source(nonzeros, **options):
        state = started(acpgnn.generate("is", size=50), **options)
        state.profile.nonzeros = nonzeros
        return load_policy(state, PolicyRequest(device="auto"), False).source.device

    assert [source(n) for n in (10**6, 3 * 10**6, 6 * 10**6)] == ["cpu", "auto", "auto"]
    assert source(3 * 10**6, mode=COUNTED) == "cpu"


def test_the_command_that_checks_devices(cli, monkeypatch):
    ended = cli("check-devices", "--device", "cpu,cpu", "--size", 400)
    assert ended.code == 0 and ended.out.count(" ok") == 14, ended.out
    assert ended.out.startswith(f"```text\nacpgnn {acpgnn.__version__}, Python")
    assert ended.out.endswith("all-reduce by gloo: works\n```\n")
    monkeypatch.setattr(TorchArrays, "squared_norms", lambda _, rows: rows.abs().sum(1))
    ended = cli("check-devices", "--size", 400)
    assert ended.code == 1 and "DIFFERS" in ended.out and "stands in" in ended.err


@pytest.mark.parametrize(
    ("options", "scores"),
    [
        ({"method": "acp-gnn"}, False),
        ({"method": "acp-gnn", "checkpoint": DEFAULT_CHECKPOINT}, False),
        ({"method": Method(partition="gnn", choice="gnn")}, True),
    ],
)
def test_the_shipped_scores_choose_only_when_asked_for(options, scores, monkeypatch):
    picks, pick = [], ScoredChoice.pick
    monkeypatch.setattr(ScoredChoice, "pick", lambda *a: picks.append(1) or pick(*a))
    acpgnn.solve(acpgnn.generate("is", size=500), workers=1, iterations=3, **options)
    assert bool(picks) == scores
