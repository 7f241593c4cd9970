import itertools

import gymnasium
import numpy as np
import oracles
import pytest
import torch
from helpers import BOX, CONTINUOUS, HIDDEN_LOAD, HIGHWAY, THRESHOLD_PROFIT, VOICE_VIDEO, make
from pytest import approx
from sb3_contrib.common.wrappers import ActionMasker
from scipy.special import softmax

from spectrum_baselines import (
    BatchPolicy,
    LearningCurve,
    NotExactError,
    all_observations,
    score,
    score_actions,
    simulate,
)
from spectrum_env import Cell


def rule(seen):
    return np.where(seen.sum(axis=1) < 15, 13, 20)


def rule_logits(seen):
    return 4.0 * np.eye(21)[rule(seen)]


def as_tensor(function, dtype):
    return lambda seen: torch.tensor(function(seen), dtype=dtype)


def rule_probabilities(seen):
    return softmax(rule_logits(seen), axis=-1)


POLICIES = {
    "actions": BatchPolicy(rule),
    "a list": BatchPolicy(lambda seen: rule(seen).tolist()),
    "a column": BatchPolicy(lambda seen: rule(seen)[:, None]),
    "logits": BatchPolicy(rule_logits, "logits"),
    "one type's logits": BatchPolicy(lambda seen: rule_logits(seen)[:, None], "logits"),
    "logits that rule out": BatchPolicy(
        lambda seen: np.where(rule_logits(seen), 0, -np.inf), "logits"
    ),
    "half": BatchPolicy(as_tensor(rule_probabilities, torch.half), "probabilities"),
    "bfloat16": BatchPolicy(as_tensor(rule_probabilities, torch.bfloat16), "probabilities"),
}


@pytest.mark.parametrize("name", POLICIES)
def test_every_form_of_output_gives_the_rule_s_profit(name):
    assert score(POLICIES[name], BOX).profit == approx(THRESHOLD_PROFIT)


@pytest.mark.parametrize("env_id", [BOX, VOICE_VIDEO])
def test_logits_are_read_as_declared_even_if_they_look_like_probabilities(env_id):
    env = make(env_id)
    shape = (*env.action_space.shape, 21)
    weights = np.random.default_rng(0).normal(size=(*env.observation_space.shape, *shape))

    def values(seen):
        return softmax(np.tensordot(seen, weights, 1), axis=-1)

    rows = values(all_observations(env))
    for output, chances in (("logits", softmax(rows, axis=-1)), ("probabilities", rows)):
        policy = BatchPolicy(values, output)
        assert score(policy, env, False).profit == approx(score_actions(chances, env).profit)
        assert score(policy, env).profit == approx(score_actions(rows.argmax(-1), env).profit)


@pytest.mark.parametrize(("env_id", "most_calls"), [(BOX, 4), (HIDDEN_LOAD, 4), (HIGHWAY, 5)])
def test_it_is_asked_in_a_few_numpy_batches_without_gradients(env_id, most_calls):
    env = gymnasium.wrappers.NumpyToTorch(make(env_id)) if env_id == BOX else make(env_id)
    calls = []

    def function(seen):
        calls.append((type(seen), seen.ndim, torch.is_grad_enabled()))
        return np.full((len(seen), *env.action_space.shape), 20)

    assert score(BatchPolicy(function), env).profit == 0
    assert calls == [(np.ndarray, 2, False)] * most_calls


def test_it_takes_wrappers_masks_continuous_prices_and_curves():
    space = gymnasium.spaces.Dict(seen=make(BOX).observation_space)
    in_dict = gymnasium.wrappers.TransformObservation(make(BOX), lambda x: {"seen": x}, space)
    by_key = BatchPolicy(lambda seen: rule(seen["seen"]))
    assert score(by_key, in_dict).profit == approx(THRESHOLD_PROFIT)

    masked = ActionMasker(make(BOX), lambda env: np.arange(21) > 16)
    lowest_allowed = BatchPolicy(lambda seen: np.tile(-np.arange(21), (len(seen), 1)), "logits")
    assert score(lowest_allowed, masked).profit == approx(oracles.profit(Cell(), [8.5] * 20))

    continuous = BatchPolicy(lambda busy: np.where(busy < 15, 0.3, 1.0))
    assert score(continuous, CONTINUOUS).profit == approx(THRESHOLD_PROFIT)

    curve = LearningCurve(BOX)
    curve.checkpoint(POLICIES["logits"].predict, 5)
    assert curve.points[0].profit == approx(THRESHOLD_PROFIT)


@pytest.mark.slow
def test_under_a_frame_stack_it_is_simulated_in_batches():
    stacked = gymnasium.wrappers.FrameStackObservation(make(BOX), 2)
    latest = BatchPolicy(lambda frames: rule_logits(frames[:, -1]), "logits")
    estimate = simulate(latest, stacked, 50_000, seed=0)
    assert not estimate.compiled
    assert estimate.profit == approx(THRESHOLD_PROFIT, abs=0.05)


