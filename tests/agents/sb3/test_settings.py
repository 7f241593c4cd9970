"""Every setting reaches the algorithm, and what trains can be saved and opened."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import CONTINUOUS, PLAIN, make
from stable_baselines3 import DQN, PPO

from spectrum_agents import load_agent, make_agent
from spectrum_agents.sb3 import SmoothActorCritic, SmoothDQN
from spectrum_baselines import score

SMALL = {"n_envs": 4, "batch_size": 32}
REPLAY = SMALL | {"buffer_size": 400, "learning_starts": 32}


@pytest.mark.parametrize(
    ("name", "settings", "took_effect"),
    [
        ("dqn", {"n_steps": 5}, lambda model: model.replay_buffer.n_steps == 5),
        ("sac", {"n_steps": 3}, lambda model: model.replay_buffer.n_steps == 3),
        ("dqn", {"train_freq": (4, "step")}, lambda model: model.train_freq.frequency == 4),
        ("dqn", {"net_arch": np.array([7])}, lambda model: model.q_net.net_arch == [7]),
        (
            "ppo",
            {
                "policy_kwargs": {
                    "activation_fn": torch.nn.ELU,
                    "optimizer_class": "torch.optim.SGD",
                }
            },
            lambda model: (
                (model.policy.activation_fn, type(model.policy.optimizer))
                == (torch.nn.ELU, torch.optim.SGD)
            ),
        ),
        ("ppo", {"tensorboard_log": Path("logs")}, lambda model: Path("logs").exists()),
    ],
)
def test_settings_take_effect_and_survive_saving(name, settings, took_effect):
    env = make(CONTINUOUS if name == "sac" else PLAIN)
    agent = make_agent(name, **(SMALL if name == "ppo" else REPLAY), **settings).learn(env, 128)
    agent.model.logger.close()
    agent.save("agent.npz")
    loaded = load_agent("agent.npz")
    assert took_effect(agent.model)
    assert took_effect(loaded.model)
    assert score(loaded, env, False).profit == score(agent, env, False).profit


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("dqn", {"train_freq": (1, "episode")}, "never ends"),
        ("ppo", {"net_arch": [4], "policy_kwargs": {"net_arch": [8]}}, "once"),
        ("ppo", {"policy_kwargs": {"activation_fn": "os.system"}}, "unknown activation_fn"),
        ("ppo", {"sde_sample_freq": 4}, "without use_sde"),
        ("ppo", {"price_terms": 3}, "price levels"),
    ],
)
def test_settings_that_would_do_nothing_are_refused(name, settings, message):
    with pytest.raises(ValueError, match=message):
        make_agent(name, **settings).learn(make(CONTINUOUS), 1)


def test_a_setting_that_cannot_be_stored_is_reported_before_training():
    agent = make_agent("ppo", clip_range=lambda left: 0.2 * left, **SMALL)
    with pytest.raises(UserWarning, match="cannot be saved: clip_range"):
        agent.learn(make(), 128)
    assert agent.steps == 0


@pytest.mark.parametrize(("algorithm", "policy"), [(PPO, SmoothActorCritic), (DQN, SmoothDQN)])
@pytest.mark.usefixtures("short_probes")
def test_our_policies_open_however_they_were_saved(algorithm, policy):
    env = make(observation="thermometer")
    model = algorithm(policy, env, policy_kwargs={"price_terms": 3, "net_arch": [6]}, seed=0)
    model.save("model.zip")
    model.policy.save("policy.pth")
    torch.save(model.policy, "whole.pt")
    opened = [
        algorithm.load("model.zip").policy,
        policy.load("policy.pth"),
        torch.load("whole.pt", weights_only=False),
        pickle.loads(pickle.dumps(model.policy)),
        copy.deepcopy(model.policy),
    ]
    if algorithm is DQN:
        model.q_net.save("q.pth")
        opened.append(type(model.q_net).load("q.pth"))
    for each in opened:
        for greedy in (True, False):
            assert score(each, env, greedy).profit == score(model.policy, env, greedy).profit
