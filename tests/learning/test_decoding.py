from contextlib import closing

import numpy as np
import pytest

import acpgnn
from acpgnn import InputError, Method, Problem
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.kernels.model import build_model
from acpgnn.learning.model.checkpoint import write_checkpoint
from acpgnn.learning.serving.completion import finished
from acpgnn.learning.serving.engine import HostEngine
from acpgnn.legacy.checkpoints import open_checkpoint
from acpgnn.search.lp.views import best_lp_view
from acpgnn.solvers import load_solver
from tests.helpers import DATA, SECOND_CHECKPOINT, mixed_problem, python, random_problem, started

SHIPPED = open_checkpoint(DEFAULT_CHECKPOINT)
OWN_WEIGHTS = DATA / "policy-v5.safetensors"


def finish(model, x):
    with closing(load_solver("highs")) as solver:
        return finished(model, x, solver, 60)


def decoded(problem, stages=16):
    model = build_model(problem)
    _, x = HostEngine(SHIPPED).decode(model, best_lp_view(model, 60), stages, np.inf)
    return acpgnn.check(problem, finish(model, x))


@pytest.mark.parametrize("family", ["is", "sc", "auction", "knapsacks", "facility", "network"])
def test_the_shipped_policy_beats_the_greedy_start(family):
    problem = acpgnn.generate(family, size=2000, seed=77)
    verdict, greedy = decoded(problem), started(problem).objective
    assert verdict.feasible
    assert (verdict.objective - greedy) * (1 if problem.maximize else -1) > 0.01 * greedy


def test_stages_beat_one_rounding():
    problem = acpgnn.generate("auction", size=4000, seed=77)
    assert decoded(problem).objective > 1.01 * decoded(problem, stages=1).objective


@pytest.mark.parametrize(
    "problem",
    [
        mixed_problem(),
        *(random_problem(seed, 12, 8)[0] for seed in range(4)),
        Problem([1, -1], np.zeros((0, 2)), upper=3, integrality=1),
        Problem(
            [0, 0, 1],
            [[1e9, 1, -1e-7], [1, -1, 0]],
            [1, 0],
            [np.inf, 0],
            lower=-np.inf,
            integrality=[1, 1, 0],
        ),
    ],
)
def test_any_kind_of_column_gets_a_value_within_its_bounds(problem):
    model = build_model(problem)
    _, x = HostEngine(SHIPPED).decode(model, best_lp_view(model, 0.1), 4, np.inf)
    integers = x[model.kind % 2 == 1]
    assert ((model.lower <= x) & (x <= model.upper)).all() and (integers % 1 == 0).all()


def test_a_dead_end_is_repaired():
    problem = acpgnn.generate("facility", size=600)
    x = started(problem).x.copy()
    x[-1] = 1 - x[-1]  # a customer is served twice, or not at all
    assert not acpgnn.check(problem, x).feasible
    assert acpgnn.check(problem, finish(build_model(problem), x)).feasible


@pytest.mark.parametrize("part", ["start", "partition", "choice", "k_rule"])
def test_each_learned_part_changes_the_papers_method_on_its_own_and_repeats(part):
    problem = acpgnn.generate("is", size=2000)

    def steps(method):
        result = acpgnn.solve(problem, method=method, iterations=5, workers=1, k=30)
        return [(step.objective, step.k) for step in result.trace]

    learned = Method(**{part: "gnn"})
    assert steps(learned) == steps(learned) != steps(Method())


def test_on_a_cpu_no_process_loads_torch(in_new_processes):
    in_new_processes("import sys\nsys.modules['torch'] = None")
    ended = python(
        """
import acpgnn
problem = acpgnn.generate("facility", size=2000)
for method in (acpgnn.Method(start="gnn"), "acp"):
    print(acpgnn.solve(problem, method=method, iterations=1, workers=1, k=500).objective)
"""
    )
    with_network, without = map(float, ended.stdout.split())
    assert with_network < without / 2 and not ended.stderr


@pytest.mark.parametrize(
    ("problem", "options", "why"),
    [
        (acpgnn.generate("is", size=300), {"method": "acp", "iterations": 1}, "no learned part"),
        (acpgnn.generate("is", size=3000), {"time_limit": 0.05}, "too short"),
        (Problem([1, 1], [[1, 1]], 1, upper=1), {}, "no integer variable"),
        (Problem([1], [[1]], 0, lower=0.2, upper=0.8, integrality=1), {}, "settled before"),
    ],
)
def test_a_named_checkpoint_that_is_not_used_is_explained(caplog, problem, options, why):
    acpgnn.solve(problem, checkpoint=OWN_WEIGHTS, **options)
    assert [why in warning for warning in caplog.messages] == [True]


def test_a_named_checkpoint_is_used_on_a_small_model(caplog):
    problem = acpgnn.generate("sc", size=1500)
    acpgnn.solve(problem, checkpoint=OWN_WEIGHTS, workers=1, iterations=30)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("lost", "cause"),
    [("heads.k.hidden_bias", "no valid k head"), ("score_head.block.bias", "not match")],
)
def test_a_checkpoint_that_lacks_a_part_is_refused(tmp_path, lost, cause):
    whole = open_checkpoint(SECOND_CHECKPOINT) if "heads" in lost else SHIPPED
    tensors = {name: tensor for name, tensor in whole.tensors.items() if name != lost}
    write_checkpoint(tmp_path / "p", whole.architecture, tensors, whole.notes)
    with pytest.raises(InputError, match=cause):
        acpgnn.solve(acpgnn.generate("is", size=3000), method="acp-gnn", checkpoint=tmp_path / "p")


@pytest.mark.parametrize(
    ("fault", "why"),
    [("1 / 0", "it failed: ZeroDivisionError"), ("time.sleep(60)", "it was too slow")],
)
def test_a_network_without_an_answer_says_why(lenient, in_new_processes, fault, why):
    in_new_processes(f"import time, safetensors\nsafetensors.safe_open = lambda *_: {fault}\n")
    limit = {"workers": 1, "iterations": 30} if "failed" in why else {"workers": 2, "time_limit": 2}
    result = acpgnn.solve(acpgnn.generate("sc", size=5000), checkpoint=DEFAULT_CHECKPOINT, **limit)
    assert why in result.overview.why_no_gnn
