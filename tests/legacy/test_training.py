"""Training from a config of version 1, and what the loop does for any config."""

import os
import re
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest
import torch

import acpgnn
from acpgnn.errors import DeviceLostError
from acpgnn.io.resources import CONFIGS
from acpgnn.learning.training.collect import collect, split
from acpgnn.learning.training.config import load_config
from acpgnn.learning.training.dataset import load_labelled
from acpgnn.learning.training.fit import fit
from acpgnn.learning.training.ranks import Rank, find_rank
from acpgnn.legacy.checkpoints import open_checkpoint
from acpgnn.nn import Policy
from tests.helpers import DATA, ROOT, random_problem
from tests.pretend_cuda import pretend_cuda

CONFIG = DATA / "train-v1.toml"


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dataset")
    collect(load_config(str(CONFIG)), folder, None, print)
    return folder


def weights(folder):
    return open_checkpoint(folder / "last.safetensors").tensors


def test_labels_are_feasible_and_split(dataset):
    for path in dataset.iterdir():
        labelled = load_labelled(path)
        assert acpgnn.check(labelled.problem, labelled.solution).feasible
    data = split(load_config(str(CONFIG)), dataset)
    assert (len(data.training), len(data.validation)) == (3, 2)
    assert not set(data.training) & set(data.validation)


def test_collection_resumes(cli, dataset, tmp_path):
    copy = shutil.copytree(dataset, tmp_path / "dataset")
    next(copy.iterdir()).unlink()
    assert "labelled 1 of 1" in cli("train", CONFIG, "--out", tmp_path, "--collect-only").err
    assert len(list(copy.iterdir())) == 8


def test_training_learns_and_logs_to_wandb(cli, tmp_path, wandb_runs):
    patient = "data.label_seconds=2"  # on a busy machine, the config's 0.05 s can end at the start
    assert cli("train", CONFIG, "--out", tmp_path, "--set", patient, "--wandb").code == 0
    (run,) = wandb_runs()
    losses = [row["validation/loss"] for row in run.history if "validation/loss" in row]
    gaps = [row["validation/search_gap"] for row in run.history if "validation/loss" in row]
    assert losses[-1] < losses[0]
    assert open_checkpoint(tmp_path / "policy.safetensors").notes["best_loss"] == min(gaps)
    assert any("solve_0/objective" in row for row in run.history)
    assert (run.config["fit"]["steps"], run.artifacts) == (60, ["model"])


def test_a_resumed_run_ends_where_an_unbroken_one_does(dataset, tmp_path_factory):
    config, rank = load_config(str(CONFIG)), find_rank("cpu")
    data, (whole, broken) = split(config, dataset), map(tmp_path_factory.mktemp, "ab")

    def die(metrics):
        if metrics["step"] == 25:
            raise KeyboardInterrupt

    fit(config, data, whole, rank, print)
    with pytest.raises(KeyboardInterrupt):
        fit(config, data, broken, rank, die)
    logged = []
    fit(config, data, broken, rank, logged.append)
    assert 20 not in [metrics["step"] for metrics in logged]
    for name, tensor in weights(whole).items():
        np.testing.assert_allclose(weights(broken)[name], tensor, atol=1e-5, err_msg=name)


