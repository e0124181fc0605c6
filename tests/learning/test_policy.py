"""Training of the built-in network's four outputs."""

import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch_geometric.data import Batch

import acpgnn
from acpgnn.env import LNSEnv
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.learning.data.episode_log import RolloutLog, load_episode_log, save_episode_log
from acpgnn.learning.model.losses import size_loss
from acpgnn.learning.training import task
from acpgnn.learning.training.block_dataset import BlockDataset
from acpgnn.learning.training.collect import split
from acpgnn.learning.training.comparison import PairedRuns
from acpgnn.learning.training.config import load_config
from acpgnn.learning.training.curves import read_metrics
from acpgnn.learning.training.fit import Trainer, fit
from acpgnn.learning.training.ranks import Rank, find_rank
from acpgnn.legacy.checkpoints import open_checkpoint
from acpgnn.nn import Policy
from tests.helpers import DATA, ROOT, SECOND_CHECKPOINT
from tests.pretend_cuda import pretend_cuda

CONFIG = DATA / "train-v3.toml"
QUICK_FIT = "fit = { steps = 3, batch_variables = 200, validation_solve_seconds = 0.05 }\n"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Both rounds, on two real ranks."""
    folder = tmp_path_factory.mktemp("run")
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2"]
    launcher += ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    command = [*launcher, ROOT / "train" / "train.py", CONFIG, "--device", "cpu", "--out", folder]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert ended.returncode == 0 and "strides" not in ended.stderr, ended.stderr
    return folder


def first_round(run, **changes):
    config = load_config(str(CONFIG))
    config = config.model_copy(update={"fit": config.fit.model_copy(update=changes)})
    return config, split(config, run / "dataset")


def test_the_second_round_learns_from_the_policys_own_episodes(run):
    expert, last = (open_checkpoint(run / f"{n}.safetensors") for n in ("expert-20", "policy"))
    assert (expert.notes["episodes"], last.notes["episodes"]) == ([3, 1], [4, 2])
    assert last.version == 6 and last.notes["step"] > 20
    for layer in ("value_head.readout", "change_head.change", "score_head.block"):
        assert (expert.tensors[f"{layer}.weight"] != last.tensors[f"{layer}.weight"]).any()
    assert last.tensors["size_head.size_change.weight"].any()
    rows = read_metrics(run / "metrics.csv")
    assert rows[20]["validation/loss"] < rows[10]["validation/loss"]


def test_a_validation_reads_no_more_batches_than_the_steps_before_it(run, monkeypatch):
    monkeypatch.setattr(task, "_LEAST_VALIDATION_BATCHES", 1)
    config, data = first_round(run, batch_variables=1, validate_every=3)
    with closing(task.Task(Policy(8, 4, 1), config, data, torch.device("cpu"))) as work:
        passes = []
        work.module.change_hidden.register_forward_hook(lambda *_: passes.append(1))
        assert np.isfinite(work.validate()["loss"])
    assert len(passes) == 3


def test_neither_a_resumption_nor_loader_processes_change_the_result(run, tmp_path_factory):
    (config, data), rank = first_round(run), find_rank("cpu")
    whole, broken = map(tmp_path_factory.mktemp, "ab")

    def die(metrics):
        raise KeyboardInterrupt

    fit(*first_round(run, loaders=1), whole, rank, print, until=20)
    with pytest.raises(KeyboardInterrupt):
        fit(config, data, broken, rank, die, until=20)
    assert open_checkpoint(broken / "last.safetensors").notes["step"] == 10
    fit(config, data, broken, rank, print, until=20)
    ours, theirs = (open_checkpoint(at / "expert-20.safetensors").tensors for at in (whole, broken))
    for name, tensor in ours.items():
        np.testing.assert_allclose(theirs[name], tensor, atol=1e-4, err_msg=name)


class Synchronisations(TorchDispatchMode):
    """Operations whose result, or its shape, the host must wait for on a GPU."""

    WAITING = ("_local_scalar_dense", "nonzero", "masked_select", "unique", "repeat_interleave")

    def __init__(self):
        super().__init__()
        self.found = []

    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):
        name = str(operation)
        masked = "index" in name and any(
            getattr(each, "dtype", None) == torch.bool
            for group in arguments[1:2] if isinstance(group, list | tuple) for each in group
        )  # fmt: skip
        self.found += [name] * (masked or any(word in name for word in (*self.WAITING, "bincount")))
        return operation(*arguments, **keywords or {})


class Downloads(TorchFunctionMode):
    def __init__(self, found):
        super().__init__()
        self.found = found

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        self.found += [function.__name__] * (function.__name__ in ("cpu", "tolist"))
        return function(*arguments, **keywords or {})


def test_a_step_waits_for_its_device_only_twice(run, tmp_path):
    rank = find_rank("cpu")
    with closing(Trainer(*first_round(run, loaders=1), tmp_path, rank)) as trainer:
        for step in range(1, 7):  # from the fifth on, batches carry a state
            with Synchronisations() as counter, Downloads(counter.found):
                trainer.step(step, trainer.task)
    assert sorted(counter.found) == ["aten._local_scalar_dense.default", "cpu"]


def test_a_mistake_in_the_code_is_not_blamed_on_the_gpu(run, tmp_path, monkeypatch, caplog):
    def mistaken(*_):
        raise RuntimeError("mat1 and mat2 shapes cannot be multiplied")

    monkeypatch.setattr(Policy, "to", mistaken)
    with pytest.raises(RuntimeError, match="shapes"):
        fit(*first_round(run), tmp_path, Rank(0, 1, torch.device("meta")), print)
    assert not caplog.messages


def test_a_version_2_network_learns_to_see_the_search(run, tmp_path):
    config = load_config(str(CONFIG), init=SECOND_CHECKPOINT)
    fit(config, split(config, run / "dataset"), tmp_path, find_rank("cpu"), print, until=2)
    tuned = open_checkpoint(tmp_path / "policy.safetensors")
    assert not tuned.values_only and tuned.tensors["encoder.searched_variable_context.weight"].any()
    assert not any(name.startswith("heads") for name in tuned.tensors)


OWN_EXPERT = """version = 3
data = [{ family = "facility", size = 300, count = 2, label_seconds = 0.2, expert = "gnn" }]
fit = { steps = 1, batch_variables = 200, validation_solve_seconds = 0 }
"""


def test_a_trained_policy_can_be_the_expert_of_the_first_round(cli, tmp_path):
    (config := tmp_path / "own.toml").write_text(OWN_EXPERT)
    ended = cli("train", config, "--init", "shipped", "--out", tmp_path, "--collect-only")
    assert ended.code == 0, ended.err
    assert len(BlockDataset(list((tmp_path / "dataset").glob("*.npz"))).files) == 2
    for untrained in (None, SECOND_CHECKPOINT):
        with pytest.raises(acpgnn.InputError, match="needs `after_step`"):
            load_config(str(config), init=untrained)


def test_a_modules_k_learns_that_the_best_size_depends_on_the_time_left(tmp_path):
    """Small blocks lead at first, and large ones by the end."""
    env = LNSEnv(acpgnn.generate("facility", size=400), lp_iterations=0)
    env.reset(seed=0)
    env.step([0])
    env.save_episode(tmp_path / "0.npz")
    log, times = load_episode_log(tmp_path / "0.npz"), np.array([0.05, 0.1, 0.2, 0.4])
    log.rollouts.extend(
        [
            RolloutLog(0, 8.0, times, np.array([4.0, 5, 5, 5])),
            RolloutLog(0, 2.0, times, np.array([1.0, 2, 7, 9])),
        ]
    )
    save_episode_log(tmp_path / "0.npz", log)
    batch = Batch.from_data_list([BlockDataset([tmp_path / "0.npz"])[0]])
    line = torch.tensor([5.0, 0.0], requires_grad=True)

    def predict(graph):
        return line[0] + line[1] * (graph.seconds_left / 0.15).log()

    optimizer = torch.optim.Adam([line], 0.05)
    for _ in range(100):
        optimizer.zero_grad()
        (loss := size_loss(predict, batch)).backward()
        optimizer.step()
    assert loss < -0.1

    def size_with(seconds):
        batch.seconds_left = torch.tensor([seconds])
        return predict(batch).exp()

    early, late = size_with(0.05), size_with(0.4)
    assert early < 70 and late > 140


def test_a_version_1_config_fine_tunes_the_shipped_policy(cli, tmp_path):
    (tmp_path / "models").mkdir()
    for seed in range(2):
        acpgnn.write(
            acpgnn.generate("facility", size=200, seed=seed), tmp_path / "models" / f"{seed}.mps"
        )
    (tmp_path / "c.toml").write_text('data = [{ path = "x", label_seconds = 0.5 }]\n' + QUICK_FIT)
    arguments = "--models", tmp_path / "models", "--init", "shipped", "--out", tmp_path / "run"
    ended = cli("train", tmp_path / "c.toml", *arguments)
    assert ended.code == 0 and "There is no verdict" in ended.err and "worth" not in ended.err
    tuned, shipped = map(open_checkpoint, (tmp_path / "run/policy.safetensors", DEFAULT_CHECKPOINT))
    for name in ("encoder.send.weight", "change_head.change.weight"):
        assert 0 < np.abs(tuned.tensors[name] - shipped.tensors[name]).max() < 0.01


@pytest.mark.parametrize(
    ("ours", "pays"), [([(1, 10)], True), ([(5, 10)], False), ([(0.1, 10.1)], False), ([], False)]
)
def test_a_policy_pays_if_it_is_sooner_and_ends_no_worse(ours, pays):
    def result(history):
        return acpgnn.Result(
            "feasible", None, history[-1][1] if history else None, None, 10, (), history
        )

    pair = acpgnn.Problem([1], [[1]], 0), result(ours), result([(5, 10)])
    comparison = PairedRuns.of([pair] * 3, 10)
    assert comparison.pays == pays == ("NOT" not in comparison.sentence(10))


def test_training_on_a_pretend_card(run, tmp_path):
    with pretend_cuda() as used:
        fit(*first_round(run, loaders=0), tmp_path, find_rank("cuda:0"), print, until=2)
        fit(*first_round(run, loaders=1), tmp_path, find_rank("cuda:0"), print, until=4)
    assert "cuda:0" in used and open_checkpoint(tmp_path / "last.safetensors").notes["step"] == 4
