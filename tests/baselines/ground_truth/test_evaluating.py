"""How `evaluate` meets a user's policy and wrappers, and what it refuses."""

import pickle
import tracemalloc

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from helpers import make, threshold_rule
from pytest import approx
from scipy.special import softmax

from spectrum_baselines import BatchPolicy, NotExactError, all_observations, evaluate, score
from spectrum_baselines.ground_truth import evaluating
from spectrum_baselines.policies import views

pytestmark = pytest.mark.usefixtures("short_probes")
LOGITS = np.random.default_rng(0).normal(size=(21, 21))
VOICE_VIDEO = "SpectrumPricingVoiceVideo-v0"


def table(logits):
    return BatchPolicy(lambda busy: logits[busy], "logits")


def uniform(*shape):
    return BatchPolicy(lambda seen: np.zeros((len(seen), *shape)), "logits")


def test_columns_are_the_policy_s_own_actions_under_a_wrapper():
    few = [20, 13, 4]
    env = wrappers.TransformAction(
        make(), lambda action: few[action - 1], spaces.Discrete(3, start=1)
    )
    wrapped = evaluate(table(LOGITS[:, few]), env, deterministic=False)
    only_those = np.where(np.isin(np.arange(21), few), LOGITS, -np.inf)
    plain = evaluate(table(only_those), make(), deterministic=False)
    assert wrapped.advantages == approx(plain.advantages[:, few])
    assert wrapped.logit_gradient == approx(plain.logit_gradient[:, few])


def test_a_masked_action_has_an_advantage_and_no_gradient():
    class Masked(gymnasium.Wrapper):
        def action_masks(self):
            return np.arange(21) >= 10

    truth = evaluate(table(LOGITS), Masked(make()), deterministic=False)
    assert truth.advantages[:20].all()
    assert not truth.logit_gradient[:, :10].any()
    assert truth.logit_gradient[:20, 10:].all()


def test_an_object_that_is_asked_state_by_state_gets_the_same_gradient():
    class Mine:
        def action_distribution(self, observations):
            return softmax(LOGITS[observations], axis=-1)

    ours = evaluate(Mine(), make(), deterministic=False)
    assert ours.logit_gradient == approx(evaluate(table(LOGITS), make(), False).logit_gradient)


def test_a_chunk_of_states_may_have_no_room(monkeypatch):
    expected = evaluate(table(LOGITS), make(), deterministic=False).logit_gradient
    monkeypatch.setattr(views, "CHUNK_ENTRIES", 20 * 21)
    assert evaluate(table(LOGITS), make(), deterministic=False).logit_gradient == approx(expected)


def test_an_sb3_model_under_normalisation_is_told_whose_rewards_these_are():
    import torch
    from stable_baselines3 import A2C
    from stable_baselines3.common.vec_env import VecNormalize

    from spectrum_agents.sb3 import SpectrumVecEnv

    env = VecNormalize(SpectrumVecEnv(n_envs=8, observation="fraction"))
    model = A2C("MlpPolicy", env, seed=0).learn(400)
    with pytest.warns(UserWarning, match="not in those that VecNormalize gives"):
        truth = evaluate(model, env, deterministic=False)
    assert truth.average_reward == score(model, env, deterministic=False).average_reward
    distribution = model.policy.get_distribution(torch.tensor(all_observations(env)))
    probabilities = distribution.distribution.probs.detach().numpy()
    expected = truth.stationary[:, np.newaxis] * probabilities * truth.advantages
    assert truth.logit_gradient == approx(expected, rel=1e-5)

    with pytest.raises(ValueError, match="VecNormalize may change the observations"):
        truth.rows_of(env.reset())
    assert list(truth.rows_of(env.get_original_obs(), unwrapped=True)) == env.get_attr("occupancy")
    env.norm_reward = False
    after_reset = evaluate(model, env, deterministic=False)  # a warning would be an error

    # In a plain environment, the model brings its own statistics along.
    env.norm_reward = True
    for policy in (model, model.predict):
        with pytest.warns(UserWarning, match="model.get_env|VecNormalize gives") as warned:
            plain = evaluate(policy, make(observation="fraction"), deterministic=False)
        assert len(warned) == 2
        assert plain.values == approx(after_reset.values)

    only_rewards = VecNormalize(SpectrumVecEnv(n_envs=8), norm_obs=False, norm_reward=False)
    observations = only_rewards.reset()
    assert list(evaluate(5.0, only_rewards).rows_of(observations)) == list(observations)


def test_a_reward_wrapper_gets_a_warning():
    with pytest.warns(UserWarning, match="not in those that TransformReward gives"):
        truth = evaluate(threshold_rule, wrappers.TransformReward(make(), lambda paid: paid / 100))
    assert truth.values == approx(evaluate(threshold_rule, make()).values)


@pytest.mark.parametrize("form", ["occupancy", "fraction", "thermometer"])
@pytest.mark.parametrize("name", ["day-night", "voice-video"])
def test_rows_are_those_of_all_observations(name, form):
    env = make(scenario=name, observation=form)
    truth = evaluate(6.0, env)
    observations = all_observations(env)
    assert truth.rows_of(observations[np.newaxis]).tolist() == [list(range(len(truth.values)))]
    assert truth.rows_of(observations[7]) == 7


def test_rows_of_takes_the_floats_of_a_rollout_buffer():
    assert evaluate(5.0, make()).rows_of(np.float32([[3], [20]])).tolist() == [[3], [20]]
    network = evaluate(5.0, make(scenario="voice-video"))
    assert network.rows_of([1.0, 0.0]) == network.rows_of([1, 0]) == 11


