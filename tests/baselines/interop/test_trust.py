"""Only a library's own classes are taken at their word, and only weights that are numbers."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import BOX, THRESHOLD_PROFIT, make, threshold_rule
from pytest import approx
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from spectrum_agents import make_agent
from spectrum_baselines import BatchPolicy, NotExactError, score, simulate

pytestmark = pytest.mark.usefixtures("short_probes")

SOURCE = """
import gymnasium, numpy as np

def sticky(self, seen, *_, deterministic=True):
    actions = []
    for busy in np.ravel(seen):
        self.closed = busy >= 17 or (getattr(self, "closed", False) and busy > 6)
        actions.append(20 if self.closed else 12)
    return np.reshape(actions, np.shape(seen)), None

class Sticky:
    predict = sticky

class Monitor(gymnasium.Wrapper):
    def step(self, action):
        return self.env.step(0)
"""


@pytest.fixture
def users_module():
    names = []

    def write(name):
        Path(f"{name}.py").write_text(SOURCE)
        importlib.invalidate_caches()
        names.append(name)
        return importlib.import_module(name)

    yield write
    for name in names:
        del sys.modules[name]


@pytest.mark.parametrize("name", ["spectrum_policy", "gymnasium_extras", "stable_baselines3_mine"])
def test_the_name_of_a_file_earns_no_trust(users_module, name):
    module = users_module(name)
    with pytest.raises(NotExactError, match="memory"):
        score(module.Sticky(), make())
    with pytest.raises(NotExactError, match="Monitor"):
        score(threshold_rule, module.Monitor(make()))


def test_nor_does_a_borrowed_module_name_or_a_patched_class(users_module, monkeypatch):
    module = users_module("mine")
    module.Sticky.__module__ = "stable_baselines3.ppo.ppo"
    monkeypatch.setattr(DQN, "predict", module.sticky)
    for policy in (module.Sticky(), DQN("MlpPolicy", make(), buffer_size=1)):
        with pytest.raises(NotExactError, match="memory"):
            score(policy, make())


def test_the_users_code_under_a_library_s_predict_is_probed(users_module):
    sticky = users_module("mine").sticky
    ours = make_agent("rvi-q").learn(make(), 10)

    class Subclass(type(ours)):
        def _act(self, states, deterministic):
            return sticky(self, states)[0]

    class Remembering(FlattenExtractor):
        last = 0

        def forward(self, seen):
            earlier, self.last = self.last, seen[-1]
            return 100 * (seen - earlier)

    options = {"features_extractor_class": Remembering}
    model = PPO("MlpPolicy", make(BOX), policy_kwargs=options, seed=0)
    for policy, env in ((Subclass().learn(make(), 10), make()), (model, BOX)):
        with pytest.raises(NotExactError, match="memory"):
            score(policy, env)


SIGNATURES = [
    lambda self, seen, state, episode_start, deterministic: (threshold_rule(seen), None),
    lambda self, seen, *, deterministic, state, episode_start: (threshold_rule(seen), None),
    lambda self, seen, deterministic=True, state=None, episode_start=None: (
        threshold_rule(seen),
        state,
    ),
    lambda self, seen, memory, start, deterministic: (threshold_rule(seen), None),
    lambda self, seen, deterministic: (threshold_rule(seen), None),
]


@pytest.mark.parametrize("predict", SIGNATURES)
def test_predict_is_called_as_it_is_spelled(predict):
    policy = type("Agent", (), {"predict": predict})()
    assert score(policy, make()).profit == approx(THRESHOLD_PROFIT)


@pytest.mark.parametrize(
    "predict", [lambda self, x: x, lambda self, x, deterministic: np.array(13)]
)
def test_another_library_s_predict_is_shown_the_line_to_use(predict):
    with pytest.raises(TypeError, match=r"BatchPolicy\(model.predict"):
        score(type("Agent", (), {"predict": predict})(), make())


def test_weights_of_nan_get_an_error_however_they_are_held():
    model = DQN("MlpPolicy", make(BOX), buffer_size=1)
    network = model.q_net.q_net
    with torch.no_grad():
        network[0].weight[3, 3] = torch.nan
    agent = make_agent("rvi-q").learn(make(BOX), 10)
    agent._arrays()["advantages"][0, 0] = np.nan

    def greedy(seen):
        return network(torch.as_tensor(seen)).argmax(-1)

    for policy in (model, model.policy, network, greedy, BatchPolicy(greedy), agent):
        for measure in (score, simulate):
            with pytest.raises(ValueError, match=r"no score.*NaN"):
                measure(policy, BOX)


@pytest.mark.filterwarnings("ignore:`torch.jit:DeprecationWarning")
def test_nan_in_running_statistics_gets_an_error_even_once_frozen():
    class Greedy(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.normaliser = torch.nn.BatchNorm1d(20)

        def forward(self, seen):
            return self.normaliser(seen).argmax(-1)

    module = Greedy().eval()
    module.normaliser.running_var[2] = torch.nan
    with pytest.raises(ValueError, match=r"Greedy\.normaliser\.running_var holds NaN"):
        score(module, BOX)
    with pytest.raises(ValueError, match="NaN"):
        score(torch.jit.freeze(torch.jit.trace(module, torch.zeros(2, 20))), BOX)


def test_statistics_of_nan_get_an_error():
    env = VecNormalize(DummyVecEnv([lambda: make(BOX)]))
    model = DQN("MlpPolicy", env, buffer_size=1)
    env.obs_rms.mean[0] = np.nan
    for given in (env, BOX):
        with pytest.raises(ValueError, match="VecNormalize hold NaN"):
            score(model, given)
