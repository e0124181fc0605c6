"""Labels from the search itself, what the last two heads learn from them, and k in a solve."""

import shutil

import numpy as np
import pytest
import torch

import acpgnn
from acpgnn import Method, nn
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.kernels.scores import BLOCK_FEATURES, LOGGED
from acpgnn.learning.data.episode_log import load_episode_log, load_search_record
from acpgnn.learning.data.search_features import REACH, RUN_FEATURES, USUAL_CHANCE, Pace
from acpgnn.learning.serving.engine import engine_weights
from acpgnn.learning.serving.guidance import EngineGuidance
from acpgnn.learning.serving.sizes import HeldSize, LearnedK, RecentJobs, SizeOutputs
from acpgnn.learning.training.config import load_config
from acpgnn.learning.training.curves import read_metrics
from acpgnn.learning.training.held_out import is_level
from acpgnn.learning.training.inline_search import InlineSearch
from acpgnn.learning.training.records import Records
from acpgnn.learning.training.search_labelling import compared
from acpgnn.legacy.checkpoints import open_checkpoint
from acpgnn.search.lp.views import best_lp_view
from acpgnn.search.reporting.result import Step
from tests.helpers import DATA, AfterSteps, started

CONFIG = """version = 3
data = [
    { family = "network", size = 600, count = 3, label_seconds = 0.1, search_seconds = 0.3 },
    { family = "network", size = 1500, count = 2, seed = 7, imitate = false, search_seconds = 0.5, expert = "gnn", after_step = 5 },
    { family = "facility", size = 1000, count = 2, imitate = false, search_seconds = 1, expert = "gnn", after_step = 5, block_solver = "external" },
    { family = "is", size = 500, count = 2, imitate = false, search_seconds = 0.3, expert = "constraints", after_step = 5 },
]
network = { hidden = 16, message = 8, rounds = 2 }
fit = { steps = 20, batch_variables = 600, validate_every = 5, validation_solve_seconds = 0 }
"""  # noqa: E501
STEPS = {"iterations": 30}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    (folder / "c.toml").write_text(CONFIG)
    acpgnn.train(folder / "c.toml", folder)
    return folder


def test_searches_with_both_solvers_teach_the_scores_and_k(run):
    files = sorted((run / "dataset").glob("*.npz"))
    records = Records(files, torch.device("cpu"))
    assert set(records.blocks[:, LOGGED.index("is_external")].tolist()) == {0, 1}
    assert records.directions.any(0).all() and records.solved > 1000
    for log in map(load_episode_log, filter(load_search_record, files)):
        assert acpgnn.check(log.problem, log.last_incumbent()).feasible
    tensors = open_checkpoint(run / "policy.safetensors").tensors
    assert tensors["score_head.block.weight"].any()
    assert tensors["size_head.size_change.weight"].any(1).all()


def test_the_checkpoint_is_the_one_whose_searches_end_best(run):
    rows = read_metrics(run / "metrics.csv")
    gaps = {step: rows[step]["validation/search_gap"] for step in (10, 15, 20)}
    assert open_checkpoint(run / "policy.safetensors").notes["step"] == min(gaps, key=gaps.get)


def test_a_module_gets_episodes_in_place_of_searches(run):
    config = load_config(str(run / "c.toml"), module="acpgnn.nn:Policy")
    assert all(each.record_seconds and not each.search_seconds for each in config.data)


