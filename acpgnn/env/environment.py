"""The Gymnasium environment."""

import multiprocessing
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from pydantic import Field

from acpgnn.batches.pool import lasting_gpu
from acpgnn.env.actions import VariableSets, as_block, as_choice, selected_block
from acpgnn.env.instances import InstanceSource, as_instance
from acpgnn.env.observation import Observation, ObservationSpace
from acpgnn.env.rewards import REWARDS, Reward, Transition
from acpgnn.env.search import (
    LOCAL_BRANCHING,
    BlockLimits,
    BlockResult,
    LazySolver,
    SavedSearch,
    SteppedSearch,
    as_relaxation,
    started_state,
)
from acpgnn.errors import AcpgnnError, InputError
from acpgnn.io.schema import Strict, validated
from acpgnn.kernels import loading
from acpgnn.kernels.model import Model
from acpgnn.learning.backends.devices import parse_devices
from acpgnn.learning.backends.torch_arrays import TorchArrays
from acpgnn.learning.data.episode_log import EpisodeLog, RolloutLog, Trial, save_episode_log
from acpgnn.learning.data.observation import FeatureTracker, StaticGraph, StepSummary
from acpgnn.learning.data.observed_data import ObservedData
from acpgnn.learning.model.interface import K_FACTORS
from acpgnn.methods import build_plain_part
from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.feasibility import check
from acpgnn.model.problem import Problem
from acpgnn.search.lp.views import best_lp_view
from acpgnn.search.state.prediction import LpView
from acpgnn.settings import BlockSolverName, MipSolverName, SolverOptions
from acpgnn.solvers import require_solver
from acpgnn.solvers.base import Outcome

_FIRST_BLOCK, _LEAST_K = 100, 5  # variables; as `lp-guided` begins, but a small model has a few too


class _Settings(Strict):
    action: Literal["variables", "candidates"]
    steps: int | None = Field(ge=1)
    seconds: float | None = Field(gt=0)
    clock: Literal["work", "wall"]
    candidates: int = Field(ge=1)
    k: float | None = Field(ge=1)
    solver: MipSolverName
    block_solver: BlockSolverName
    solver_options: SolverOptions | None
    block_seconds: float = Field(gt=0)
    block_nodes: int | None = Field(ge=1)
    lp_iterations: int = Field(ge=0)
    render_mode: None


class _ResetOptions(Strict):
    instance: Any = None
    start: Any = None
    best_known: float | None = None


@dataclass(frozen=True)
class _Instance:
    """What stays the same from one episode on a model to the next."""

    problem: Problem
    lp: LpView | None
    static: StaticGraph
    make_data: ObservedData


@dataclass
class _Episode:
    instance: _Instance
    search: SteppedSearch
    tracker: FeatureTracker
    start: Floats
    best_known: float | None
    k: float
    seed: int  # each step's solver seed follows from it
    seconds: float = 0.0
    solved: bool = False
    candidates: list[Ints] = field(default_factory=list)
    trials: list[Trial] = field(default_factory=list)
    rollouts: tuple[RolloutLog, ...] = ()

    def copy(self) -> "_Episode":
        return replace(self, tracker=self.tracker.copy(), trials=list(self.trials))


@dataclass(frozen=True)
class _Saved:
    episode: _Episode
    search: SavedSearch
    owner: object  # the environment's token


