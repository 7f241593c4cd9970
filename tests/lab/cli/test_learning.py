import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import CONTINUOUS, SMALL_CHANGING_LOAD, make
from PIL import Image
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from spectrum_baselines import score

QUICK = ("train", "rvi-q", "--steps", "1e5")


@pytest.mark.usefixtures("no_drawing")
def test_a_run_scores_the_same_after_its_files_are_gone(cli, answer):
    Path("site").mkdir()
    Path("site/d.csv").write_text("price,rate\n0,9\n2,10\n6,2\n")
    Path("site/c.toml").write_text(
        "channels = 15\n[demand]\ncsv = 'd.csv'\nfit = 'monotone'\nchoke_price = 9"
    )
    with pytest.warns(UserWarning, match="monotone fit"):
        cell = make(scenario="site/c.toml").unwrapped.cell
    trained = answer(*QUICK, "--scenario", "site/c.toml", "--out", "run")
    shutil.rmtree("site")
    scored = answer("score", "run")
    assert scored == {key: trained[key] for key in scored}
    assert answer("score", "run/agent.npz") == scored
    assert scored["profit"] == score(scored["prices"], make(cell=cell)).profit
    unpunished = score(scored["prices"], make(cell=replace(cell, penalty=0))).profit
    assert answer("score", "run", "--penalty", 0)["profit"] == unpunished > scored["profit"]
    assert cli("report", "run")[0] == 0


@pytest.mark.usefixtures("no_drawing")
def test_a_run_is_never_overwritten_silently(cli, answer):
    first = answer(*QUICK, "--out", "run")
    Path("run/notes.txt").write_text("mine")
    status, _, errors = cli(*QUICK, "--seed", 1, "--out", "run")
    assert (status, "--overwrite" in errors) == (1, True)
    assert answer("score", "run")["profit"] == first["profit"]
    second = answer(*QUICK, "--seed", 1, "--out", "run", "--overwrite")
    assert answer("score", "run")["profit"] == second["profit"] != first["profit"]
    assert Path("run/notes.txt").read_text() == "mine"
    assert cli(*QUICK, "--out", ".", "--overwrite")[0] == 1
    assert answer(*QUICK)["out"] != answer(*QUICK)["out"]


@pytest.mark.slow
def test_the_demo_trains_ppo_and_draws_its_picture(cli, answer, brief_ppo):
    """benchmarks/examples.py checks the score that it reaches when it trains in full."""
    status, out, errors = cli("demo", "--out", "demo")
    assert (status, brief_ppo) == (0, [pytest.approx(3_000_000, abs=256 * 32)])
    assert all(word in out for word in ("ppo", "optimal", "threshold", "static", "prices.png"))
    assert "3,000,000/3,000,000 steps" in errors
    assert f"{answer('score', 'demo')['score']:.4f}" in out.replace("−", "-")
    assert not answer("score", "demo", "--stochastic")["deterministic"]
    with Image.open("demo/prices.png") as picture:
        assert picture.width > 600


@pytest.mark.usefixtures("no_drawing")
def test_settings_and_a_hidden_phase_reach_the_agent(cli, answer):
    Path("small.toml").write_text(SMALL_CHANGING_LOAD)
    trained = answer(
        "train",
        "a2c",
        "--scenario",
        "small.toml",
        "--hide-phase",
        "--steps",
        64,
        "--out",
        "run",
        "--set",
        "n_envs=4",
        "--set",
        "net_arch=[8]",
        "--set",
        "observation=fraction",
        "--set",
        "verbose=1",
        "--set",
        'policy_kwargs={"ortho_init": false}',
    )
    assert (trained["steps"], trained["optimum_is_upper_bound"]) == (64, True)
    assert "upper bound" in cli("score", "run")[1]


@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN, SAC])
def test_plain_sb3_files_are_scored(cli, answer, algorithm):
    arguments = {"observation": "thermometer", "scenario": "busy"}
    env = make(CONTINUOUS, **arguments) if algorithm is SAC else make(price_levels=9, **arguments)
    env = VecNormalize(DummyVecEnv([lambda: env]))
    model = algorithm(
        "MlpPolicy", env, seed=0, **{"n_steps": 64} if algorithm is PPO else {}
    ).learn(64)
    model.save("model.zip")
    env.save("vecnormalize.pkl")
    scored = answer(
        "score", "model.zip", "--scenario", "busy", "--vecnormalize", "vecnormalize.pkl"
    )
    assert scored["profit"] == score(model, env).profit
    assert "--vecnormalize" in cli("score", "model.zip")[2]
    assert "--channels" in cli("score", "model.zip", "--channels", 7)[2]


@pytest.mark.slow
@pytest.mark.usefixtures("no_drawing")
def test_a_hidden_load_is_shown_beside_its_ceiling(cli, answer):
    blind = ["optimal", "ceiling", "filter", "memoryless", "mean-load"]
    solved = answer("solve", "--scenario", "hidden-load", "--price-levels", 21, "--csv", "a.csv")
    assert list(solved) == blind
    trained = answer(
        "train", "phase-filter", "--scenario", "hidden-load", "--steps", "1e5", "--out", "run"
    )
    low, high = trained["score_interval"]
    assert solved["memoryless"]["score"] < low < high < solved["ceiling"]["score"] + 0.003
    assert list(trained["baselines"]) == blind
    assert answer("score", "run")["score"] == trained["score"]
    assert "without memory scores 0.959." in cli("score", "run")[1]


@pytest.mark.usefixtures("no_drawing")
def test_baselines_that_see_a_hidden_phase_are_only_in_the_json(cli, answer):
    Path("small.toml").write_text(SMALL_CHANGING_LOAD)
    line = "train", "rvi-q", "--scenario", "small.toml", "--hide-phase", "--steps", 100
    printed = cli(*line)[1]
    assert ("memoryless" in printed, "threshold" in printed) == (True, False)
    assert answer(*line)["baselines"]["threshold"]["note"] == "sees the phase"  # a released key