@pytest.mark.parametrize(
    ("options", "observations"),
    [
        ({}, 21),
        ({}, -1),
        ({}, [3, 3.5]),
        ({}, np.nan),
        ({"observation": "thermometer"}, np.eye(20)),
        ({"observation": "thermometer"}, np.zeros(19)),
        ({"observation": "fraction"}, [[1 / 30]]),
        ({"observation": "fraction", "scenario": "day-night"}, [0.5, 0, 0, 0]),
        ({"observation": "fraction", "scenario": "voice-video"}, [0.5, 0.1, 0]),
        ({"scenario": "voice-video"}, [60, 1]),
    ],
)
def test_an_observation_that_no_state_shows_has_no_row(options, observations):
    with pytest.raises(ValueError, match="belong to no state"):
        evaluate(5.0, make(**options)).rows_of(observations)


def test_later_training_does_not_change_an_evaluation():
    logits = LOGITS.copy()
    truth = evaluate(table(logits), make(), deterministic=False)
    logits[:] = 0
    expected = evaluate(table(LOGITS), make(), deterministic=False).logit_gradient
    assert pickle.loads(pickle.dumps(truth)).logit_gradient == approx(expected)
    with pytest.raises(ValueError, match="read-only"):
        truth.advantages[0] = 0


def test_a_large_task_s_policy_is_read_again_and_must_not_have_changed(monkeypatch):
    expected = evaluate(table(LOGITS), make(), deterministic=False)
    monkeypatch.setattr(evaluating, "MOST_KEPT_PROBABILITIES", 0)
    logits = LOGITS.copy()
    in_time, too_late = (evaluate(table(logits), make(), deterministic=False) for _ in range(2))
    assert in_time.logit_gradient == approx(expected.logit_gradient)
    logits[3, 3] += 1e-3
    assert too_late.advantages == approx(expected.advantages)
    with pytest.raises(ValueError, match="has changed since it was evaluated"):
        _ = too_late.logit_gradient


def test_values_need_no_array_over_the_price_levels(monkeypatch):
    monkeypatch.setattr(evaluating, "MOST_KEPT_PROBABILITIES", 0)
    monkeypatch.setattr(views, "CHUNK_ENTRIES", 100_000)
    env = make(channels=2000, price_levels=2000)
    evaluate(5.0, env).values.sum()  # loads the compiled code
    tracemalloc.start()
    truth = evaluate(uniform(2000), env, deterministic=False)
    assert truth.values.shape == (2001,)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < truth.advantages.nbytes / 2


def test_continuous_actions_have_values_and_costs_but_no_list_of_advantages():
    truth = evaluate(lambda busy: np.array([0.3]), "SpectrumPricingContinuous-v0", discount=0.9)
    on_grid = evaluate(6.5, make(), discount=0.9)
    assert truth.values == approx(on_grid.values, rel=1e-6)
    assert truth.opportunity_costs == approx([*(-0.9 * np.diff(truth.values)), 0])
    for name in ("advantages", "logit_gradient"):
        with pytest.raises(ValueError, match=f"{name} cannot be given: the actions are Box"):
            getattr(truth, name)


def test_advantages_that_cannot_be_listed_are_refused(monkeypatch):
    env = gymnasium.make(VOICE_VIDEO)
    swapped = wrappers.TransformAction(env, lambda action: action[::-1], env.action_space)
    truth = evaluate(lambda _: np.array([20, 13]), swapped)
    assert truth.values == approx(evaluate([6.5, 100], env).values)
    with pytest.raises(ValueError, match="TransformAction may not let one type's price change"):
        _ = truth.advantages
    monkeypatch.setattr(evaluating, "MAX_ADVANTAGES", 10_000)
    with pytest.raises(ValueError, match="14,322 entries, and the limit is 10,000"):
        _ = evaluate(5.0, env).advantages


@pytest.mark.parametrize(
    ("policy", "options", "cause"),
    [
        (table(LOGITS), {}, "deterministic=False"),
        (threshold_rule, {"deterministic": False}, "gives logits or probabilities"),
        (table(LOGITS), {"deterministic": False, "discount": 0.9}, "without a discount"),
    ],
)
def test_a_gradient_that_is_not_defined_is_refused(policy, options, cause):
    truth = evaluate(policy, make(), **options)
    with pytest.raises(ValueError, match=cause):
        _ = truth.logit_gradient


class Recurrent:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full(np.shape(observation), 13), "memory"


@pytest.mark.parametrize(
    ("policy", "env", "cause"),
    [
        (Recurrent(), make, "it has memory"),
        (lambda _: np.random.default_rng().integers(21), make, "draws its actions"),
        (5.0, lambda: wrappers.FrameStackObservation(make(), 2), "FrameStackObservation"),
        (5.0, lambda: "SpectrumPricingHiddenLoad-v0", "hidden=False"),
    ],
)
def test_a_policy_that_may_have_memory_has_no_values(policy, env, cause):
    with pytest.raises(NotExactError, match=f"has no exact values: .*{cause}"):
        evaluate(policy, env())


@pytest.mark.parametrize("discount", [1, 1.5, -0.1, float("nan"), "0.9", True])
def test_bad_discounts(discount):
    with pytest.raises(ValueError, match="discount must be"):
        evaluate(5.0, make(), discount=discount)


def test_it_prints_its_discount_in_full():
    assert "0.9999999" in repr(evaluate(5.0, make(), discount=0.9999999))
