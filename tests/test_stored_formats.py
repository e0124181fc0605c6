"""A file of each version of each format of ours must open for good. Never regenerate them."""

import shutil
from pathlib import Path

import pytest

import acpgnn
from acpgnn.evaluation.store import load_results
from acpgnn.legacy.training.dataset import load_labels
from acpgnn.legacy.training.samples import load_samples
from acpgnn.training.curves import read_metrics
from acpgnn.training.dataset import load_labelled
from acpgnn.training.run import _tracking_id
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
    problem, labels = load_labels(DATA / "labels-v1.npz")
    assert all(acpgnn.check(problem, x).feasible for x in labels.better)
    assert len(load_samples([DATA / "labels-v1.npz"])) == 4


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


@pytest.mark.parametrize(("version", "recordings"), [(1, 0), (2, 2)])
def test_labels_of_either_version_as_graphs(tmp_path, version, recordings):
    labelled = load_labelled(Path(shutil.copy(DATA / f"labels-v{version}.npz", tmp_path)))
    assert acpgnn.check(labelled.problem, labelled.solution).feasible
    assert len(labelled.recordings) == recordings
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
    [("policy-v3", None), ("policy-v3-module", f"{DATA / 'policy_v3_module.py'}:Scorer")],
)
def test_checkpoint_v3(caplog, file, module):
    options = {"checkpoint": DATA / f"{file}.safetensors", "module": module, "workers": 1}
    result = acpgnn.solve(
        acpgnn.generate("is", size=300), method="acp-gnn", iterations=2, **options
    )
    assert result.overview.gnn_used and not caplog.messages


def test_a_training_runs_own_files_v1():
    assert read_metrics(DATA / "run-v1" / "metrics.csv")[40]["train/loss"] > 0
    assert _tracking_id(DATA / "run-v1") == "0123456789ab"
