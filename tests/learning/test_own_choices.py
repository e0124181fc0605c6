"""What a researcher may choose in training, and that no result is lost or faked."""

import json
import math
import shutil

import numpy as np
import pytest
import torch

import acpgnn
import acpgnn.nn
from acpgnn import AcpgnnError, InputError
from acpgnn.env import LNSEnv
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.learning.training import collect, loaders
from acpgnn.learning.training.config import load_config
from acpgnn.learning.training.curves import read_metrics
from acpgnn.learning.training.fit import fit
from acpgnn.learning.training.ranks import find_rank
from acpgnn.legacy.checkpoints import open_checkpoint
from tests.helpers import DATA
from tests.pretend_cuda import pretend_cuda

PROBLEM = acpgnn.generate("auction", size=200)
LAYERS = """
from torch import nn
def mlp(width):
    return nn.Sequential(nn.Linear(20, width), nn.ReLU(), nn.Linear(width, 1))
"""
MODULES = """
import torch
from torch_geometric.nn import SAGEConv
import acpgnn.nn
import own_layers

class Plain(torch.nn.Module):
    def __init__(self, width=8):
        super().__init__()
        self.layers = own_layers.mlp(width)
    def destroy(self, graph):
        return self.layers(graph["variable"].x)

class OwnLoss(Plain):
    def loss(self, batch):
        return {"near": (self.destroy(batch) - 3).square().mean(), "one": torch.ones(())}

class Criterion(Plain):
    def __init__(self):
        super().__init__()
        self.loss = torch.nn.MSELoss()

class Lazy(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = SAGEConv((-1, -1), 1)
    def destroy(self, graph):
        edges = graph["variable", "in", "constraint"].edge_index.flip(0)
        return self.layer((graph["constraint"].x, graph["variable"].x), edges)

def compiled():
    module = Plain()
    module.layers = torch.compile(module.layers, backend="eager")
    return module

def halved():
    return Plain().bfloat16()

class Derived(acpgnn.nn.Policy):
    def loss(self, batch):
        return {"change": super().loss(batch)["change"]}

class Values(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = own_layers.mlp(4)
    def predict_values(self, graph):
        return self.layers(graph["variable"].x)
    def loss(self, batch):
        return {"squares": (self.predict_values(batch)[:, 0] - batch["variable"].y).square().mean()}

class Forward(Plain):
    def forward(self, graph):
        return self.layers(graph["variable"].x)

class Misshapen(Plain):
    def destroy(self, graph):
        return self.layers(graph["constraint"].x)

class Cheating(OwnLoss):
    def destroy(self, graph):
        return self.layers(graph["variable"].x) + graph["variable"].y[:, None]

class Undefined(Plain):
    def loss(self, batch):
        return self.destroy(batch).mean() * torch.nan
"""


@pytest.fixture(scope="module")
def episodes(tmp_path_factory):
    folder, env = tmp_path_factory.mktemp("episodes"), LNSEnv("auction", size=100, lp_iterations=50)
    for seed in range(3):
        env.reset(seed=seed)
        for _ in range(4):
            env.step(env.propose()[0])
        env.save_episode(folder / f"{seed}.npz")
    return folder


