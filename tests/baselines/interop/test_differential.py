"""Policies × wrappers × forms × stages: the real environment posts what the scorer read.

Where there is a reason to refuse, the scorer must refuse, and nowhere else. By default the cases
cover every pair of options. With SPECTRUM_ALL_CASES=1 they are the whole product.

The whole product has 1,560 combinations. For 935 of them the prices must be exactly the same, and
the scorer must refuse the other 625.
"""

import itertools
import os
import pickle
import re
from collections import Counter, defaultdict
from contextlib import closing
from typing import NamedTuple

import cloudpickle
import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from gymnasium.wrappers import vector as batch_wrappers
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common import vec_env

from spectrum_agents.sb3 import SpectrumVecEnv
from spectrum_baselines import NotExactError, score

ID = "spectrum_env:SpectrumPricing-v0"
CHANNELS = 5
COPIES = 2
ARGUMENTS = {"channels": CHANNELS, "primary_rate": 2, "observation": "fraction"}

MODELS = ["PPO", "DQN"]
POLICIES = ["function", "bound predict", "distribution", "module", "closure", "sticky", *MODELS]
GYMNASIUM_BATCHES = ["sync", "native", "async"]
SB3_BATCHES = ["dummy", "sb3-native", "subproc"]
FORMS = ["single", *GYMNASIUM_BATCHES, *SB3_BATCHES]
STAGES = ["fresh", "trained", "reloaded"]

READ = "read"
NOT_EXACT = "refused for memory or noise"
MISMATCH = "refused for its statistics, or since the copies differ"


class Masked(gymnasium.Wrapper):
    def action_masks(self):
        return np.arange(21) % (CHANNELS + 1) == self.unwrapped.occupancy


def reads_core(env):
    def free(_):
        return np.float32([1 - env.unwrapped.occupancy / CHANNELS])

    return wrappers.TransformObservation(env, free, None)


def guarded(env):
    return wrappers.TransformAction(env, lambda a: a if env.unwrapped.occupancy < 3 else 19, None)


def noisy(env):
    noise = np.random.default_rng(0)
    return wrappers.TransformObservation(env, lambda x: np.float32(x * noise.random()), None)


ON_EACH_COPY = {
    "none": lambda env: env,
    "squared": lambda env: wrappers.TransformObservation(env, lambda x: x * x, None),
    "reads core": reads_core,
    "guarded": guarded,
    "masked": Masked,
    "rewards": lambda env: wrappers.NormalizeReward(wrappers.RecordEpisodeStatistics(env)),
    "normalised": wrappers.NormalizeObservation,
    "delayed": lambda env: wrappers.DelayObservation(env, 1),
    "noisy": noisy,
}
ON_GYMNASIUM_BATCH = {
    "batch normalised": batch_wrappers.NormalizeObservation,
    "batch flipped": lambda envs: batch_wrappers.TransformAction(envs, lambda a: 20 - a),
    "batch uneven": lambda envs: batch_wrappers.TransformObservation(
        envs, lambda x: np.float32(x * [[1], [0.5]])
    ),
}
ON_SB3_BATCH = {
    "VecNormalize": vec_env.VecNormalize,
    "VecNormalize rewards": lambda venv: vec_env.VecNormalize(venv, norm_obs=False),
    "VecFrameStack": lambda venv: vec_env.VecFrameStack(venv, 2),
}
WITH_MEMORY_OR_NOISE = {"delayed", "noisy", "VecFrameStack"}
NORMALISERS = {"normalised", "batch normalised", "VecNormalize"}


class Case(NamedTuple):
    policy: str
    wrapper: str
    form: str
    stage: str


def wrappers_for(form):
    own = ["none"] if "native" in form else list(ON_EACH_COPY)
    if form == "single":
        return own
    return [*own, *(ON_GYMNASIUM_BATCH if form in GYMNASIUM_BATCHES else ON_SB3_BATCH)]


def expected_outcome(case):
    if case.wrapper in WITH_MEMORY_OR_NOISE:
        return NOT_EXACT
    if case.wrapper in NORMALISERS and case.stage == "fresh":
        # Empty statistics are right only for a model that is known not to have trained.
        return READ if case.policy in MODELS else MISMATCH
    if case.policy == "sticky":
        return NOT_EXACT
    has_own_statistics = case.wrapper == "normalised" and case.form != "single"
    copies_differ = has_own_statistics or case.wrapper == "batch uneven"
    if copies_differ and case.policy != "closure":  # which ignores its observation
        return MISMATCH
    return READ


def pairs_in(case):
    """Its expected outcome counts as one more option."""
    return set(itertools.combinations([*case, expected_outcome(case)], 2))


