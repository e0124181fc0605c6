"""A file of each version of each format of ours must open for good. Never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import acpgnn
from acpgnn.evaluation.store import load_results
from acpgnn.learning.model.checkpoint import read_checkpoint
from acpgnn.learning.training.curves import read_metrics
from acpgnn.learning.training.dataset import Labelled, load_labelled, save_labelled
from acpgnn.learning.training.run import _tracking_id
from acpgnn.legacy.datasets import load_episodes
from tests.helpers import DATA, assert_same_model, mixed_problem


def test_model_v1():
    assert_same_model(acpgnn.read(DATA / "model-v1.npz"), mixed_problem())


def test_solution_and_solve_config_v1(cli):
    arguments = ("--start", DATA / "solution.sol", "--config", DATA / "solve-v1.toml", "--json")
    solved = cli("solve", DATA / "model-v1.npz", *arguments).json
    assert (solved["objective"], solved["iterations"]) == (24.5, 0)


def test_checkpoint_v1():
    problem = acpgnn.generate("is", size=300)
    checkpoint = DATA / "policy-v1.safetensors"
    result = acpgnn.solve(problem, method="acp-gnn", checkpoint=checkpoint, iterations=2, workers=1)
    assert result.iterations == 2


def test_labels_v1():
    episodes, stored = load_episodes(DATA / "labels-v1.npz"), np.load(DATA / "labels-v1.npz")
    np.testing.assert_array_equal([each.last_incumbent() for each in episodes], stored["better"])
    assert all(acpgnn.check(each.problem, each.last_incumbent()).feasible for each in episodes)
    tried = [trial.gain for each in episodes for trial in each.trials if not trial.taken]
    assert len(episodes) == 4 and sorted(tried) == sorted(stored["block_gain"])


def test_the_recordings_of_labels_v2_gain_what_was_recorded():
    episodes = load_episodes(DATA / "labels-v2.npz")
    for each in episodes:
        gained = abs(
            each.problem.objective(each.last_incumbent()) - each.problem.objective(each.start)
        )
        assert gained == pytest.approx(sum(trial.gain for trial in each.trials), abs=1e-2)
        assert acpgnn.check(each.problem, each.last_incumbent()).feasible
    assert len(episodes) == 2


def test_results_v1(cli, tmp_path):
    folder = shutil.copytree(DATA / "results-v1", tmp_path / "results")
    assert [record.method for record in load_results(folder).records] == ["solver", "acp"]
    assert cli("report", folder).code == 0


def test_experiment_config_v1(cli):
    assert "2 of 2 runs" in cli("eval", DATA / "eval-v1.toml", "--dry-run").out


def test_checkpoint_v2(caplog):
    problem, checkpoint = acpgnn.generate("is", size=300), DATA / "policy-v2.safetensors"
    result = acpgnn.solve(problem, method="acp-gnn", checkpoint=checkpoint, iterations=2, workers=1)
    assert result.iterations == 2 and not caplog.messages


@pytest.mark.parametrize(("version", "episodes"), [(1, 4), (2, 2)])
def test_labels_of_either_version_as_graphs(tmp_path, version, episodes):
    labelled = load_labelled(Path(shutil.copy(DATA / f"labels-v{version}.npz", tmp_path)))
    assert acpgnn.check(labelled.problem, labelled.solution).feasible
    assert len({state.episode for state in acpgnn.block_dataset(tmp_path).summaries}) == episodes
    assert acpgnn.labelled_graphs(tmp_path)[0]["variable"].y.max() == 1


def test_episode_v3(tmp_path):
    shutil.copy(DATA / "labels-v3.npz", tmp_path)
    states = acpgnn.block_dataset(tmp_path)
    assert sum(len(state["rollout"].k) for state in states) == 3
    assert sum(float(state["block"].gain.sum()) for state in states) > 0
    labelled = load_labelled(tmp_path / "labels-v3.npz")
    assert acpgnn.check(labelled.problem, labelled.solution).feasible


@pytest.mark.parametrize(
    ("file", "module"),
    [
        ("policy-v3", None),
        ("policy-v3-trained", None),
        ("policy-v3-module", f"{DATA / 'policy_v3_module.py'}:Scorer"),
        ("policy-v4", None),
        ("policy-v5", None),
        ("policy-v6", None),
    ],
)
def test_checkpoints_from_v3_on(caplog, file, module):
    options = {"checkpoint": DATA / f"{file}.safetensors", "module": module, "workers": 1}
    result = acpgnn.solve(
        acpgnn.generate("is", size=300), method="acp-gnn", iterations=2, **options
    )
    assert result.overview.gnn_used and not caplog.messages


@pytest.mark.parametrize(
    ("old", "new"),
    [(b'"F32"', b'"I32"'), (b'"version":"6"', b'"version":"5"'), (b"rounds", b"Rounds")],
)
def test_a_checkpoints_checksum_covers_its_header(tmp_path, old, new):
    content = (DATA / "policy-v6.safetensors").read_bytes()
    (tmp_path / "p.safetensors").write_bytes(content.replace(old, new, 1))
    with pytest.raises(acpgnn.InputError, match="fails its checksum"):
        read_checkpoint(tmp_path / "p.safetensors")


def test_items_of_a_block_dataset_share_no_tensor(tmp_path):
    shutil.copy(DATA / "labels-v3.npz", tmp_path)
    states = acpgnn.block_dataset(tmp_path)
    before = states[0]["variable"].x.clone()
    states[0]["variable"].x += 1
    assert states[0]["variable"].x.equal(before)


def test_labelled_graphs_has_each_model_once_with_its_best_solution(tmp_path):
    problem = mixed_problem()
    for name, x in (("a", [0, 1, 0, 0, 2]), ("b", acpgnn.solve(problem).x), ("c", [0, 2, 0, 0, 2])):
        save_labelled(tmp_path / f"{name}.npz", Labelled(problem, np.array(x, float), []))
    (graph,) = acpgnn.labelled_graphs(tmp_path)
    assert (graph.name, graph.objective.item()) == (problem.name or "b", 24.5)


def test_a_training_runs_own_files_v1():
    assert read_metrics(DATA / "run-v1" / "metrics.csv")[40]["train/loss"] > 0
    assert _tracking_id(DATA / "run-v1") == "0123456789ab"
