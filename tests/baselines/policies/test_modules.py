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


@pytest.mark.parametrize(
    ("module", "cause"),
    [
        (WithoutForward(), "has no forward method"),
        (Then(lambda x: torch.stack([x] * 51, -1)), "gives float32"),
        (nn.Linear(7, 21), "neither alone nor in a batch"),
    ],
)
def test_steps_that_the_module_does_not_take_itself_are_not_guessed(module, cause):
    with pytest.raises(TypeError, match=f"{cause}.*Write a function logits_of") as refusal:
        score(module, BOX)
    assert "lambda x: module" not in str(refusal.value)


def test_a_module_that_may_take_back_a_memory_is_sent_to_simulate_first():
    with pytest.raises(TypeError, match=r"recurrent.*give simulate.*BatchPolicy\("):
        score(nn.GRU(20, 21), BOX)
    with pytest.raises(TypeError) as refusal:
        score(Then(lambda x: (x, x.sum())), BOX)
    assert "memory" not in str(refusal.value)


def first_line_shown(module, env, deterministic=True):
    return lines_shown(module, env, deterministic)[0]


def lines_shown(module, env, deterministic=True):
    with pytest.raises((TypeError, ValueError)) as refusal:
        score(module, env, deterministic=deterministic)
    lines = re.findall(r"BatchPolicy\(.*?output='\w+'\)", str(refusal.value))
    names = {"BatchPolicy": BatchPolicy, "torch": torch, "module": module}
    return [eval(line, names) for line in lines]


def test_the_line_for_a_module_that_was_exported_for_one_row():
    module = torch.export.export(Then(lambda x: (x, x.sum())), (ONE,)).module()
    assert score(first_line_shown(module, BOX), BOX).profit == RULE


def test_a_module_whose_forms_disagree_gets_a_line_for_each():
    module = Then(lambda x: x[0].argmax())
    with pytest.raises(ValueError, match="one answer for an observation"):
        score(module, BOX, deterministic=False)
    for_single, for_batches = lines_shown(module, BOX)
    assert score(for_batches, BOX).profit == RULE
    assert score(for_single, BOX).profit != RULE


@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.parametrize(
    "module",
    [
        Then(lambda x: (x, x.sum())),
        Then(lambda x: (x.sum(-1, keepdim=True), x)),
        Then(lambda x: (x.softmax(-1), x.sum(-1))),
        Then(lambda x: (x.argmax(-1), x)),
        Then(lambda x: (Categorical(logits=x), x.sum(-1))),
        Then(lambda x: {"value": x.sum(-1), "pi": [None, x.softmax(-1)]}),
        Then(lambda x: (x, x.sum())).bfloat16(),
        Then(lambda x: (torch.mv(torch.eye(21), x), x.sum())),
        with_softmax(dim=0),
        Then(lambda x: (x.view(1, 21), x.sum())),
    ],
)
def test_the_line_that_is_shown_gives_the_right_score(module, deterministic):
    chances = with_softmax()(torch.as_tensor(all_observations(BOX)))
    expected = RULE if deterministic else approx(score_actions(chances, BOX).profit, abs=0.05)
    policy = first_line_shown(module, BOX, deterministic)
    assert score(policy, BOX, deterministic=deterministic).profit == expected


@pytest.mark.parametrize(
    "heads",
    [
        lambda x: x.split(21, -1),
        lambda x: (x.sum(-1), x),
        lambda x: ([Categorical(logits=head) for head in x.split(21, -1)], x.sum(-1)),
    ],
)
def test_the_line_for_a_network_takes_every_head(heads):
    torch.manual_seed(0)
    module = Then(heads)
    module.layer = nn.Linear(3, 42)
    chances = module.layer(torch.as_tensor(all_observations(VOICE_VIDEO))).view(-1, 2, 21)
    expected = score_actions(chances.softmax(-1), VOICE_VIDEO).profit
    policy = first_line_shown(module, VOICE_VIDEO, deterministic=False)
    assert score(policy, VOICE_VIDEO, deterministic=False).profit == approx(expected)


@pytest.mark.parametrize("result", [lambda mean: Normal(mean, 0.3), lambda mean: (mean, mean * 0)])
def test_no_line_passes_a_greedy_policy_off_as_the_random_one(result):
    module = Then(lambda x: result(x[..., 13:14].tanh()))
    env = make(CONTINUOUS, observation="thermometer")
    means = logits()(torch.as_tensor(all_observations(env)))[:, 13:14].tanh()
    assert score(first_line_shown(module, env), env).profit == score_actions(means, env).profit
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
with pytest.raises(TypeError, match=r"vmap\\(function\\)\\(x\\)\\[1\\], output='logits'"):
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
