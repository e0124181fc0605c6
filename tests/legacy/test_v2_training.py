import shutil

import pytest
from torch_geometric.data import HeteroData
from torch_geometric.loader import DataLoader

import acpgnn
from acpgnn.learning.training.collect import collect, split
from acpgnn.learning.training.config import load_config
from acpgnn.learning.training.dataset import load_labelled
from acpgnn.learning.training.fit import fit
from acpgnn.learning.training.ranks import find_rank
from acpgnn.legacy.checkpoints import open_checkpoint
from acpgnn.legacy.datasets import load_episodes
from tests.helpers import DATA, ROOT, SECOND_CHECKPOINT
from tests.pretend_cuda import pretend_cuda
from tests.wandb_files import assert_panels_are_logged

CONFIG = DATA / "train-v2.toml"
QUICK_FIT = "fit = { steps = 3, batch_variables = 200, validation_solve_seconds = 0.05 }\n"


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dataset")
    collect(load_config(str(CONFIG)), folder, None, print)
    return folder


def test_labels_are_feasible_and_a_replay_gains_what_was_recorded(dataset):
    for labelled in map(load_labelled, dataset.iterdir()):
        assert acpgnn.check(labelled.problem, labelled.solution).feasible
    episodes = [each for file in dataset.iterdir() for each in load_episodes(file)]
    for each in episodes:
        gain = each.problem.objective(each.start) - each.problem.objective(each.last_incumbent())
        assert gain == pytest.approx(sum(t.gain for t in each.trials if t.taken), abs=1e-2)
    assert len(episodes) == 2


def test_training_learns_and_wandb_shows_each_head(cli, dataset, tmp_path, wandb_runs, monkeypatch):
    def by_steps(problem, _seconds, method, **options):
        """However busy the machine is, the network has answered by the end."""
        steps = 30 if method == "auto" else 2
        return acpgnn.solve(problem, 60, method=method, workers=1, iterations=steps, **options)

    monkeypatch.setattr("acpgnn.learning.training.comparison.solve", by_steps)
    config = tmp_path / "c.toml"
    config.write_text('compare = [{ family = "sc", size = 1500 }]\n' + CONFIG.read_text())
    ended = cli("train", config, "--out", tmp_path, "--dataset", dataset, "--wandb")
    assert ended.code == 0 and "worth using" in ended.err
    (run,) = wandb_runs()
    losses = [row["validation/loss"] for row in run.history if "validation/loss" in row]
    assert losses[-1] < losses[0]
    logged = {name for row in run.history for name in row}
    assert {"validation/start_gap", "gain/auto", "gain/start", "gain/scores", "gain/k"} <= logged
    assert_panels_are_logged(0, [run])


def test_fine_tuning_only_the_values_keeps_the_stored_heads(cli, dataset, tmp_path):
    changes = "--set", "data.record_seconds=0", "--set", QUICK_FIT.strip(), "--set", "data.count=2"
    ended = cli("train", CONFIG, "--out", tmp_path, "--init", SECOND_CHECKPOINT, *changes)
    assert ended.code == 0, ended.err
    tuned, stored = map(open_checkpoint, (tmp_path / "policy.safetensors", SECOND_CHECKPOINT))
    heads = {name: tensor for name, tensor in stored.tensors.items() if "heads" in name}
    assert heads and all((tuned.tensors[name] == tensor).all() for name, tensor in heads.items())
    assert tuned.values_only
    assert (tuned.tensors["encoder.send.weight"] != stored.tensors["encoder.send.weight"]).any()


def test_one_model_is_cut_into_submodels(cli, tmp_path):
    acpgnn.write(acpgnn.generate("network", size=4000), tmp_path / "huge.npz")
    entry = '{ path = "huge.npz", pieces = 3, size = 200, cut_seconds = 1, label_seconds = 0.3 }'
    (tmp_path / "c.toml").write_text(f"version = 2\ndata = [{entry}]\n{QUICK_FIT}")
    ended = cli("train", tmp_path / "c.toml", "--out", tmp_path)
    assert ended.code == 0 and "its network answered in 0 of 3 solves" in ended.err
    sizes = [load_labelled(file).problem.num_columns for file in tmp_path.glob("dataset/*.npz")]
    assert len(sizes) == 3 and max(sizes) < 1000
    again = cli("train", tmp_path / "c.toml", "--out", tmp_path, "--collect-only")
    assert again.code == 0 and "labelled" not in again.err


def test_models_and_labels_as_torch_geometric_data(dataset):
    graph = acpgnn.to_graph(acpgnn.generate("is", size=50))
    assert isinstance(graph, HeteroData) and graph.validate()
    graphs = acpgnn.labelled_graphs(dataset)
    (batch,) = DataLoader(graphs, batch_size=len(graphs))
    assert batch.num_graphs == len(set(batch.name)) == 6 and batch.validate()
    assert set(batch["variable"].y[batch["variable"].span == 1].round(decimals=4).tolist()) >= {
        0,
        1,
    }
    with pytest.raises(acpgnn.InputError, match="holds no labels"):
        acpgnn.labelled_graphs(dataset / "nothing")


def test_the_example_trains_and_solves_with_its_own_module(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "own_network", tmp_path / "example"))
    assert cli("train", "train.toml", "--out", "runs/own").code == 0
    acpgnn.write(acpgnn.generate("auction", size=3000), "model.mps")
    solve = "solve", "model.mps", "--method", "acp-gnn", "--iterations", 1, "--workers", 1, "--json"
    named = "--checkpoint", "runs/own/policy.safetensors"
    solved = cli(*solve, *named, "--module", "network.py:TwoHops")
    assert solved.json["status"] == "feasible" and solved.json["overview"]["gnn_used"]
    assert "was not used" not in solved.err
    assert "--module" in cli(*solve, *named).err
    assert "--checkpoint" in cli(*solve, "--module", "network.py:TwoHops").err


def test_changed_settings_on_resuming_are_never_ignored(dataset, tmp_path, caplog):
    config, rank = load_config(str(CONFIG)), find_rank("cpu")

    def fitted(**changes):
        settings = config.model_copy(update={"fit": config.fit.model_copy(update=changes)})
        fit(settings, split(config, dataset), tmp_path, rank, print)

    fitted(steps=1)
    with pytest.raises(acpgnn.InputError, match=r"fit\.seed 0 to 5"):
        fitted(steps=1, seed=5)
    fitted(steps=2, learning_rate=0.5)
    assert "to 0.5); steps 1 to 1 stay" in caplog.text


def test_a_config_without_a_version_says_what_it_trains(tmp_path, caplog):
    (tmp_path / "c.toml").write_text('data = [{ family = "is" }]\nnetwork = { hidden = 8 }')
    load_config(str(tmp_path / "c.toml"))
    load_config(str(tmp_path / "c.toml"), init=SECOND_CHECKPOINT)
    older, sizes = caplog.messages
    assert "Add `version = 3`" in older and "[network]" in sizes


def test_training_on_a_pretend_card(dataset, tmp_path):
    config = load_config(str(CONFIG))
    config = config.model_copy(update={"fit": config.fit.model_copy(update={"steps": 2})})
    with pretend_cuda() as used:
        fit(config, split(config, dataset), tmp_path, find_rank("cuda:0"), print)
    assert "cuda:0" in used and (tmp_path / "policy.safetensors").exists()