@pytest.fixture
def train(episodes, tmp_path, monkeypatch):
    """On the user's own saved episodes."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own_layers.py").write_text(LAYERS)
    (tmp_path / "own.py").write_text(MODULES)
    settings = {"steps": 6, "batch_variables": 100, "validate_every": 3}

    def run(name, *overrides, out="out", **options):
        run.config = {"data": [{"episodes": episodes}], "module": name and f"own.py:{name}"}
        run.config["fit"] = settings | {"validation_solve_seconds": 0}
        return acpgnn.train(run.config, out, overrides=overrides, verbose=False, **options)

    return run


def solves(checkpoint, name):
    options = {"checkpoint": checkpoint, "module": name and f"own.py:{name}", "iterations": 2}
    return acpgnn.solve(PROBLEM, method="acp-gnn", workers=1, **options).overview.gnn_used


def test_an_own_loss_is_minimised_and_its_terms_logged(train, tmp_path):
    train("OwnLoss", "fit.steps=50", "fit.validate_every=25", "fit.learning_rate=0.1")
    first, last = read_metrics(tmp_path / "out/metrics.csv").values()
    assert last["train/near"] < first["train/near"] / 4
    assert last["validation/loss"] == pytest.approx(last["validation/near"] + 1)


def test_a_loss_that_is_no_method_is_not_passed_over_in_silence(train, caplog):
    train("Criterion")
    assert "`loss` is not used" in caplog.text


@pytest.mark.parametrize("name", ["Lazy", "compiled", "halved", "Values"])
def test_a_module_of_any_make_trains_resumes_and_solves(train, name):
    before = open_checkpoint(train(name).with_name("last.safetensors")).tensors
    policy = train(name, "fit.steps=9")
    after = open_checkpoint(policy.with_name("last.safetensors")).tensors
    assert before.keys() == after.keys() and solves(policy, name)
    assert any((after[key] != tensor).any() for key, tensor in before.items() if "optim" not in key)


def test_a_class_derived_from_ours_takes_our_data_and_its_own_loss(train, tmp_path):
    assert solves(train("Derived", "module_args={hidden=8, message=4, rounds=2}"), "Derived")
    row = read_metrics(tmp_path / "out/metrics.csv")[6]
    assert row["validation/loss"] == pytest.approx(
        row["validation/values"] + row["validation/change"]
    )


def test_module_args_are_stored(train):
    policy = train("Plain", "module_args.width=5")
    assert acpgnn.nn.load_policy(policy, "own.py:Plain").layers[0].out_features == 5
    assert solves(policy, "Plain") and train("Plain", init=policy, out="tuned").exists()


@pytest.mark.parametrize(
    ("overrides", "last_rate"),
    [
        (["fit.optimizer=SGD", "fit.optimizer_args.momentum=0.9", "fit.schedule=constant"], 0.003),
        (["fit.optimizer=RMSprop", "fit.schedule=StepLR", "fit.schedule_args.step_size=3"], 0.0003),
        (["fit.schedule=ReduceLROnPlateau", "fit.schedule_args={patience=0, threshold=1}"], 0.0003),
        (["fit.schedule=OneCycleLR", "fit.precision=bfloat16"], None),
    ],
)
def test_any_optimiser_and_schedule_resume_exactly(train, tmp_path, overrides, last_rate):
    whole = open_checkpoint(train("Plain", *overrides).with_name("last.safetensors"))
    config = load_config(train.config, None, overrides)
    (broken := tmp_path / "broken").mkdir()
    for until in (3, None):
        fit(config, collect.split(config, broken), broken, find_rank("cpu"), print, until=until)
    for name, tensor in open_checkpoint(broken / "last.safetensors").tensors.items():
        np.testing.assert_allclose(tensor, whole.tensors[name], atol=1e-6, err_msg=name)
    rate = read_metrics(tmp_path / "out/metrics.csv")[6]["train/learning_rate"]
    assert rate == pytest.approx(last_rate) if last_rate else rate < 0.003


@pytest.mark.parametrize(
    ("name", "override", "cause"),
    [
        ("Misshapen", "fit.seed=0", r"shapes cannot be multiplied.*own.py, line \d+"),
        ("Cheating", "fit.seed=0", "no attribute 'y'"),
        ("Plain", "module_args.depth=3", "unexpected keyword argument 'depth'"),
        ("Plain", "fit.optimizer=Adan", "no class of torch.optim"),
        (None, "fit.optimizer=LBFGS", "closure"),
        (None, "fit.schedule=StepLR", "step_size"),
        (None, "module_args.width=3", "are for a `module`"),
    ],
)
def test_a_mistake_shows_before_any_labelling(train, tmp_path, name, override, cause):
    with pytest.raises(InputError, match=cause):
        train(name, override, 'data=[{family="is", size=50, count=2}]')
    assert not (tmp_path / "out").exists()


def test_an_own_generator_and_a_module_as_its_own_expert(train, tmp_path):
    (tmp_path / "made.py").write_text(
        "import acpgnn\n"
        "def model(rng): return acpgnn.generate('auction', size=77, seed=int(rng.integers(99)))\n"
    )
    entry = 'family="made.py:model", count=2, record_seconds=0.2, steps=3, probes=0'
    train("Plain", f'data=[{{{entry}}}, {{{entry}, expert="gnn", after_step=3}}]')
    states = acpgnn.block_dataset("out/dataset")
    assert len(states.files) == 4 and len(states[0]["variable"].x) == 77
    (tmp_path / "made.py").write_text((tmp_path / "made.py").read_text().replace("77", "66"))
    with pytest.raises(InputError, match="other data"):
        train("Plain", f"data=[{{{entry}}}]")


def test_a_finished_run_stays_as_it_is(train):
    policy = train(None, "network={hidden=8, message=4, rounds=2}")
    before = policy.read_bytes()
    assert train(None, "network={hidden=8, message=4, rounds=2}").read_bytes() == before


def test_only_an_edit_of_the_code_refuses_a_resumption(train, tmp_path):
    train("Plain")
    (tmp_path / "own_layers.py").write_text(LAYERS + "# a remark\n")
    train("Plain")
    for change, cause in (("fit.optimizer=SGD", "optimizer"), ("module_args.width=8", "args")):
        with pytest.raises(InputError, match=cause):
            train("Plain", change)
    (tmp_path / "own_layers.py").write_text(LAYERS.replace("ReLU", "Softplus"))
    with pytest.raises(InputError, match="other code"):
        train("Plain")


def test_a_policy_is_not_overwritten(train, tmp_path):
    (tmp_path / "out").mkdir()
    policy = shutil.copy(DEFAULT_CHECKPOINT, tmp_path / "out")
    with pytest.raises(InputError, match=r"no last\.safetensors"):
        train("Plain")
    assert (tmp_path / policy).read_bytes() == DEFAULT_CHECKPOINT.read_bytes()


@pytest.mark.parametrize(("name", "rate"), [("Undefined", 0.1), (None, 1e30)])
def test_a_diverged_run_ends_with_an_error(train, tmp_path, name, rate):
    with pytest.raises(AcpgnnError, match="diverged"):
        train(name, f"fit.learning_rate={rate}")
    assert not list(tmp_path.glob("out/*.safetensors"))


def test_a_loader_that_dies_between_two_batches(train, monkeypatch):
    def dead(*_):
        raise loaders.BrokenProcessPool

    monkeypatch.setattr(loaders.ProcessPoolExecutor, "submit", dead)
    with pytest.raises(AcpgnnError, match="a loader process died"):
        train("Plain", "fit.loaders=1")


@pytest.mark.parametrize("file", ["v1", "v2", "v3", "v4"])
def test_a_stored_checkpoint_of_each_version_trains_and_solves(train, file):
    tuned = train(None, init=(stored := DATA / f"policy-{file}.safetensors"))
    before, after = (open_checkpoint(each).tensors for each in (stored, tuned))
    (name,) = (name for name in after if name.endswith("send.weight"))
    assert 0 < np.abs(after[name] - before[name]).max() < 0.01 and solves(tuned, None)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_dataset_of_each_version_trains(train, tmp_path, version):
    (tmp_path / "old").mkdir()
    for name in "ab":
        shutil.copy(DATA / f"labels-v{version}.npz", tmp_path / f"old/{name}.npz")
    policy = open_checkpoint(train(None, "data.episodes=old", "network.rounds=2"))
    assert not policy.values_only and math.isfinite(policy.notes["validation"]["change"])


def test_under_version_2_forward_predicts_the_values(train):
    policy = train(
        "Forward", "version=2", 'data=[{family="is", size=60, count=2, label_seconds=0.1}]'
    )
    assert open_checkpoint(policy).by_forward and solves(policy, "Forward")


@pytest.mark.parametrize("module", ["il_lns:IlLns", "cl_lns:ClLns"])
def test_a_rival_trains_on_a_pretend_card(train, tmp_path, module):
    train("Plain", collect_only=True)
    config = load_config(train.config, module=f"acpgnn.rivals.{module}")
    with pretend_cuda() as used:
        fit(config, collect.split(config, tmp_path), tmp_path, find_rank("cuda:0"), print, until=2)
    assert "cuda:0" in used and (tmp_path / "policy.safetensors").exists()


def test_wandb_ties_a_checkpoint_to_its_source_its_run_and_its_test(train, wandb_runs, monkeypatch):
    monkeypatch.setenv("WANDB_NAME", "idea")
    policy = train("OwnLoss", wandb=True)
    method = {
        "method": "acp-gnn",
        "module": "own.py:OwnLoss",
        "checkpoint": policy,
        "iterations": 1,
    }
    test = {"instances": [{"family": "is", "size": 50}], "methods": [method]}
    assert not acpgnn.evaluate(test, "test", wandb=True).runs[0]["error"]
    runs = {run.job_type: run for run in wandb_runs()}
    (artifact,) = runs["train"].artifact_records
    files = {entry.path for entry in artifact.manifest.contents}
    assert files == {"policy.safetensors", "config.json", "source/own.py", "source/own_layers.py"}
    origin = json.loads(artifact.metadata)["training_run"]
    assert runs["train"].name == "idea" and origin.endswith(runs["train"].id)
    assert runs["eval"].config["training_run"] == origin
    assert runs["eval"].config["checkpoint_artifact"].rpartition(":")[2] in artifact.aliases
    assert any("train/near" in row for row in runs["train"].history)


class Built(torch.nn.Module):
    def __init__(self, width=8, layers=1, temperature=1.0):
        super().__init__()
        self.temperature = temperature
        self.layers = torch.nn.ModuleList(torch.nn.Linear(20, width) for _ in range(layers))

    def destroy(self, graph):
        return sum(layer(graph["variable"].x).sum(1) for layer in self.layers) / self.temperature


@pytest.mark.parametrize(
    "prepared", [lambda m: m, torch.nn.Module.bfloat16, lambda m: torch.compile(m, backend="eager")]
)
def test_save_policy_finds_the_arguments(tmp_path, prepared):
    acpgnn.save_policy(prepared(Built(16, 3, 0.5)), tmp_path / "p")
    assert open_checkpoint(tmp_path / "p").notes["module_args"] == {
        "width": 16, "layers": 3, "temperature": 0.5,
    }  # fmt: skip
    assert acpgnn.nn.load_policy(tmp_path / "p", f"{__name__}:Built").temperature == 0.5


def test_only_our_own_network_is_saved_for_the_engine(tmp_path):
    class Head(acpgnn.nn.ChangeHead):
        pass

    policy = acpgnn.nn.Policy(8, 4, 2)
    acpgnn.save_policy(policy, tmp_path / "ours")
    policy.change_head = Head(8)
    acpgnn.save_policy(policy, tmp_path / "changed")
    assert solves(tmp_path / "ours", None)
    with pytest.raises(InputError, match="--module"):
        solves(tmp_path / "changed", None)
