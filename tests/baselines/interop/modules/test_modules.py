"""Torch modules and jitted functions as people have them, each made to play the threshold rule."""

import re

import numba
import numpy as np
import pytest
import torch
from helpers import (
    BOX,
    CONTINUOUS,
    HIGHWAY,
    THRESHOLD_PROFIT,
    VOICE_VIDEO,
    make,
    python,
    threshold_rule,
)
from pytest import approx
from torch import nn
from torch.distributions import Categorical, Normal
from torch_policies import Module, logits

from spectrum_baselines import (
    BatchPolicy,
    NotExactError,
    all_observations,
    score,
    score_actions,
    simulate,
)

pytestmark = [
    pytest.mark.usefixtures("short_probes"),
    pytest.mark.filterwarnings("ignore:`torch.jit:DeprecationWarning"),
]

RULE = approx(THRESHOLD_PROFIT, rel=1e-6)
ONE = torch.zeros(1, 20)


class Then(nn.Module):
    """The rule's logits, and then a function of them."""

    def __init__(self, function):
        super().__init__()
        self.layer = logits()
        self.function = function

    def forward(self, seen):
        return self.function(self.layer(seen))


def with_softmax(dim=-1):
    return nn.Sequential(logits(), nn.Softmax(dim))


def frozen_logits(seen, layer=logits().requires_grad_(False)):  # noqa: B008
    return seen @ layer.weight.T + layer.bias


