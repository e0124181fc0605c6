import copy
import pickle

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from torch_geometric.data import Batch

import acpgnn
from acpgnn import InputError, Problem
from acpgnn.env import LNSEnv
from acpgnn.learning.data.observed_data import MEMBERS, same_data
from acpgnn.learning.training.states import StateSampler
from acpgnn.search.reporting.result import primal_integral
from tests.helpers import brute_force, mixed_problem, random_problem

NETWORK = acpgnn.generate("network", size=400, seed=1)


def begun(problem=NETWORK, seed=0, **options):
    env = LNSEnv(problem, **options)
    return env, env.reset(seed=seed)[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("action", ["variables", "candidates"])
def test_gymnasiums_own_check(action):
    check_env(gymnasium.make("acpgnn/LNS-v0", action=action).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_vector_environments_give_what_a_single_one_does(mode):
    options = {"size": 200, "action": "candidates", "steps": 2}
    vector_options = {"shared_memory": False} if mode == "async" else {}
    vector = gymnasium.make_vec("acpgnn/LNS-v0", 2, mode, vector_options, **options)
    first, _ = vector.reset(seed=5)
    seen = [vector.step(np.ones((2, 2), int)) for _ in range(3)]
    vector.close()
    single, start = begun("facility", 6, **options)
    observation, reward, *_ = single.step((1, 1))
    assert first[1] == start != observation and (observation, reward) == (
        seen[0][0][1],
        seen[0][1][1],
    )
    assert seen[1][3].all() and seen[2][0][0].graph.step == 0
    assert Batch.from_data_list([each.graph for each in first]).num_graphs == 2


@pytest.mark.parametrize("seed", range(6))
def test_a_step_finds_the_blocks_optimum(seed):
    problem, x = random_problem(seed)
    env = LNSEnv(problem)
    before = env.reset(options={"start": x})[1]["objective"]
    movable = np.diff(problem.matrix.tocsc().indptr) > 0  # the others are settled from the start
    block, x = np.flatnonzero(movable)[:4], env.solution()
    _, reward, _, _, info = env.step(block)
    assert info["objective"] == pytest.approx(brute_force(problem, x, set(block)))
    assert reward == pytest.approx(abs(info["objective"] - before))
    assert info["changed"] == tuple(np.flatnonzero(env.solution() != x))


def test_it_takes_the_same_steps_as_solve():
    problem = acpgnn.generate("auction", size=450)
    options = {"method": "lp-guided", "workers": 1, "k": 3}
    start = acpgnn.solve(problem, iterations=0, **options).x
    result = acpgnn.solve(problem, iterations=8, trace_blocks=True, **options)
    assert {step.status for step in result.trace} == {"optimal"}  # or else the limits would decide
    env = LNSEnv(problem)
    env.reset(options={"start": start})
    objectives = [env.step(step.block)[4]["objective"] for step in result.trace]
    assert objectives == pytest.approx([step.objective for step in result.trace])
    assert objectives[-1] > objectives[0]


def test_the_observation_follows_the_search_in_place():
    env, first = begun(acpgnn.generate("facility", size=400), k=10)
    tensor, points, freed = (
        first["variable"].incumbent,
        [env.solution()],
        np.full(env.problem.num_columns, -1),
    )
    changed_at = freed.copy()
    for number in range(12):
        observation, *_, info = env.step(*env.propose())
        freed[list(info["block"])], changed_at[list(info["changed"])] = number, number
        points += [env.solution()] * bool(info["changed"])
    variable, constraint = observation["variable"], observation["constraint"]
    assert variable.incumbent is tensor and len(points) > 4
    assert variable.incumbent.tolist() == points[-1].tolist()
    assert (variable.last_freed.tolist(), variable.last_changed.tolist()) == (
        list(freed),
        list(changed_at),
    )
    values = variable.lower[:, None] + variable.span[:, None] * variable.positions
    np.testing.assert_allclose(values.T, points[:-4:-1], atol=1e-4)
    edges = observation["variable", "in", "constraint"]
    (column, side), load = edges.edge_index, torch.zeros(constraint.num_nodes)
    load.index_add_(0, side, edges.edge_weight * variable.positions[column, 0])
    np.testing.assert_allclose(constraint.slack, constraint.room - load, atol=1e-4)
    assert constraint.slack.min() > -1e-5 and constraint.slack.max() > 0.1
    assert observation.graph.recent_steps[0, 0, 0] == len(info["block"])


def test_an_observation_stays_true_however_long_it_is_kept():
    env, observation = begun()
    kept, copies = [], []
    for _ in range(6):
        kept.append(observation)
        copies.append(pickle.loads(pickle.dumps(observation)))
        observation, *_ = env.step(*env.propose())
    assert kept == copies and copies[0] != copies[5] == copy.deepcopy(kept[5])
    assert same_data(copies[2].copy(), kept[2].copy())


def test_fixed_variables_keep_their_place():
    problem = Problem([1, 2, 3, 4], [[1, 1, 0, 1]], 2, lower=[1, 0, 0, 0], upper=1, integrality=1)
    today, seen = acpgnn.to_graph(problem), acpgnn.to_graph(problem, incumbent=[1, 0, 0, 1])
    variable = seen["variable"]
    assert (variable.column.tolist(), variable.span.tolist()) == ([0, 1, 2, 3], [0, 1, 0, 1])
    assert variable.incumbent.tolist() == [1, 0, 0, 1] and variable.lower.tolist() == [1, 0, 0, 0]
    assert torch.equal(variable.x[[1, 3]], today["variable"].x) and variable.x.shape == (4, 20)
    assert seen["variable", "in", "constraint"].edge_index[0].tolist() == [1, 3]
    assert seen["constraint"].x.shape == (1, 15)
    with pytest.raises(InputError, match="4 finite numbers"):
        acpgnn.to_graph(problem, incumbent=[1])


def test_a_saved_state_is_restored_any_number_of_times():
    env, _ = begun(action="candidates", partition="lp-guided", k_rule="outcome")
    observation, *_ = env.step((0, 1))
    saved = env.save_state()
    first = [env.step((n, n)) for n in range(3)]
    env.reset(seed=9, options={"instance": mixed_problem()})
    for _ in range(2):
        assert env.restore_state(saved) == observation
        assert [env.step((n, n)) for n in range(3)] == first
    assert sum(step[1] for step in first) > 0


def test_a_tried_block_changes_nothing_and_foretells_the_step():
    (env, _), (twin, _) = begun(), begun()
    blocks = env.propose(count=4)
    results = [env.try_block(block) for block in blocks]
    best = max(results, key=lambda result: result.gain)
    step = env.step(best.block)
    assert step == twin.step(best.block) and step[1] == pytest.approx(best.gain) != 0
    assert env.solution()[best.changed].tolist() == best.values.tolist()


def test_candidates_and_changes_of_k():
    env, observation = begun(action="candidates", candidates=3, k=10)
    member, block = observation[MEMBERS].edge_index
    observation, *_, info = env.step((2, 0))
    assert list(info["block"]) == member[block == 2].tolist()
    assert env.k == pytest.approx(10 / 1.3) == observation.graph.k.item()
    assert observation["block"].block_size.float().mean() > len(info["block"])


def test_the_rewards():
    def episode(reward):
        env = LNSEnv(NETWORK, reward=reward, steps=None, seconds=0.05)
        start = env.reset(seed=0, options={"best_known": 1000.0})[1]["objective"]
        steps = [env.step(*env.propose())]
        while not steps[-1][3]:
            steps.append(env.step(*env.propose()))
        return start, [step[1] for step in steps], [step[4] for step in steps]

    start, gains, infos = episode("gain")
    seconds = np.array([info["seconds"] for info in infos])
    assert sum(gains) == pytest.approx(start - infos[-1]["objective"]) and len(gains) > 1
    assert episode("gain_per_second")[1] == pytest.approx(gains / seconds)
    history = [(0, start), *zip(seconds.cumsum(), (i["objective"] for i in infos), strict=True)]
    assert sum(episode("primal_integral")[1]) == pytest.approx(
        -primal_integral(history, 1000, 0.05)
    )
    assert episode(lambda step: step.after)[1] == [info["objective"] for info in infos]


def test_an_episode_ends_once_the_whole_model_is_solved():
    env, _ = begun(mixed_problem())
    _, _, terminated, truncated, info = env.step(np.ones(5, bool))
    assert (terminated, truncated, info["objective"]) == (True, False, 24.5)


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
def test_a_node_limit_repeats(solver):
    problem = acpgnn.generate("knapsacks", size=200)
    first, again = (begun(problem, solver=solver, block_nodes=1)[0].step(range(200)) for _ in "ab")
    assert first == again and first[4]["status"] == "limit"


def test_local_branching_as_an_expert():
    env, _ = begun(acpgnn.generate("auction", size=200))
    (block,) = env.propose("local-branching", k=20)
    assert 0 < len(block) <= 10 and env.step(block)[1] > 0


@pytest.mark.parametrize(
    ("kind", "action", "cause"),
    [
        ("variables", [396], "indices from 0 to 395"),
        ("variables", [-1], "indices from 0"),
        ("variables", [0.5], "indices from 0"),
        ("variables", None, "indices from 0"),
        ("variables", [[1], [2, 3]], "flat list"),
        ("variables", [True], "396 entries"),
        ("variables", np.arange(396) % 2, "looks like a mask"),
        ("candidates", (8, 1), "from 0 to 7"),
        ("candidates", (0, 3), "0, 1 or 2"),
        ("candidates", 0, "a pair"),
        ("candidates", (0.5, 1), "whole numbers"),
    ],
)
def test_a_bad_action_is_named_and_loses_nothing(kind, action, cause):
    (env, _), (twin, _) = begun(action=kind), begun(action=kind)
    with pytest.raises(InputError, match=cause):
        env.step(action)
    assert env.step([1, 2]) == twin.step(torch.tensor([1, 2]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": np.zeros(396)}, "start is infeasible"),
        ({"instanse": NETWORK}, "did you mean 'instance'"),
        ({"instance": Problem([1], [[1]], 2, upper=1, integrality=1)}, "no solution to start"),
    ],
)
def test_a_bad_reset_leaves_the_episode(options, cause):
    env, _ = begun()
    x = env.solution()
    with pytest.raises(InputError, match=cause):
        env.reset(options=options)
    assert (env.solution() == x).all()


@pytest.mark.parametrize(
    "options",
    [
        {"instances": "facilty"},
        {"reward": "regret"},
        {"partition": "gnn"},
        {"steps": 0},
        {"device": "tpu"},
    ],
)
def test_bad_arguments(options):
    ((name, value),) = options.items()
    with pytest.raises(InputError, match=f"{name}|{value}"):
        LNSEnv(**options)


def test_instances_from_a_folder(tmp_path):
    for size in (20, 30):
        acpgnn.write(acpgnn.generate("is", size=size), tmp_path / f"{size}.lp")
    env, sizes = LNSEnv(tmp_path), set()
    with pytest.raises(InputError, match="call reset first"):
        env.step([0])
    for seed in range(8):
        env.reset(seed=seed)
        sizes.add((env.problem.num_columns, env.action_space.feature_space.n))
    assert sizes == {(20, 20), (30, 30)}


def test_a_dataset_holds_what_the_environment_showed(tmp_path):
    env, observation = begun(k_rule="outcome", k=200)  # or a block solves it all, which ends it
    shown, tried, points = [], [], [env.solution()]
    for _ in range(10):
        shown.append(observation)
        tried.append([env.try_block(block, k=20) for block in env.propose(k=20, count=2)])
        observation, *_ = env.step(*env.propose())
        points.append(env.solution())
    env.save_episode(tmp_path / "episode.npz")
    dataset = acpgnn.block_dataset(tmp_path, horizon=2)
    assert len(dataset) == 10 and Batch.from_data_list(list(dataset)).validate()
    for step, (item, observation, results) in enumerate(zip(dataset, shown, tried, strict=True)):
        for store in ("variable", "constraint"):
            for name, tensor in observation[store].items():
                np.testing.assert_allclose(item[store][name], tensor, atol=1e-6, err_msg=name)
        for name in ("step", "k", "remaining", "recent_steps"):
            assert torch.equal(item[name], observation[name]), name
        blocks, (member, block) = item["block"], item[MEMBERS].edge_index
        assert blocks.taken.tolist() == [False, False, True] and blocks.k[0] == 20
        assert blocks.gain[:2].tolist() == pytest.approx([result.gain for result in results])
        assert member[(block == 1) & item[MEMBERS].changed].tolist() == results[1].changed.tolist()
        assert (
            item["variable"].y.numpy() == (abs(points[step] - points[min(step + 2, 10)]) > 1e-6)
        ).all()


def test_rollouts_go_on_from_the_best_and_are_all_recorded(tmp_path):
    env, _ = begun(acpgnn.generate("facility", size=600), steps=None, seconds=10)
    before = env.problem.objective(env.solution())
    gains = env.roll_out([300, 6, 200], 0.05)
    assert gains[1] > max(gains[0], gains[2]) and env.k == 6
    assert before - env.problem.objective(env.solution()) == pytest.approx(gains[1])
    env.save_episode(tmp_path / "0.npz")
    rollouts = acpgnn.block_dataset(tmp_path)[0]["rollout"]
    assert rollouts.k.tolist() == [300, 6, 200] and rollouts.gain[:, -1].argmax() == 1
    with pytest.raises(InputError, match="at least one k"):
        env.roll_out([], 1)


def test_a_batch_can_take_several_states_from_each_episode(tmp_path):
    for seed in range(5):  # each of its own size, by which a state tells its episode
        env = LNSEnv("auction", size=200 + 10 * seed, k=2, steps=4, partition="lp-guided")
        env.reset(seed=seed)
        while not env.is_over:
            env.step(env.propose()[0])
        env.save_episode(tmp_path / f"{seed}.npz")
    sampler = StateSampler(acpgnn.block_dataset(tmp_path), {"destroy"}, False, per_episode=3)
    sizes = np.diff(sampler.batch(8000, np.random.default_rng(0))["variable"].ptr)[:24]
    assert (sizes[::3] == sizes.reshape(-1, 3).T).all() and len(set(sizes)) > 1