def test_a_search_goes_on_from_a_saved_state_as_if_no_other_had():
    state = started(acpgnn.generate("network", size=2000))
    search = InlineSearch(
        state, best_lp_view(state.model, np.inf), open_checkpoint(DEFAULT_CHECKPOINT)
    )
    search.sweep(HeldSize(4.0), 0.03)
    saved = search.save()
    assert search.sweep(HeldSize(5.0), 0.1).gains[-1] > 0
    search.restore(saved)
    again = search.save()
    assert (again.value, again.seconds) == (saved.value, saved.seconds)
    for ours, theirs in zip((state.x, again.history), (saved.point.x, saved.history), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert state.incumbent.value == pytest.approx(state.problem.objective(state.x))


def test_the_sample_of_blocks_is_weighted_so_that_it_stands_for_all():
    rng, rows = np.random.default_rng(0), np.ones((2000, len(LOGGED)), np.float32)
    rows[:, -2] = rng.random(2000) < 0.02
    sample = np.concatenate([compared(rows, rng) for _ in range(50)])
    assert np.mean(sample[:, -3] > 0) > 0.3
    assert np.average(sample[:, -3], weights=sample[:, -1]) == pytest.approx(1, abs=0.1)


def fitted(records):
    torch.manual_seed(0)
    heads = torch.nn.ModuleList([nn.ScoreHead(), nn.SizeHead()])
    optimizer = torch.optim.Adam(heads.parameters(), 0.02)
    for _ in range(150):
        optimizer.zero_grad()
        records.losses(*heads, training=True)["loss"].backward()
        optimizer.step()
    return heads


def test_the_scores_learn_which_blocks_gain_and_which_are_slow():
    records, (heat, width) = (
        Records([], "cpu"),
        map(BLOCK_FEATURES.index, ("block_heat", "log_width")),
    )
    rows = torch.zeros(4, len(LOGGED) + 1)
    rows[:, heat], rows[:, width] = torch.tensor([[1.0, 1, -1, -1], [1, -1, 1, -1]])
    rows[:, -3:] = torch.stack([1 + 0.8 * rows[:, heat], 1 + rows[:, width] / 2, torch.ones(4)], 1)
    records.blocks = rows
    predicted = fitted(records)[0].predict(rows[:, :-3]).exp().detach()
    np.testing.assert_allclose(predicted, rows[:, -3:-1], atol=0.1)


def test_k_learns_that_the_best_size_depends_on_the_time_left():
    records = Records([], "cpu")
    records.paces = torch.tensor([[100, 0.01, 0.2, 0, 1e4, left, 0.1, 0, 0] for left in (0.1, 30)])
    records.directions = torch.tensor([[0.0, -1], [0, 1]])
    changes = fitted(records)[1].predict(Pace(*records.paces.T)).detach()
    assert changes[0, 1] < -0.5 and changes[1, 1] > 0.5 and not changes[:, 0].any()


@pytest.mark.parametrize("size", [40, 600])
@pytest.mark.parametrize(
    ("partition", "options"),
    [("gnn", {"block_solver": "tableau"}), ("gnn", STEPS), ("constraints", STEPS)],
    ids=["sweeps", "grown", "the paper's"],
)  # fmt: skip
def test_k_settles_where_the_head_says_and_no_rule_overrides_it(
    tmp_path, monkeypatch, size, partition, options
):
    policy = nn.load_policy()
    layer = policy.size_head.size_change
    with torch.no_grad():
        layer.weight[:] = -1.0 * (torch.arange(len(RUN_FEATURES)) == RUN_FEATURES.index("log_size"))
        layer.bias[:] = np.log(size / 160)
    acpgnn.save_policy(policy, tmp_path / "p.safetensors")
    result = acpgnn.solve(
        acpgnn.generate("is", size=5000), 600, workers=1, stop=AfterSteps(monkeypatch, 60),
        method=Method(partition=partition, k_rule="gnn"), checkpoint=tmp_path / "p.safetensors",
        **options,
    )  # fmt: skip
    sizes = [step.block_size for step in result.trace if step.operator == "blocks"]
    assert np.median(sizes[-8:]) == pytest.approx(size, rel=0.3)


def test_labels_v4():
    record, log = (load(DATA / "labels-v4.npz") for load in (load_search_record, load_episode_log))
    assert len(record.blocks) > 100 and len(record.paces) == len(record.directions) > 0
    assert acpgnn.check(log.problem, log.last_incumbent()).feasible


def test_searches_are_level_unless_they_lose_by_more_than_their_luck():
    best, luck = np.zeros(40), np.tile([-0.01, 0.01], 20)
    assert is_level(luck + 0.001, best) and not is_level(luck + 0.01, best)
    assert not is_level(luck[:4], best[:4]) and not is_level(luck, best[:20])


def test_a_later_checkpoint_whose_searches_end_level_is_kept(run, tmp_path, monkeypatch):
    luck = np.tile([-0.01, 0.01], 20)
    gaps = iter([0 * luck, luck + 0.001, luck + 0.01])
    monkeypatch.setattr("acpgnn.learning.training.fit.search_gaps", lambda *_: [*next(gaps)])
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    (tmp_path / "policy.safetensors").unlink()
    acpgnn.train(run / "c.toml", tmp_path, overrides={"fit.steps": 35})
    assert open_checkpoint(tmp_path / "policy.safetensors").notes["step"] == 30


def _shipped_sizes():
    weights = engine_weights(open_checkpoint(DEFAULT_CHECKPOINT))
    return SizeOutputs(EngineGuidance(list), weights)


def _step(size, status, seconds):
    return Step(1.0, 0.0, 10, size, status, "blocks", 1.0, seconds, seconds, seconds)


def test_a_solve_gets_the_size_that_the_head_predicts():
    state, sizes, recent = started(acpgnn.generate("is", size=2000)), _shipped_sizes(), RecentJobs()
    for step in (_step(100, "optimal", 0.01), _step(300, "limit", 0.2)):
        recent.add_step(step)
    pace = Pace(*map(torch.tensor, recent.pace(state, USUAL_CHANCE)))
    expected = np.log(200) + REACH * nn.load_policy().double().size_head.predict(pace).detach()
    np.testing.assert_allclose(sizes(state, recent), expected, atol=1e-3)


def test_a_block_that_runs_out_of_time_is_followed_by_a_smaller_one():
    state, rule = started(acpgnn.generate("is", size=2000)), LearnedK(_shipped_sizes())
    assert all(rule.next_k(state, 10, _step(200, "optimal", 1e-3)) < 10 for _ in range(8))
    assert rule.next_k(state, 10, _step(200, "limit", 1e-3)) > 20