def sampling():
    return lambda seen: np.where(np.random.default_rng().random(len(seen)) < 0.01, 0, rule(seen))


def counting():
    calls = itertools.count()
    return lambda seen: rule(seen) - next(calls) % 2


def remembering():
    last = [None]

    def function(seen):
        before = last[0] if np.shape(last[0]) == seen.shape else seen
        last[0] = seen
        return rule((seen + before) / 2)

    return function


def centring():
    return lambda seen: np.where(seen.sum(axis=1) < seen.sum(axis=1).mean(), 13, 20)


@pytest.mark.parametrize("function", [sampling, counting, remembering, centring])
def test_answers_that_change_are_refused(function):
    with pytest.raises(NotExactError, match="different answers"):
        score(BatchPolicy(function()), BOX)


@pytest.mark.parametrize(
    ("policy", "env_id", "message"),
    [
        (BatchPolicy(rule_logits), BOX, r"shape \(21,\); got shape \(21, 21\).*'logits'"),
        (BatchPolicy(rule, "logits"), BOX, r"shape \(21, 21\); got shape \(21,\)"),
        (BatchPolicy(rule_logits, "probabilities"), BOX, "pass output='logits'"),
        (BatchPolicy(lambda seen: rule_logits(seen) * np.nan, "logits"), BOX, "NaN"),
        (BatchPolicy(lambda seen: (rule(seen), rule(seen))), BOX, "one array"),
        (BatchPolicy(lambda seen: rule(seen) / 2), BOX, "must be an integer"),
        (BatchPolicy(lambda seen: np.zeros((len(seen), 21, 2)), "logits"), VOICE_VIDEO, "2, 21"),
        (BatchPolicy(lambda seen: np.zeros(len(seen), int)), VOICE_VIDEO, "a price for each type"),
        (BatchPolicy(rule_logits, "logits"), CONTINUOUS, "output='actions'"),
    ],
)
def test_an_output_that_does_not_fit_is_refused(policy, env_id, message):
    with pytest.raises((TypeError, ValueError), match=message):
        score(policy, env_id)


def test_predict_draws_from_the_distribution():
    np.random.seed(0)  # noqa: NPY002
    seen = np.zeros((20_000, 20))
    drawn, _ = POLICIES["logits"].predict(seen, deterministic=False)
    assert np.mean(drawn == 13) == approx(rule_probabilities(seen)[0, 13], abs=0.01)
    assert set(POLICIES["logits"].predict(seen)[0]) == {13}


def masked_below_16(values):
    return np.ma.masked_array(values, np.broadcast_to(np.arange(21) < 16, values.shape))


def as_masked_tensor(values):
    return torch.masked.masked_tensor(torch.tensor(values.data), torch.tensor(~values.mask))


@pytest.mark.filterwarnings("ignore:The PyTorch API of MaskedTensors")
@pytest.mark.parametrize("form", [lambda values: values, list, as_masked_tensor])
@pytest.mark.parametrize("output", ["logits", "probabilities"])
def test_a_masked_action_is_never_taken(form, output):
    row = {"logits": -50 * np.arange(21.0), "probabilities": 1.0 * (np.arange(21) <= 16)}[output]
    policy = BatchPolicy(lambda seen: form(masked_below_16(np.tile(row, (len(seen), 1)))), output)
    for deterministic in (True, False):
        found = score(policy, make(), deterministic=deterministic)
        assert found.profit == approx(oracles.profit(Cell(), [8.0] * 20))


def test_masked_actions_and_prices_are_refused():
    actions = np.ma.masked_array(np.full(21, 13), np.arange(21) >= 15)
    for policy in (
        BatchPolicy(lambda busy: actions[busy]),
        lambda busy: actions[busy],
        actions / 2,
    ):
        with pytest.raises(ValueError, match="masked"):
            score(policy, make())


@pytest.mark.parametrize(
    ("env_id", "distribution"),
    [
        (CONTINUOUS, lambda rows: torch.distributions.Normal(torch.zeros(rows, 1), 0.3)),
        (CONTINUOUS, lambda rows: (np.zeros((rows, 1)), np.ones((rows, 1)))),
        (BOX, lambda rows: torch.distributions.Categorical(logits=torch.zeros(rows, 21))),
    ],
)
def test_a_distribution_of_another_form_is_refused_with_advice_that_works(env_id, distribution):
    env = make(env_id)

    class Drawing:
        def predict(self, seen, state=None, episode_start=None, deterministic=True):
            shape = (*np.shape(seen)[:-1], *env.action_space.shape)
            return np.ones(shape, env.action_space.dtype), None

        def action_distribution(self, seen):
            return distribution(len(seen))

    with pytest.raises(ValueError, match="action_distribution must return a row of probabilities"):
        score(Drawing(), env, deterministic=False)
    del Drawing.action_distribution
    assert np.isfinite(simulate(Drawing(), env, 4_000, deterministic=False).profit)