def covering_every_pair(cases):
    """A greedy choice. Cases that are read come first, since only they have prices to compare."""
    chosen = []
    covered = set()
    for is_read in (True, False):
        candidates = {c: pairs_in(c) for c in cases if (expected_outcome(c) == READ) == is_read}
        for least_gain in range(10, 0, -1):  # five options make ten pairs
            for case, pairs in candidates.items():
                if len(pairs - covered) >= least_gain:
                    chosen.append(case)
                    covered |= pairs
    return chosen


ALL_CASES = [
    Case(policy, wrapper, form, stage)
    for form in FORMS
    for wrapper, stage, policy in itertools.product(wrappers_for(form), STAGES, POLICIES)
]
CASES = ALL_CASES if os.environ.get("SPECTRUM_ALL_CASES") == "1" else covering_every_pair(ALL_CASES)


def build(form, wrapper):
    def one():
        env = gymnasium.make(ID, max_episode_steps=-1, **ARGUMENTS)
        return ON_EACH_COPY.get(wrapper, ON_EACH_COPY["none"])(env)

    env = {
        "single": one,
        "sync": lambda: gymnasium.vector.SyncVectorEnv([one] * COPIES),
        "async": lambda: gymnasium.vector.AsyncVectorEnv([one] * COPIES, context="fork"),
        "native": lambda: gymnasium.make_vec(ID, COPIES, max_episode_steps=None, **ARGUMENTS),
        "dummy": lambda: vec_env.DummyVecEnv([one] * COPIES),
        "subproc": lambda: vec_env.SubprocVecEnv([one] * COPIES, "fork"),
        "sb3-native": lambda: SpectrumVecEnv(ID, COPIES, max_episode_steps=None, **ARGUMENTS),
    }[form]()
    return (ON_GYMNASIUM_BATCH | ON_SB3_BATCH).get(wrapper, lambda env: env)(env)


class Driver:
    """Steps any form as a batch, through its public interface alone."""

    def __init__(self, env):
        self.env = env
        self.is_single = isinstance(env, gymnasium.Env)
        self.is_sb3 = isinstance(env, vec_env.VecEnv)
        self.space = getattr(env, "single_observation_space", None) or env.observation_space

    def get(self, name):
        if self.is_single:
            return [self.env.get_wrapper_attr(name)]
        return (self.env if self.is_sb3 else self.env.unwrapped).get_attr(name)

    def masks(self):
        if self.is_single:
            return [self.env.get_wrapper_attr("action_masks")()]
        return (self.env.env_method if self.is_sb3 else self.env.unwrapped.call)("action_masks")

    def reset(self):
        if self.is_sb3:
            self.env.seed(0)
            return self.env.reset()
        shown = self.env.reset(seed=0)[0]
        return [shown] if self.is_single else shown

    def step(self, actions):
        if self.is_single:
            return [self.env.step(actions[0])[0]]
        return self.env.step(np.array(actions))[0]

    def warm_up(self):
        observations = self.reset()
        for _ in range(100):
            observations = self.step([8] * len(observations))

    def freeze(self, frozen):
        if isinstance(self.env, vec_env.VecNormalize):
            self.env.training = not frozen
        elif isinstance(self.env, batch_wrappers.NormalizeObservation):
            self.env.update_running_mean = not frozen
        elif self.is_single:
            self.env.set_wrapper_attr("update_running_mean", not frozen)
        elif isinstance(self.env, vec_env.DummyVecEnv | vec_env.SubprocVecEnv):
            self.env.env_method("set_wrapper_attr", "update_running_mean", not frozen)
        elif isinstance(self.env, gymnasium.vector.SyncVectorEnv | gymnasium.vector.AsyncVectorEnv):
            self.env.set_attr("update_running_mean", not frozen)


def level(observation):
    return np.int64(np.sum(observation, axis=-1) * 37) % 21


class Batched:
    memoryless = True

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return level(observation), None


class Distribution:
    def action_distribution(self, observations):
        return np.eye(21)[level(observations)]


class Sticky:
    last = 0

    def __call__(self, observation):
        answer = self.last
        self.last = level(observation)
        return answer


def sensitive(network):
    """Make its action the level nearest to 9.2 + 9.7 x, so that a small change in x shows."""
    levels = torch.arange(21.0)
    with torch.no_grad():
        for layer in network.modules():
            if isinstance(layer, torch.nn.Linear) and layer.out_features == 21:
                # These logits are −(level − 9.2 − 9.7 x)², but for a term that all levels share.
                layer.weight[:] = 2 * 9.7 * levels[:, None]
                layer.bias[:] = 2 * 9.2 * levels - levels**2
    return network