FORMS = {
    "plain": logits,
    "its forward": lambda: logits().forward,
    "double": lambda: logits().double(),
    "half": lambda: logits().half(),
    "bfloat16": lambda: logits().bfloat16(),
    "dropout": lambda: nn.Sequential(nn.Dropout(0.5), logits()),
    "probabilities": with_softmax,
    "half probabilities": lambda: with_softmax().half(),
    "bfloat16 probabilities": lambda: with_softmax().bfloat16(),
    "log-probabilities": lambda: Then(lambda x: x.log_softmax(1)),
    "categorical": lambda: Then(lambda x: Categorical(logits=x)),
    "traced": lambda: torch.jit.trace(logits(), ONE),
    "traced function": lambda: torch.jit.trace(frozen_logits, ONE),
    "scripted": lambda: torch.jit.script(with_softmax()),
    "frozen in half": lambda: torch.jit.freeze(torch.jit.script(logits().half().eval())),
    "exported": lambda: torch.export.export(logits(), (ONE,)),
    "exported for 32 rows": lambda: torch.export.export(logits(), (torch.zeros(32, 20),)).module(),
    "exported for one": lambda: torch.export.export(logits(), (ONE[0],)).module(),
    "compiled": lambda: torch.compile(logits()),
    "compiled function": lambda: torch.compile(frozen_logits),
    "only batches": lambda: nn.Sequential(nn.Flatten(), nn.BatchNorm1d(20, eps=1e-12), logits()),
    "only lone observations": lambda: Then(lambda x: torch.mv(torch.eye(21), x)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_module_is_the_same_policy(form):
    module = FORMS[form]()
    assert score(module, BOX).profit == RULE
    chances = with_softmax()(torch.as_tensor(all_observations(BOX)))
    expected = score_actions(chances, BOX).profit
    assert score(module, BOX, deterministic=False).profit == approx(expected, abs=0.05)
    assert abs(expected - THRESHOLD_PROFIT) > 1


@pytest.mark.parametrize(
    ("module", "form"),
    [
        (nn.Embedding.from_pretrained(logits()(torch.ones(21, 20).tril(-1))), "occupancy"),
        (Module(threshold_rule), "occupancy"),
        (Module(lambda x: logits()(torch.from_numpy(x)).argmax()), "thermometer"),
        (Then(lambda x: x.argmax(dim=1)), "thermometer"),
        (Then(lambda x: x.argmax(dim=0)), "thermometer"),
        (numba.njit(lambda busy: 13 if busy < 15 else 20), "occupancy"),
    ],
)
def test_other_inputs_and_outputs(module, form):
    assert score(module, make(observation=form)).profit == RULE


@pytest.mark.parametrize("change", [lambda m: m, lambda m: torch.jit.trace(m, ONE)])
def test_a_module_for_continuous_prices_gives_the_action(change):
    actor = nn.Linear(20, 1)
    with torch.no_grad():
        actor.weight.zero_()
        actor.bias.fill_(0.3)
        actor.weight[0, 14] = 5
    assert score(change(actor), make(CONTINUOUS, observation="thermometer")).profit == RULE
    assert actor.training


@pytest.mark.parametrize(
    ("module", "cause"),
    [
        (with_softmax(dim=0), "one answer for an observation in a batch of 1, and another"),
        (Then(torch.sigmoid), "between 0 and 1, but do not sum to 1"),
        (Then(lambda x: x.clamp(0, 1)), "in some states only"),
        (Then(lambda x: (x, x.sum())), "gives a tuple"),
        (Then(lambda x: {"logits": x}), "gives a dict"),
        (Then(lambda x: Normal(x, 1)), "gives a Normal"),
        (Then(lambda x: x.max()), r"gives float32 of shape \(\)"),
        (nn.Module(), "has no forward method"),
        (nn.Linear(7, 21), "neither alone nor in a batch .*shapes cannot be multiplied"),
        (lambda seen: np.zeros(21), "more numbers than an action"),
    ],
)
def test_what_is_in_doubt_is_refused_with_the_line_that_settles_it(module, cause):
    message = rf"(?s){cause}.*BatchPolicy\(.*output='logits'"
    with pytest.raises((TypeError, ValueError), match=message):
        score(module, BOX, deterministic=False)


class WithoutForward(nn.Module):
    def __init__(self):
        super().__init__()
        self.trunk = nn.Linear(20, 20)
        self.actor = logits()


def line_shown(module, env):
    with pytest.raises((TypeError, ValueError)) as refusal:
        score(module, env)
    (line,) = re.findall(r"BatchPolicy\(.*?output='\w+'\)", str(refusal.value))
    return line


@pytest.mark.parametrize(
    "module",
    [
        WithoutForward(),
        nn.Linear(7, 21),
        Then(lambda x: (x, x.sum())),
        Then(lambda x: torch.stack([x] * 51, -1)),
        Then(lambda x: x[0].argmax()),
        torch.export.export(Then(lambda x: (x, x.sum())), (ONE,)).module(),
    ],
)
def test_every_refusal_shows_the_same_line(module):
    line = "BatchPolicy(lambda x: module(torch.as_tensor(x, device='cpu')), output='logits')"
    assert line_shown(module, BOX) == line


def test_the_line_names_the_module_s_device():
    module = WithoutForward().to("meta")
    assert "torch.as_tensor(x, device='meta')" in line_shown(module, BOX)
    with pytest.raises(TypeError, match="device='meta'"):
        score(BatchPolicy(logits().to("meta"), "logits"), BOX)


def test_the_line_gives_no_score_until_it_has_been_adapted():
    module = Then(lambda x: (x, x.sum()))
    line = line_shown(module, BOX)
    names = {"BatchPolicy": BatchPolicy, "torch": torch, "module": module}
    with pytest.raises(TypeError, match="must return one array"):
        score(eval(line, names), BOX)
    assert score(eval(line.replace(")),", "))[0],"), names), BOX).profit == RULE


def test_a_refusal_sends_a_module_with_memory_to_simulate():
    with pytest.raises(TypeError, match=r"recurrent.*give simulate"):
        score(nn.GRU(20, 21), BOX)


@pytest.mark.parametrize("result", [lambda mean: Normal(mean, 0.3), lambda mean: (mean, mean * 0)])
def test_no_line_passes_a_greedy_policy_off_as_the_random_one(result):
    module = Then(lambda x: result(x[..., 13:14].tanh()))
    env = make(CONTINUOUS, observation="thermometer")
    assert line_shown(module, env).endswith("output='actions')")
    with pytest.raises(TypeError, match="give simulate a function that draws") as refusal:
        score(module, env, deterministic=False)
    assert "output=" not in str(refusal.value)


def test_a_function_that_fails_on_its_input_gets_a_note():
    with pytest.raises(IndexError, match=r"If it takes a batch, pass BatchPolicy"):
        score(lambda seen: seen[:, 14], BOX)
    with pytest.raises(TypeError, match=r"torch\.as_tensor"):
        score(BatchPolicy(logits(), "logits"), BOX)


def test_numpy_weights_that_are_all_nan_get_a_warning():
    weights = np.full((20, 21), np.nan)
    with pytest.warns(UserWarning, match=r"shape \(20, 21\) that holds nothing but NaN"):
        score(lambda seen: (seen @ weights).argmax(), BOX)


def test_logits_that_may_be_weights_get_a_warning():
    with pytest.warns(UserWarning, match="never negative.*BatchPolicy"):
        score(Then(torch.exp), BOX, deterministic=False)


@pytest.mark.parametrize(
    "module",
    [
        nn.Sequential(nn.BatchNorm1d(20, track_running_stats=False), logits()),
        nn.Sequential(nn.Flatten(), with_softmax(dim=0)),
        nn.Sequential(nn.Flatten(), Module(lambda x: x - x.mean(0)), logits()),
    ],
)
def test_a_module_that_mixes_the_rows_of_a_batch_is_refused(module):
    with pytest.raises(ValueError, match="other rows"):
        score(module, BOX)


def test_levels_by_types_are_not_read_as_types_by_levels():
    layer = nn.Linear(3, 42)
    flat = score(layer, VOICE_VIDEO).profit
    assert score(nn.Sequential(layer, nn.Unflatten(-1, (2, 21))), VOICE_VIDEO).profit == flat
    with pytest.raises(TypeError, match=r"logits of shape \(2, 21\)"):
        score(nn.Sequential(layer, nn.Unflatten(-1, (21, 2))), VOICE_VIDEO)


def test_many_states_are_asked_in_batches():
    torch.manual_seed(0)
    layer = nn.Linear(8, 84)
    expected = layer(torch.as_tensor(all_observations(HIGHWAY))).view(-1, 4, 21).argmax(-1)
    calls = []
    layer.register_forward_hook(lambda *_: calls.append(1))
    assert score(layer, HIGHWAY).profit == approx(score_actions(expected, HIGHWAY).profit)
    assert len(calls) < len(expected) / 20


def test_a_module_with_memory_is_simulated():
    class Remembering(Then):
        last = None

        def forward(self, seen):
            earlier = seen if self.last is None else self.last
            self.last = seen
            return self.layer(torch.cat([earlier, seen]).mean(0, keepdim=True))

    module = Remembering(None)
    with pytest.raises(NotExactError):
        score(module, BOX)
    assert not simulate(module, BOX, 4000, seed=0).compiled
    assert module.last is None


def test_a_module_that_draws_its_action_is_simulated():
    module = Then(lambda x: torch.multinomial(x.softmax(-1), 1))
    with pytest.raises(NotExactError, match="draws its actions"):
        score(module, BOX)
    exact = score(logits(), BOX, deterministic=False).profit
    low, high = simulate(module, BOX, 4000, seed=0, confidence=0.999).interval
    assert low < exact < high


def test_a_function_that_returns_a_state_is_told_of_predict():
    for state in [(np.zeros((1, 4)),) * 2, np.zeros(4), 0, {}]:
        with pytest.raises(TypeError, match=r"state to remember.*predict"):
            score(lambda busy, state=state: (13, state), make())


JAX = """
import jax, jax.numpy as jnp, pytest
from flax import nnx
from spectrum_baselines import BatchPolicy, all_observations, score, score_actions
BOX, HIGHWAY = "SpectrumPricingBox-v0", "SpectrumPricingHighway-v0"
rule = lambda seen: jnp.where(seen.sum(-1) < 15, 13, 20)
for function in (
    rule,
    jax.jit(rule),
    jax.jit(lambda seen: jnp.where(seen[:, 14] > 0, 20, 13)),
    jax.jit(lambda seen: jax.nn.one_hot(rule(seen), 21, dtype=jnp.bfloat16)),
):
    print(score(function, BOX).profit)

traces = []
def by_load(seen):
    traces.append(seen.shape)
    return jnp.where(seen[4:] < 0.7, 12, 20)
expected = score_actions(jax.vmap(by_load)(all_observations(HIGHWAY)), HIGHWAY).profit
assert score(jax.jit(by_load), HIGHWAY).profit == expected and len(traces) < 5

layer = nnx.Linear(20, 21, rngs=nnx.Rngs(0))
expected = score_actions(layer(all_observations(BOX)).argmax(-1), BOX).profit
for policy in (nnx.jit(layer), BatchPolicy(nnx.jit(layer), "logits")):
    assert score(policy, BOX).profit == expected
with pytest.raises(TypeError, match=r"lambda x: function\\(x\\), output='logits'"):
    score(jax.jit(lambda seen: (seen.sum(), layer(seen))), BOX)

weights = {"kernel": jnp.full((20, 21), jnp.nan)}
greedy = jax.jit(lambda seen: (seen @ weights["kernel"]).argmax(-1))
model = nnx.Sequential(nnx.Sequential(nnx.Linear(20, 21, rngs=nnx.Rngs(0))))
model.layers[0].layers[0].kernel[...] = weights["kernel"]
from_checkpoint = jax.device_get(weights)
restored = jax.jit(lambda seen: (seen @ from_checkpoint["kernel"]).argmax(-1))
layered = BatchPolicy(lambda seen: model(seen).argmax(-1))
for policy in (greedy, BatchPolicy(greedy), restored, layered):
    with pytest.raises(ValueError, match="NaN"):
        score(policy, BOX)
"""


@pytest.mark.slow
def test_jax():
    """In a process of its own, since JAX's threads would not survive the forks of other tests."""
    assert list(map(float, python(JAX).split())) == [RULE] * 4