class LNSEnv(gymnasium.Env):
    """Large neighbourhood search, one block a step. docs/environment.md is its manual.

    Args:
        instances: A family's name; a folder; a model in any form that `solve` takes, or a list of
            them; or a function that makes one from a numpy generator. `reset` draws one.
        size: The size of a family's instances; 500 by default.
        action: With `variables`, an action is the indices of the variables to free, or a mask of
            booleans. With `candidates`, it is the number of a candidate block, and 0, 1 or 2 for
            a smaller, the same or a larger k.
        reward: `gain`, `gain_per_second`, `primal_integral`, or a function of a `Transition`.
        steps: The episode is truncated after so many; None for no limit.
        seconds: Or after so many seconds of `clock`.
        clock: `work` estimates seconds from counted work, so that episodes repeat. `wall` measures.
        partition: What makes the candidates: a built-in partition's name, or one of your own.
        candidates: How many there are at each step.
        k: The first number of blocks. By default a block has about 100 variables.
        k_rule: What adapts k after each step, beside the action: a built-in rule's name or your
            own.
        solver: `highs`, `scip` or `gurobi`.
        block_seconds: The solver's time limit for a block. A step that meets it does not repeat.
        block_nodes: Its limit of branch-and-bound nodes, which does repeat; None for no limit.
        lp_iterations: The most that the first-order method spends on the LP; 0 for no LP.
        device: Where the observation's tensors live, such as `cpu` or `cuda:0`.
        render_mode: Only None, since there is nothing to draw.
        block_solver: `tableau`, `external` for `solver`, or `auto` for the first and then, if that
            has not finished, the second. The two limits above are the external solver's. `gpu` is
            `auto`, with the blocks of `try_blocks` on a GPU.
        solver_options: Parameters of `solver` for its blocks, by that solver's own names.

    Raises:
        InputError: If an argument cannot be used.
    """

    def __init__(
        self,
        instances: Any = "facility",
        *,
        size: int | None = None,
        action: str = "variables",
        reward: str | Reward = "gain",
        steps: int | None = 50,
        seconds: float | None = None,
        clock: str = "work",
        partition: Any = "connected",
        candidates: int = 8,
        k: float | None = None,
        k_rule: Any = "fixed",
        solver: str = "highs",
        block_seconds: float = 10.0,
        block_nodes: int | None = 200,
        lp_iterations: int = 1500,
        device: str = "cpu",
        render_mode: None = None,
        block_solver: str = "auto",
        solver_options: Mapping[str, bool | int | float | str] | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in _Settings.model_fields}
        self._settings = validated(_Settings, given)
        if not callable(reward) and reward not in REWARDS:
            raise InputError(f"unknown reward {reward!r}; choose from {', '.join(REWARDS)}")
        self._reward = reward if callable(reward) else REWARDS[reward]
        if partition != LOCAL_BRANCHING:
            build_plain_part("partition", partition)
        build_plain_part("k_rule", k_rule)
        require_solver(solver)
        if block_solver == "gpu":
            lasting_gpu()  # or its absence would show only at the first batch
        if multiprocessing.parent_process() is not None:
            torch.set_num_threads(1)  # in a vector environment's fork, torch's threads would hang
        self._k_rule = k_rule
        self._partition, self._arrays = partition, TorchArrays(parse_devices(device)[0])
        self._instances, self._solver = InstanceSource(instances, size), LazySolver(solver)
        if solver_options:
            self._solver.try_options(solver_options)
        self._token = object()  # a copy gets another
        self._current: _Episode | None = None
        self._observation: Observation  # the newest
        self.observation_space = ObservationSpace()
        if action == "candidates":
            self.action_space = spaces.MultiDiscrete([candidates, len(K_FACTORS)])
        else:
            first = self._instances.draw(np.random.default_rng(0))
            self.action_space = VariableSets(first.problem.num_columns)

    def __getstate__(self) -> dict[str, Any]:
        """A copied observation has only its graph, and could not follow the copy's steps."""
        return {name: value for name, value in vars(self).items() if name != "_observation"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._current is not None:
            self._observation = self._observe(self._current)

    @property
    def problem(self) -> Problem:
        """The present episode's model."""
        return self._episode.instance.problem

    @property
    def observation(self) -> Observation:
        """The newest, which `roll_out` changes too."""
        _ = self._episode
        return self._observation

    @property
    def is_over(self) -> bool:
        """Whether the episode is solved or its budget spent, by a step or by `roll_out`."""
        return self._episode.solved or self._remaining(self._episode) <= 0

    @property
    def k(self) -> float:
        """The present number of blocks. Setting it changes the size of later proposals."""
        return self._episode.k

    @k.setter
    def k(self, k: float) -> None:
        self._episode.k = min(_checked_k(k), self._episode.search.state.columns.movable_count)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: For the instance, the candidates and the solver.
            options: `instance`, a model or a file, in place of a drawn one; `start`, a feasible
                point; and `best_known`, the objective that the primal integral is measured to.

        Returns:
            The observation, and a dictionary with the `objective`.

        Raises:
            InputError: If an option cannot be used, or the model has no solution to start from.
                The episode before goes on.
        """
        chosen, settings = validated(_ResetOptions, options or {}, "reset"), self._settings
        super().reset(seed=seed)
        rng = self.np_random
        given = (
            self._instances.draw(rng) if chosen.instance is None else as_instance(chosen.instance)
        )
        loading.load([*loading.SWEEPS * (settings.block_solver != "external"), *loading.DIVES])
        state = started_state(
            given, chosen.start, int(rng.integers(2**30)), settings.solver, settings.block_solver
        )
        state.solver_options = settings.solver_options or {}
        instance, best_known = self._instance_of(given.problem, state.model), chosen.best_known
        if instance.lp is not None:
            lp = state.stores.relaxation = as_relaxation(state, instance.lp)
            best_known = (
                state.incumbent.in_model_sense(lp.value) if best_known is None else best_known
            )
        if best_known is None and self._reward is REWARDS["primal_integral"]:
            raise InputError("without an LP, the primal integral needs the option best_known")
        limits = BlockLimits(settings.clock, settings.block_seconds, settings.block_nodes)
        movable = state.columns.movable_count
        episode = _Episode(
            instance,
            SteppedSearch(state, self._solver, limits, self._k_rule),
            FeatureTracker(instance.static, state.x),
            state.x.copy(),
            best_known,
            min(settings.k or max(movable / _FIRST_BLOCK, _LEAST_K), movable),
            state.draw_seed(),
        )
        episode.candidates = self._candidates(episode)
        return self._enter(episode), {"objective": state.objective}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Free a block, solve it, and merge the answer.

        Args:
            action: See the class's argument `action`.

        Returns:
            The observation; the reward; whether the whole model was solved; whether the budget is
            spent; and a dictionary with `objective`, `gain`, `seconds`, `status`, `block` and
            `changed`.

        Raises:
            InputError: If the action is not valid, or the episode is over. Nothing changes then.
        """
        episode = self._running_episode()
        if self._settings.action != "candidates":
            return self._take(as_block(action, episode.search.state), 1.0)
        number, factor = as_choice(action, len(episode.candidates))
        return self._take(episode.candidates[number], factor)

    def propose(self, partition: Any = None, k: float | None = None, count: int = 1) -> list[Ints]:
        """Ask a plain rule for blocks at the present incumbent, as an expert or a baseline.

        Args:
            partition: A built-in partition's name or one of your own; by default the environment's.
                `local-branching` gives the variables that a local branching solve would change.
            k: The number of blocks to size them by; by default the present one.
            count: How many are wanted.

        Returns:
            The blocks, each an array of variable indices.
        """
        episode = self._episode
        k = min(
            _checked_k(episode.k if k is None else k), episode.search.state.columns.movable_count
        )
        return episode.search.propose(
            self._partition if partition is None else partition, round(k), count
        )

    def select(self, logits: Any, selection: str = "sample", k: float | None = None) -> Ints:
        """Turn a policy's logits into a block, as a solve does.

        Args:
            logits: One for each variable.
            selection: `sample` draws a k-th of the integers by the logits' exponentials, and
                `greedy` takes the highest; both add the neighbouring continuous variables. `grow`
                grows a block along the logits' chances.
            k: The number of blocks to size it by; by default the present one.

        Returns:
            The block, for `step` or `try_block`.

        Raises:
            InputError: If an argument cannot be used.
        """
        state = self._episode.search.state
        k = min(_checked_k(self.k if k is None else k), state.columns.movable_count)
        return selected_block(logits, selection, round(k), state)

    def try_block(self, block: Any, k: float | None = None) -> BlockResult:
        """Solve a block from the present incumbent without taking the step or spending any budget.

        Args:
            block: Variable indices, or a mask of booleans.
            k: The number of blocks that it was sized by, for `save_episode`; by default the present
                one.

        Returns:
            What the step would do.

        Raises:
            InputError: If the block is not valid.
        """
        return self.try_blocks([block], None if k is None else [k])[0]

    def try_blocks(
        self, blocks: Sequence[Any], ks: Sequence[float] | None = None
    ) -> list[BlockResult]:
        """`try_block` for each. With the block solver `gpu`, several are solved as one batch.

        Args:
            blocks: Each is variable indices, or a mask of booleans.
            ks: For each, the number of blocks that it was sized by; by default the present one.

        Returns:
            What each step would do.

        Raises:
            InputError: If a block is not valid, or `ks` has another length.
        """
        search = self._episode.search
        columns = [as_block(block, search.state) for block in blocks]
        ks = [_checked_k(k) for k in ([self.k] * len(columns) if ks is None else ks)]
        if len(ks) != len(columns):
            raise InputError(f"there are {len(columns)} blocks, but {len(ks)} values of k")
        batched = self._settings.block_solver == "gpu" and len(columns) > 1
        answers = search.on_gpu(columns) if batched else [None] * len(columns)
        trials = zip(columns, ks, answers, strict=True)
        return [self._solve(block, k, False, answer) for block, k, answer in trials]

    def roll_out(self, ks: Sequence[float], seconds: float) -> list[float]:
        """Search on from the present state once for each first k, and keep the best of the runs.

        Each takes its blocks from the environment's `partition`, and adapts k by its `k_rule`.
        Only the run that is kept counts against the budget. `save_episode` records all of them.

        Args:
            ks: The numbers of blocks to begin with.
            seconds: For each run, unless the episode ends sooner.

        Returns:
            What each run had gained after `seconds`.

        Raises:
            InputError: If there is no k, a k or the seconds cannot be used, or the episode is over.
        """
        ks = [_checked_k(k) for k in ks]
        if not ks or not isinstance(seconds, numbers.Real) or not 0 < seconds < np.inf:
            raise InputError("roll_out needs at least one k, and a positive number of seconds")
        origin, earlier, logs, gains = self.save_state(), self._running_episode().rollouts, [], []
        for k in ks:
            self.restore_state(origin)
            logs.append(self._run_on(k, seconds))
            gains.append(float(np.interp(seconds, [0, *logs[-1].times], [0, *logs[-1].gains])))
            if gains[-1] >= max(gains):
                best = self.save_state()
        self.restore_state(best)
        self._episode.rollouts = (*earlier, *logs)
        return gains

    def save_state(self) -> object:
        """The whole state of the episode, for `restore_state`. It takes a copy of the incumbent."""
        return _Saved(self._episode.copy(), self._episode.search.save(), self._token)

    def restore_state(self, saved: object) -> Observation:
        """Go back to a saved state, as often as you like, from any episode of this environment.

        Args:
            saved: What `save_state` returned.

        Returns:
            The observation at that state.

        Raises:
            InputError: If `saved` is anything else, or another environment's.
        """
        if not isinstance(saved, _Saved):
            raise InputError("restore_state takes what save_state returned")
        if saved.owner is not self._token:
            raise InputError(
                "this state is another environment's; copy.deepcopy copies a whole one"
            )
        saved.episode.search.restore(saved.search)
        return self._enter(saved.episode.copy())

    def solution(self) -> Floats:
        """A copy of the incumbent, checked against the model.

        Raises:
            AcpgnnError: If it fails that check.
        """
        x = self._episode.search.state.x.copy()
        if not (verdict := check(self.problem, x)).feasible:
            raise AcpgnnError(f"the incumbent fails the check: {verdict.violations[0]}")
        return x

    def save_episode(self, path: str | os.PathLike[str]) -> None:
        """Write the episode so far, with every block that was tried, for `acpgnn.block_dataset`.

        Args:
            path: An `.npz` file.

        Raises:
            InputError: If it cannot be written.
        """
        episode = self._episode
        if Path(path).suffix != ".npz":
            raise InputError(f"{path}: an episode's name must end in .npz")
        log = EpisodeLog(
            self.problem, episode.start, episode.instance.lp, episode.trials, list(episode.rollouts)
        )
        save_episode_log(Path(path), log)

    def close(self) -> None:
        """Give the solver's licence back, if it has one."""
        self._solver.close()
        self._current = None

    @property
    def _episode(self) -> _Episode:
        if self._current is None:
            raise InputError("there is no episode yet: call reset first")
        return self._current

    def _running_episode(self) -> _Episode:
        if self.is_over:
            raise InputError("the episode is over: call reset or restore_state")
        return self._episode

    def _instance_of(self, problem: Problem, model: Model) -> _Instance:
        if self._current is not None and self._current.instance.problem is problem:
            return self._current.instance
        iterations = self._settings.lp_iterations
        lp = best_lp_view(model, np.inf, iterations) if iterations else None
        static = StaticGraph(model, lp, self._arrays)
        return _Instance(problem, lp, static, ObservedData(static))

    def _enter(self, episode: _Episode) -> Observation:
        self._current, self._observation = episode, self._observe(episode)
        if isinstance(self.action_space, VariableSets):
            self.action_space = self.action_space.resized(episode.instance.problem.num_columns)
        return self._observation

    def _take(
        self, block: Ints, factor: float
    ) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        episode, state = self._episode, self._episode.search.state
        before, seconds_left = self._objective(), self._seconds_left(episode)
        result = self._solve(block, episode.k, keep=True)
        episode.seconds += result.seconds
        solved = result.status == "optimal"
        episode.solved |= (
            solved and int(state.columns.movable[block].sum()) == state.columns.movable_count
        )
        summary = StepSummary(len(block), result.seconds, result.gain, solved)
        point = state.incumbent.point
        overwritten = episode.tracker.update(
            point.x, point.activity, block, result.changed, summary
        )
        earlier = self._observation
        try:
            self.k = max(factor * episode.search.next_k(episode.k, result, episode.seconds), 1)
            episode.candidates = self._candidates(episode)
        finally:  # a user's part may raise, but the step has been made
            self._observation = self._observe(episode)
            earlier._succeeded_by(self._observation, overwritten)
        after = self._objective()
        transition = Transition(
            before, after, result.gain, result.seconds, seconds_left, episode.best_known,
            episode.solved,
        )  # fmt: skip
        info = {
            "objective": after,
            "gain": result.gain,
            "seconds": result.seconds,
            "status": result.status,
            # As tuples, since a vector environment would stack arrays, and their lengths differ.
            "block": tuple(block.tolist()),
            "changed": tuple(result.changed.tolist()),
        }
        truncated = not episode.solved and self._remaining(episode) <= 0
        return self._observation, float(self._reward(transition)), episode.solved, truncated, info

    def _run_on(self, k: float, seconds: float) -> RolloutLog:
        episode, self.k = self._episode, k
        step, k, began, over = episode.tracker.steps, self.k, episode.seconds, False
        times, gains = [], []
        while not over:
            _, _, solved, spent, info = self._take(self.propose()[0], 1.0)
            times.append(episode.seconds - began)
            gains.append(info["gain"])
            over = solved or spent or times[-1] >= seconds
        return RolloutLog(step, k, np.array(times), np.cumsum(gains))

    def _solve(
        self, block: Ints, k: float, keep: bool, from_gpu: Outcome | None = None
    ) -> BlockResult:
        """A block that is tried, and then taken, gets the same seed and so the same answer."""
        episode = self._episode
        step, remaining = episode.tracker.steps, self._remaining(episode)
        result = episode.search.solve_block(block, (episode.seed + step) % 2**30, keep, from_gpu)
        episode.trials.append(
            Trial(
                step, keep, k, episode.k, remaining, self._seconds_left(episode), result.gain,
                result.seconds, result.status == "optimal", block, result.changed, result.values,
            )
        )  # fmt: skip
        return result

    def _candidates(self, episode: _Episode) -> list[Ints]:
        if self._settings.action != "candidates":
            return []
        return episode.search.propose(self._partition, round(episode.k), self._settings.candidates)

    def _observe(self, episode: _Episode) -> Observation:
        tracker = episode.tracker
        progress = tracker.progress(
            episode.k, self._remaining(episode), self._seconds_left(episode)
        )
        return Observation(
            episode.instance.make_data, tracker.features, progress, episode.candidates
        )

    def _objective(self) -> float:
        incumbent = self._episode.search.state.incumbent
        return float(incumbent.in_model_sense(incumbent.value))

    def _seconds_left(self, episode: _Episode) -> float:
        return max((self._settings.seconds or np.inf) - episode.seconds, 0.0)

    def _remaining(self, episode: _Episode) -> float:
        by_steps = episode.tracker.steps / (self._settings.steps or np.inf)
        return max(1 - max(by_steps, episode.seconds / (self._settings.seconds or np.inf)), 0.0)


def _checked_k(k: float) -> float:
    if not isinstance(k, numbers.Real) or not 1 <= k < np.inf:
        raise InputError(f"k must be a number of at least 1, not {k!r}")
    return float(k)