def test_two_ranks_on_gloo(cli, dataset, tmp_path, wandb_runs):
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2"]
    launcher += [
        "--rdzv-backend",
        "c10d",
        "--rdzv-endpoint",
        "127.0.0.1:0",
        "--local-addr",
        "127.0.0.1",
    ]
    arguments = [CONFIG, "--dataset", dataset, "--device", "cpu", "--out"]
    command = [*launcher, ROOT / "train" / "train.py", *arguments, tmp_path / "two", "--wandb"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert ended.returncode == 0, ended.stderr
    assert [run.config["ranks"] for run in wandb_runs()] == [2]
    cli("train", *arguments, tmp_path / "one")
    # The first rank draws the same batches alone, so any difference came from the second.
    one, two = (weights(tmp_path / name)["encoder.send.weight"] for name in ("one", "two"))
    assert np.abs(one - two).max() > 1e-2


def test_fine_tuning_on_a_folder_of_models(cli, tmp_path):
    (tmp_path / "models").mkdir()
    for seed in range(2):
        acpgnn.write(random_problem(seed, 30, 20)[0], tmp_path / "models" / f"m {seed}.mps")
    (tmp_path / "models" / "broken.lp").write_text("nonsense")
    config = tmp_path / "tune.toml"
    config.write_text(
        'data = [{ path = "models", probe_stages = 1, label_seconds = 0.2 }]\n'
        "fit = { steps = 2, validation_solve_seconds = 0.05 }\n"
    )
    ended = cli(
        "train", config, "--out", tmp_path / "run", "--init", DATA / "policy-v1.safetensors"
    )
    assert ended.code == 0 and re.search("skipping .*broken.lp", ended.err)
    origin = open_checkpoint(DATA / "policy-v1.safetensors").tensors["send.weight"]
    assert 0 < np.abs(weights(tmp_path / "run")["send.weight"] - origin).max() < 0.01
    refused = cli("train", CONFIG, "--out", tmp_path / "run")
    assert refused.code == 2 and "other data" in refused.err


@pytest.mark.parametrize("path", sorted((CONFIGS / "train").iterdir()), ids=lambda path: path.stem)
def test_shipped_configs_avoid_the_reported_seeds(path):
    assert min(entry.seed for entry in load_config(path.stem).data) >= 1000


def test_training_moves_to_the_cpu_if_an_automatic_gpu_fails(
    dataset, tmp_path, monkeypatch, caplog
):
    config = load_config(str(CONFIG))
    config = config.model_copy(update={"fit": config.fit.model_copy(update={"steps": 1})})
    rank, move = Rank(0, 1, torch.device("meta")), Policy.to
    failure = "CUDA error: unspecified launch failure"

    def to(network, device):
        if device.type != "cpu":
            raise RuntimeError(failure)
        return move(network, device)

    monkeypatch.setattr(Policy, "to", to)
    named = config.model_copy(update={"device": "cuda:0"})
    with pytest.raises(acpgnn.AcpgnnError, match=r"failed in training.*launch failure"):
        fit(named, split(config, dataset), tmp_path, rank, print)
    automatic = config.model_copy(update={"device": "auto"})
    with pytest.raises(DeviceLostError, match="training goes on on the CPU"):
        fit(automatic, split(config, dataset), tmp_path, rank, print)
    failure = "CUDA error: out of memory"
    fit(automatic, split(config, dataset), tmp_path, rank, print)
    assert weights(tmp_path) and "training goes on on the CPU" in caplog.text


FAILING_CARD = """
import sys, torch
from acpgnn import cli
from acpgnn.learning.training import fit
from acpgnn.learning.training import ranks

def fail(*_):
    raise RuntimeError("CUDA error: unspecified launch failure")

ranks.automatic_device, fit.Trainer = lambda *_: torch.device("meta"), fail
cli.main(sys.argv[1:])
"""


def test_after_a_cuda_error_training_starts_again_without_the_cards(dataset, tmp_path):
    command = [sys.executable, "-c", FAILING_CARD, "train", CONFIG, "--dataset", dataset]
    command += ["--device", "auto", "--out", tmp_path]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert ended.returncode == 0 and "launch failure); training goes on" in ended.stderr
    assert weights(tmp_path)


# With NCCL, a collective that another rank has left never returns, and nor does the clean-up.
FAILING_RANK = """
import os, sys, threading
import torch.distributed as dist
from acpgnn import InputError, cli
from acpgnn.learning.training import fit
from acpgnn.learning.training import run

def fail_or_hang(*_):
    if os.environ["RANK"] == "1":
        raise InputError("the disk is full")
    threading.Event().wait()

def hang_outside_a_group(*_):
    assert not dist.is_initialized()
    threading.Event().wait()

dist.destroy_process_group = lambda: threading.Event().wait()
if sys.argv[1] == "labelling":
    run.collect = hang_outside_a_group
    run.make_folder = fail_or_hang if os.environ["RANK"] == "1" else print
else:
    fit.Trainer.step = fail_or_hang
cli.main(sys.argv[2:])
"""


@pytest.mark.parametrize("phase", ["labelling", "fitting"])
def test_when_one_rank_fails_the_other_ends_with_its_message(dataset, tmp_path, phase):
    """Without torchrun, which would kill the survivor itself."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    shared = os.environ | {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port, "WORLD_SIZE": "2"}
    command = [sys.executable, "-c", FAILING_RANK, phase, "train", CONFIG, "--dataset", dataset]
    command += ["--device", "cpu", "--out", tmp_path]
    ranks = [
        subprocess.Popen(command, env=shared | {"RANK": number}, stderr=subprocess.PIPE, text=True)
        for number in "01"
    ]
    try:
        errors = [rank.communicate(timeout=120)[1] for rank in ranks]
    finally:
        for rank in ranks:
            rank.kill()
    assert [rank.returncode for rank in ranks] == [2, 2]
    assert "error: rank 1 failed: the disk is full" in errors[0]
    assert "error: the disk is full" in errors[1] and "Traceback" not in "".join(errors)


def test_training_on_a_pretend_card(dataset, tmp_path):
    config = load_config(str(CONFIG))
    with pretend_cuda() as used:
        fit(config, split(config, dataset), tmp_path, find_rank("cuda:0"), print, until=2)
    assert "cuda:0" in used and weights(tmp_path)
