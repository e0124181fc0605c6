"""The environment among other environments, and beside the caller's own HiGHS."""

import copy
import pickle
from functools import partial

import gymnasium
import highspy
import numpy as np
import pytest

import acpgnn
from acpgnn import InputError
from acpgnn.env import LNSEnv


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does_and_apart_from_it(copied, solver):
    options = {"size": 200, "action": "candidates", "solver": solver, "lp_iterations": 50}
    env = copied(gymnasium.make("acpgnn/LNS-v0", render_mode=None, **options))
    env.reset(seed=4)
    kept = env.step([0, 1])[0]
    before, graph, twin = env.unwrapped.solution(), kept.copy(), copied(env)
    ahead = [twin.step([1, 0]) for _ in range(3)]
    assert sum(step[1] for step in ahead) > 0
    np.testing.assert_array_equal(env.unwrapped.solution(), before)
    assert kept["variable"].incumbent.equal(graph["variable"].incumbent)
    assert [env.step([1, 0]) for _ in range(3)] == ahead
    assert env.reset() == twin.reset()


def test_a_state_belongs_to_its_own_environment():
    env = LNSEnv("is_er", size=60)
    env.reset(seed=0)
    saved = env.save_state()
    for other in (LNSEnv("is_er", size=60), copy.deepcopy(env)):
        with pytest.raises(InputError, match="another environment"):
            other.restore_state(saved)
    twin, its_own = copy.deepcopy((env, saved))
    assert twin.restore_state(its_own) == env.restore_state(saved)


@pytest.mark.parametrize("block", [range(5), range(60)], ids=["spent", "solved"])
def test_no_step_after_the_end(block):
    env = LNSEnv("is_er", size=60, steps=1 if len(block) == 5 else 9, block_nodes=None)
    env.reset(seed=0)
    saved = env.save_state()
    assert any(env.step(block)[2:4]) and env.is_over
    for call in (partial(env.step, block), partial(env.roll_out, [2], 1.0)):
        with pytest.raises(InputError, match="episode is over"):
            call()
    env.restore_state(saved)
    assert any(env.step(block)[2:4])


def test_a_vector_of_models_of_different_sizes():
    makers = [partial(LNSEnv, acpgnn.generate("is_er", size=size)) for size in (40, 70)]
    actions, alone = [np.arange(25), np.arange(10, 70)], []
    for seed, (make, action) in enumerate(zip(makers, actions, strict=True)):
        (env := make()).reset(seed=seed)
        alone.append(env.step(action)[4]["objective"])
    envs = gymnasium.vector.SyncVectorEnv(makers)
    envs.reset(seed=[0, 1])
    assert envs.step(actions)[4]["objective"].tolist() == alone


def own_run():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 2)
    highs.maximize(highs.addIntegral(0, 9))
    return highs.getModelStatus().name


def test_the_callers_highs_may_have_other_threads():
    env = LNSEnv("facility", size=300, lp_iterations=0)
    env.reset(seed=0)
    highspy.Highs.resetGlobalScheduler(True)
    try:
        assert own_run() == "kOptimal"
        assert env.step(range(289))[1] > 0
        assert own_run() == "kOptimal"
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def test_a_vector_takes_its_own_samples_whatever_the_models_sizes():
    models = [acpgnn.generate("is", size=size) for size in (200, 12, 200)]
    envs = gymnasium.vector.SyncVectorEnv([lambda each=each: LNSEnv(each) for each in models])
    envs.reset(seed=0)
    envs.action_space.seed(0)
    samples = [pickle.loads(pickle.dumps(envs.action_space.sample())) for _ in range(4)]
    assert max(sample[1].max() for sample in samples) >= 12
    assert all(envs.step(sample)[1].shape == (3,) for sample in samples)
