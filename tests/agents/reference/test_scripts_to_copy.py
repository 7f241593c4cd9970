"""What holds for the reference scripts, as files to copy and as agents of the commands."""

import ast
import pickle
import shutil
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from helpers import BOX, CONTINUOUS, PLAIN, make
from pytest import approx

from spectrum_agents import ScriptRun, make_agent, reference
from spectrum_agents.registry import SCRIPTS
from spectrum_baselines import score
from spectrum_env import Cell, LinearDemand
from spectrum_env.origins import OUR_PACKAGES
from spectrum_lab import benchmark
from spectrum_lab.results.suite import DEFAULT_SUITE

DEEP_SCRIPTS = ("apo", "rvi-sac")
ON_GYMNASIUM = [name for name in SCRIPTS if name != "pqn"]  # whose tests are in in_jax/


@pytest.fixture(params=ON_GYMNASIUM)
def script(request):
    return import_module(SCRIPTS[request.param])


@pytest.fixture(params=DEEP_SCRIPTS)
def deep_script(request):
    return import_module(SCRIPTS[request.param])


def settings_for(script, **wanted):
    """Those of the wanted settings that it has."""
    return {name: value for name, value in wanted.items() if hasattr(script.Settings, name)}


@pytest.mark.parametrize("module", SCRIPTS.values())
def test_it_imports_only_public_names(module):
    tree = ast.parse(Path(import_module(module).__file__).read_text("utf-8"))
    ours = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("spectrum") for alias in node.names)
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            if node.module.startswith("spectrum"):
                ours += [(node.module, alias.name) for alias in node.names]
    assert ours
    for package, name in ours:
        assert package in (*OUR_PACKAGES, "spectrum_env.jax")
        assert name in import_module(package).__all__


@pytest.mark.parametrize("task", DEFAULT_SUITE.tasks)
def test_it_takes_each_task_with_only_observations_rewards_and_spaces(script, task, monkeypatch):
    spec = make(scenario=task, observation="fraction").spec
    envs = gymnasium.make_vec(spec, 2, max_episode_steps=-1)
    actions = []
    is_shallow = not hasattr(script, "torch")

    def step(action):
        assert envs.action_space.contains(action)
        actions.append(action)
        return *envs.step(action)[:4], None

    blind = SimpleNamespace(
        action_space=envs.action_space,
        single_action_space=envs.single_action_space,
        single_observation_space=envs.single_observation_space,
        reset=lambda seed: (envs.reset(seed=seed)[0], None),
        step=step,
    )
    monkeypatch.setattr(gymnasium, "make_vec", lambda *arguments, **options: blind)
    settings = settings_for(script, n_envs=2, batch_size=32)
    policy = script.train(ScriptRun("blind", steps=401 if is_shallow else 81, settings=settings))
    assert len(actions) == (200 if is_shallow else 40)
    observations, _ = envs.reset(seed=0)
    answers = np.asarray(policy.function(observations).tolist())
    assert answers.shape == (actions[0].shape if is_shallow else (2, actions[0][0].size, 21))
    assert is_shallow or np.abs(answers).max() > 0
    assert script.load_policy(".").function(observations).tolist() == answers.tolist()


def test_the_seed_alone_decides_the_result(script):
    def answers(seed):
        policy = script.train(ScriptRun(make(observation="fraction").spec, seed, steps=2000))
        return policy.function(np.linspace(0, 1, 21, dtype=np.float32)[:, np.newaxis]).tolist()

    assert answers(1) == answers(1)
    assert answers(1) != answers(2)


@pytest.mark.parametrize("steps", [1, 2, 300])
def test_very_few_steps_still_give_a_policy(script, steps):
    assert np.isfinite(score(script.train(ScriptRun(BOX, steps=steps)), BOX).profit)


@pytest.mark.slow
def test_it_learns_to_sell_and_to_fear_the_penalty(script):
    """With no penalty the optimum earns 5.7, and with one of 100 its prices would lose 25."""

    def learned(penalty):
        env = make(cell=Cell(2, 1, penalty, LinearDemand(10, 0.5)), observation="fraction")
        settings = settings_for(script, n_envs=64, batch_size=256, learning_rate=0.01)
        return script.train(ScriptRun(env.spec, steps=30_000, settings=settings)), env

    bold, free = learned(penalty=0)
    careful, costly = learned(penalty=100)
    assert score(bold, free).profit > 5
    assert score(careful, costly).profit > score(bold, costly).profit + 20


