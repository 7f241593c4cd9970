import sys
from pathlib import Path

import pytest
from helpers import CONTINUOUS, PLAIN, TESTS, make
from sb3_contrib import ARS, QRDQN, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3

from spectrum_baselines import score


@pytest.mark.filterwarnings("ignore:this model was scored with no masks")
@pytest.mark.parametrize(
    "algorithm", [PPO, A2C, DQN, SAC, TD3, DDPG, TRPO, QRDQN, TQC, CrossQ, ARS, MaskablePPO]
)
def test_every_algorithm_scores_as_it_did_before_it_was_saved(answer, algorithm):
    env = make(PLAIN if algorithm in (PPO, DQN, TRPO, QRDQN, MaskablePPO) else CONTINUOUS)
    model = algorithm("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8]})
    model.exploration_rate = 0.2
    model.save("model.zip")
    loaded = algorithm.load("model.zip")
    assert answer("score", "model.zip")["profit"] == score(loaded, env).profit
    assert (
        answer("score", "model.zip", "--stochastic")["profit"] == score(loaded, env, False).profit
    )


@pytest.mark.parametrize("name", ["ppo", "dqn"])
def test_zips_with_our_policies(answer, name):
    path = TESTS / "data" / "release-0.1.0" / f"{name}.zip"
    model = {"ppo": PPO, "dqn": DQN}[name].load(path)
    assert answer("score", path)["profit"] == score(model, make(observation="thermometer")).profit


def test_code_that_only_training_needs_may_be_gone(cli, answer):
    Path("gone.py").write_text(
        "import torch\ndef falling(left): return left / 1000\nclass Bent(torch.nn.ReLU): pass"
    )
    import gone

    model = PPO("MlpPolicy", make(), learning_rate=gone.falling, clip_range=gone.falling)
    model.save("model.zip")
    PPO("MlpPolicy", make(), policy_kwargs={"activation_fn": gone.Bent}).save("bent.zip")
    Path("gone.py").unlink(), sys.modules.pop("gone")
    assert answer("score", "model.zip")["profit"] == score(model, make()).profit
    assert "needs the module gone" in cli("score", "bent.zip")[2]


@pytest.mark.slow
def test_a_recurrent_model_is_simulated(answer):
    options = {"lstm_hidden_size": 4, "net_arch": []}
    # One good price in a small cell loses little, and steadily, so the simulation is soon precise.
    env = make(channels=4, primary_rate=1, penalty=20)
    model = RecurrentPPO("MlpLstmPolicy", env, policy_kwargs=options, seed=0)
    model.policy.action_net.bias.data[15] = 30  # at 99, denormal chances slow it down
    model.save("model.zip")
    scored = answer("score", "model.zip", "--channels", 4, "--primary-rate", 1, "--penalty", 20)
    assert not scored["exact"]
    assert scored["score"] == pytest.approx(score(7.5, env).score, abs=0.003)
