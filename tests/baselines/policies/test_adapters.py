"""Every kind of policy, each made to play the same threshold rule."""

import numpy as np
import pytest
import torch
from gymnasium import make_vec, spaces, wrappers
from helpers import CONTINUOUS, PLAIN, THRESHOLD_PROFIT, VOICE_VIDEO, make, threshold_rule
from pytest import approx
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from torch import nn
from torch_policies import Module, logits

from spectrum_baselines import all_observations, score, score_actions, simulate

pytestmark = pytest.mark.usefixtures("short_probes")

RULE = approx(THRESHOLD_PROFIT, rel=1e-6)
PROBABILITIES = np.eye(21)[[threshold_rule(n) for n in range(21)]]


def masked():
    return ActionMasker(make(), lambda env: PROBABILITIES[env.unwrapped.occupancy] > 0)


def test_logits_and_probabilities_are_the_same_stochastic_policy():
    env = make(observation="thermometer")
    probabilities = logits()(torch.as_tensor(all_observations(env))).softmax(-1)
    expected = approx(score_actions(probabilities, env).profit, rel=1e-5)
    assert expected != RULE
    assert score(logits(), env, deterministic=False).profit == expected
    assert score(nn.Sequential(logits(), nn.Softmax(-1)), env, False).profit == expected


def test_other_outputs_point_to_score_actions():
    with pytest.raises(TypeError, match="score_actions"):
        score(Module(lambda x: (logits()(x), x.sum())), make(observation="thermometer"))


@pytest.mark.parametrize("is_batch", [False, True])
def test_numpy_to_torch(is_batch):
    env = wrappers.NumpyToTorch(make(observation="thermometer"))
    if is_batch:
        env = wrappers.vector.NumpyToTorch(make_vec(PLAIN, 3, observation="thermometer"))
    network = logits()
    assert score(network, env).profit == RULE
    assert score(lambda x: network(x).argmax(), env).profit == RULE
    assert score_actions(network(all_observations(env)).argmax(-1), env).profit == RULE


@pytest.mark.parametrize("deterministic", [True, False])
def test_masks(deterministic):
    env = masked()
    model = MaskablePPO("MlpPolicy", env, seed=0)
    for policy in (model, model.predict, model.policy, nn.Embedding(21, 21)):
        assert score(policy, env, deterministic).profit == RULE
    with pytest.raises(ValueError, match="trains with action masks"):
        score(model, make())
    model.save("model.zip")
    with pytest.warns(UserWarning, match="no masks"):
        score(MaskablePPO.load("model.zip"), make())


@pytest.mark.slow
def test_masks_reach_a_policy_that_is_simulated():
    class Remembering:
        def predict(self, x, state=None, episode_start=None, deterministic=True, action_masks=None):
            return action_masks.argmax(), 1

    low, high = simulate(Remembering(), masked(), 50_000, seed=0, confidence=0.999).interval
    assert 5 < low < THRESHOLD_PROFIT < high


def test_a_distribution_alone_and_a_function_that_returns_predicts_pair():
    class Distribution:
        def action_distribution(self, occupancies):
            return 0.6 * PROBABILITIES[occupancies] + 0.4 / 21

    assert score(Distribution(), make()).profit == RULE
    expected = score_actions(0.6 * PROBABILITIES + 0.4 / 21, make()).profit
    assert score(Distribution(), make(), False).profit == expected
    assert score(lambda n: (threshold_rule(n), None), make()).profit == RULE


@pytest.mark.slow
def test_a_promise_of_no_memory_does_not_hide_what_else_a_policy_does():
    env = make()

    class Peeking:
        memoryless = True

        def predict(self, busy, state=None, episode_start=None, deterministic=True):
            if deterministic:
                return np.full(np.shape(busy), threshold_rule(env.unwrapped.occupancy)), None
            return np.random.randint(0, 21, np.shape(busy)), None  # noqa: NPY002

    assert score(Peeking(), env).profit == RULE
    first, again = (simulate(Peeking(), env, 40_000, seed=0, deterministic=False) for _ in "ab")
    assert first == again
    assert (first.deterministic, first.compiled) == (False, False)
    uniform = score_actions(np.full((21, 21), 1 / 21), env)
    assert first.score == approx(uniform.score, abs=4 * first.standard_error / 13)


def test_masks_pass_through_kwargs_and_a_policy_that_breaks_them_gets_a_warning():
    env = masked()
    model = MaskablePPO("MlpPolicy", env, seed=0)

    class Forwarding:
        def predict(self, observation, *arguments, **options):
            return model.predict(observation, *arguments, **options)

    assert score(Forwarding(), env).profit == RULE
    with pytest.warns(UserWarning, match="masked out"):
        score(lambda n: model.predict(n, deterministic=True), env)


@pytest.mark.parametrize(
    "output", [lambda x: (x, x), lambda x: {"mean": x}, lambda x: torch.distributions.Normal(x, 1)]
)
def test_no_part_of_a_continuous_modules_output_is_guessed_to_be_the_action(output):
    network = nn.Sequential(nn.Linear(1, 1), Module(output))
    with pytest.raises(TypeError, match="score_actions"):
        score(network, make(CONTINUOUS, observation="fraction"))


def test_prices_given_as_continuous_actions_get_a_warning():
    with pytest.warns(UserWarning, match="meant as prices"):
        assert score(lambda n: 6.5 if n < 15 else 10, make(CONTINUOUS)).profit == 0


def test_warnings_point_at_the_users_line():
    unmasked = MaskablePPO("MlpPolicy", make(), seed=0)
    unmasked.env = None
    with pytest.warns(UserWarning, match="as prices|masked out|no masks") as caught:  # noqa: PT031
        score(lambda n: 6.5, make(CONTINUOUS))
        score_actions([6.5] * 21, make(CONTINUOUS))
        score([13] * 20, make())
        score(lambda n: 0, masked())
        score(unmasked, make())
    assert [warning.filename for warning in caught] == [__file__] * 5


@pytest.mark.parametrize(("action", "is_broken"), [([3, 1], False), ([0, 1], True), ([3, 0], True)])
def test_masks_among_unequal_numbers_of_choices(action, is_broken, recwarn):
    env = make(VOICE_VIDEO, price_levels=5)
    env = wrappers.TransformAction(env, lambda a: np.add(a, [0, 2]), spaces.MultiDiscrete([5, 3]))
    env = ActionMasker(env, lambda _: np.array([0, 0, 0, 1, 0, 0, 1, 0], bool))
    score(lambda seen: np.array(action), env)
    assert ["masked out" in str(warning.message) for warning in recwarn] == [True] * is_broken