@pytest.mark.parametrize(
    ("env_id", "need"), [(CONTINUOUS, "grid of prices"), (PLAIN, "Box observations")]
)
def test_it_declines_spaces_that_it_cannot_use(deep_script, env_id, need):
    with pytest.raises(NotImplementedError, match=need):
        deep_script.train(ScriptRun(env_id))


def test_it_does_not_load_another_script_s_actor_as_its_own(deep_script):
    scripts = (import_module(SCRIPTS[name]) for name in DEEP_SCRIPTS)
    other = next(script for script in scripts if script is not deep_script)
    other.train(ScriptRun(BOX, steps=2, settings={"learning_rate": np.float64(0.001)}))
    with pytest.raises(ValueError, match=f"was saved by {other.METHOD}"):
        deep_script.load_policy(".")


def test_only_the_deep_scripts_need_pytorch(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    for module in SCRIPTS.values():
        monkeypatch.delitem(sys.modules, module, raising=False)
        monkeypatch.delattr(reference, module.rpartition(".")[2], raising=False)
    assert "apo needs PyTorch; install it" in cli("train", "apo")[2]
    assert import_module(SCRIPTS["event-model"]).train(ScriptRun(BOX, steps=10)).output == "actions"


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "no_figures")
@pytest.mark.parametrize("name", ON_GYMNASIUM)
@pytest.mark.with_torch
def test_a_copy_scores_as_the_name_does_and_the_run_can_be_scored_again(name, cli, answer):
    script = import_module(SCRIPTS[name])
    shutil.copy(script.__file__, "my_copy.py")
    settings = {label: settings_for(script, hidden=8, refit_growth=3) for label in ("ours", "copy")}
    agents = {"ours": name, "copy": "my_copy.py:train"}
    result = benchmark(
        agents, "voice-video", 1, steps=50_000, settings=settings, checkpoints=2, out="out"
    )
    (ours,), (copy,) = result.runs["voice-video"].values()
    assert ours.final.profit == copy.final.profit
    assert len(ours.curve) <= 3 < len(copy.curve)
    assert ours.caveats == copy.caveats == []
    assert [row.track for row in result.suite.agents] == ["general", None]
    assert (ours.spec.agent, ours.spec.settings["n_envs"]) == (name, 256)

    folder = Path("out", "runs", ours.spec.folder_name)
    assert answer("score", folder)["profit"] == approx(ours.final.profit)
    if name in DEEP_SCRIPTS:
        assert answer("score", folder, "--stochastic")["profit"] != approx(ours.final.profit)
    assert "was trained with" in cli("score", folder, "--scenario", "paper")[2]
    (folder / script.ACTOR_FILE).write_bytes(b"cut short")
    assert f"{script.ACTOR_FILE} is damaged" in cli("score", folder)[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train rvisac", "did you mean 'rvi-sac'"),
        ("train apo --set gae_lamda=0.9", "did you mean 'gae_lambda'"),
        ("train apo --set gae_lambda=2", "gae_lambda must be a number from 0 to 1"),
        ("train apo --set scale_by_state=no", "must be true or false"),
        ("benchmark rvi-sac --set batch_size=0.5", "batch_size must be a positive integer"),
        ("train event-model --set exploration=2", "exploration must be at most 1"),
        ("train event-model --set smoothing=-1", "smoothing must be a positive number"),
        ("train pqn --set degree=0", "degree must be a positive integer"),
        ("compare rvi-sac --price-levels any", "needs a price grid"),
    ],
)
def test_mistakes_are_refused_before_any_run(cli, line, message):
    status, _, errors = cli(*line.split())
    assert (status, message in errors, Path("runs").exists()) == (1, True, False)


def test_make_agent_says_how_to_run_a_script():
    with pytest.raises(ValueError, match=r"reference\.rvi_sac\.train"):
        make_agent("rvi-sac")


def test_a_run_made_by_hand_ignores_checkpoints_in_any_process():
    run = ScriptRun(BOX, folder="new/folder")
    copy = pickle.loads(pickle.dumps(run))
    assert copy == run
    assert copy.checkpoint("no policy") is None
    assert run.folder.is_dir()
    with pytest.raises(ValueError, match="steps must be"):
        ScriptRun(BOX, steps=0)