def model_for(case, driver):
    if case.policy == "DQN":
        algorithm = DQN
        options = {"buffer_size": 99, "learning_starts": 50}
    else:
        algorithm = MaskablePPO if case.wrapper == "masked" else PPO
        options = {"n_steps": 32, "batch_size": 32, "n_epochs": 1}
    can_train = driver.is_single or driver.is_sb3
    env = driver.env
    if not can_train:
        env = gymnasium.Env()
        env.observation_space = driver.space
        env.action_space = gymnasium.spaces.Discrete(21)
    model = algorithm("MlpPolicy", env, policy_kwargs={"net_arch": []}, seed=0, **options)
    if case.stage != "fresh" and can_train:
        driver.freeze(False)
        model.learn(64)
    sensitive(model.policy)
    if case.stage == "reloaded":
        model.save("model.zip")
        return algorithm.load("model.zip")
    return model


def policy_for(case, driver):
    """The policy, and how its user would call it on the observation of one copy."""

    def mask(copy):
        return driver.masks()[copy] if case.wrapper == "masked" else np.ones(21, bool)

    def from_occupancy(observation, copy=0):
        return 3 * driver.get("occupancy")[copy]

    if case.policy in MODELS:
        model = model_for(case, driver)

        def predict(observation, copy):
            masks = {"action_masks": mask(copy)} if isinstance(model, MaskablePPO) else {}
            action, _ = model.predict(observation, deterministic=True, **masks)
            return action[()]

        return model, predict
    if case.policy == "module":
        network = sensitive(torch.nn.Linear(driver.space.shape[0], 21))

        def best_allowed(observation, copy):
            values = network(torch.as_tensor(observation)).detach().numpy()
            return np.where(mask(copy), values, -np.inf).argmax()

        return network, best_allowed
    if case.policy == "closure":
        return from_occupancy, from_occupancy
    if case.policy == "sticky":
        sticky = Sticky()
        return sticky, lambda observation, _: sticky(observation)
    forms_of_level = {
        "function": level,
        "bound predict": Batched().predict,
        "distribution": Distribution(),
    }
    policy = forms_of_level[case.policy]
    if case.stage == "reloaded" and policy is not level:
        policy = pickle.loads(cloudpickle.dumps(policy))
    return policy, lambda observation, _: level(observation)


def outcome_of(case, driver):
    """Score the policy. If it is read, step the environment and compare every price posted."""
    policy, act = policy_for(case, driver)
    try:
        prices_read = score(policy, driver.env).prices
    except NotExactError:
        return NOT_EXACT
    except ValueError as refusal:
        if not re.search("statistics|seen no data", str(refusal)):
            raise
        return MISMATCH
    driver.freeze(True)
    observations = driver.reset()
    visited = set()
    for _ in range(150):
        occupancies = driver.get("occupancy")
        observations = driver.step([act(x, copy) for copy, x in enumerate(observations)])
        for occupancy, price in zip(occupancies, driver.get("price"), strict=True):
            if occupancy < CHANNELS:
                assert price == prices_read[occupancy], case
                visited.add(occupancy)
    assert len(visited) >= 3, case
    return READ


@pytest.mark.slow
@pytest.mark.usefixtures("short_probes")
@pytest.mark.filterwarnings("ignore:this policy takes actions that are masked out")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
@pytest.mark.parametrize("form", FORMS)
def test_the_real_environment_posts_what_was_read_unless_there_is_cause_to_refuse(form):
    sharing_an_env = defaultdict(list)
    for case in CASES:
        if case.form == form:
            sharing_an_env[case.wrapper, case.stage].append(case)

    outcomes = {}
    for (wrapper, stage), cases in sharing_an_env.items():
        with closing(build(form, wrapper)) as env:
            driver = Driver(env)
            if stage != "fresh":
                driver.warm_up()
            for case in cases:
                outcomes[case] = outcome_of(case, driver)

    assert outcomes == {case: expected_outcome(case) for case in CASES if case.form == form}
    assert set(outcomes.values()) == {READ, NOT_EXACT, MISMATCH}


def test_the_cases_cover_every_pair_of_options_that_can_occur():
    def pairs(cases):
        return {pair for case in cases for pair in itertools.combinations(case, 2)}

    def those_read(cases):
        return [case for case in cases if expected_outcome(case) == READ]

    assert pairs(CASES) == pairs(ALL_CASES)
    assert pairs(those_read(CASES)) == pairs(those_read(ALL_CASES))


def test_the_docstring_gives_the_tally_of_the_whole_product():
    tally = Counter(map(expected_outcome, ALL_CASES))
    text = " ".join(__doc__.split())
    assert f"{tally.total():,} combinations" in text
    assert f"For {tally[READ]} of them" in text
    assert f"refuse the other {tally[NOT_EXACT] + tally[MISMATCH]}" in text
