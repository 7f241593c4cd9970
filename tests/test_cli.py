import csv
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import CONTINUOUS, REFERENCE, make, strict_json
from PIL import Image
from pytest import approx
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from spectrum_baselines import score

QUICK = ("train", "rvi-q", "--steps", "1e5")


@pytest.fixture
def answer(cli):
    def run(*arguments):
        status, out, errors = cli(*arguments, "--json")
        assert status == 0, errors
        return strict_json(out)

    return run


def test_solve(cli, answer):
    expected = REFERENCE["cells"][9]
    solved = answer("solve", "--primary-rate", 5, "--service-rate", 0.5)
    assert solved["optimal"]["prices"] == approx(expected["optimal_prices"])
    assert solved["threshold"]["threshold"] == expected["threshold"]["threshold"]
    assert solved["static"]["profit"] == approx(expected["static_profit"])
    assert answer("solve", "--primary-rate", 18)["optimal"]["score"] is None
    assert "13.1449" in cli("solve")[1]
    assert "mean-load" in cli("solve", "--scenario", "day-night")[1]
    assert len(cli("solve", "--scenario", "large")[1].splitlines()) < 45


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
    assert scored["profit"] == score(scored["prices"], make(cell=cell)).profit
    assert answer("score", "run", "--penalty", 0)["profit"] > scored["profit"]
    assert cli("report", "run")[0] == 0


def test_csv_repairs_are_announced_and_advice_names_flags(cli):
    Path("d.csv").write_text("price,rate\n0,9\n2,10\n6,2\n")
    assert "--fit monotone" in cli("solve", "--demand-csv", "d.csv")[2]
    status, _, errors = cli(
        "solve", "--demand-csv", "d.csv", "--fit", "monotone", "--choke-price", 9
    )
    assert status == 0
    assert errors.startswith("note: d.csv: the monotone fit moved")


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


def test_the_demo_reaches_its_score_and_draws_its_picture(cli, answer):
    status, out, errors = cli("demo", "--out", "demo")
    assert status == 0
    assert all(word in out for word in ("ppo", "optimal", "threshold", "static", "prices.png"))
    assert "3,000,000/3,000,000 steps" in errors
    assert answer("score", "demo")["score"] >= 0.95
    assert not answer("score", "demo", "--stochastic")["deterministic"]
    with Image.open("demo/prices.png") as picture:
        assert picture.width > 600


def test_settings_and_a_hidden_phase_reach_the_agent(cli, answer):
    trained = answer(
        "train",
        "a2c",
        "--scenario",
        "day-night",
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


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve --channels 0", "channels must be"),
        ("solve --channels 2.5", "not an integer"),
        ("solve --penalty nan", "penalty must be"),
        ("solve --scenario nowhere", "allowed: paper"),
        ("solve --scenario gone.toml", "gone.toml: No such file"),
        ("solve --scenario gaussian --slope 2", "linear demand"),
        ("solve --fit monotone", "goes with --demand-csv"),
        ("solve --chanels 3", "--channels"),
        ("train pop", "did you mean 'ppo'"),
        ("train rvi-q --set epsilon", "KEY=VALUE"),
        ("train rvi-q --set epsilon=many", "epsilon must be"),
        ("train rvi-q --out /dev/null/run", "/dev/null/run: Not a directory"),
        ("train rvi-q --steps 0", "steps must be"),
        ("train ppo --set batch_size=1", "batch_size"),
        ("train no.such:Agent", "cannot load the agent"),
        ("train posterior-sampling --scenario day-night", "does not support"),
        ("score missing", "does not exist"),
        ("score .", "not a run folder"),
        ("report .", "holds no results"),
        ("compare rvi-q --out x --seeds 0", "--seeds must be"),
        ("compare rvi-q --out x --set dqn.gamma=1", "unknown agent label"),
    ],
)
def test_errors_are_one_line_and_leave_nothing(cli, line, cause):
    status, out, errors = cli(*line.split(), "--json")
    assert (status > 0, out, errors.count("\n")) == (True, "", 1)
    assert errors.startswith("error: ")
    assert cause in errors
    assert not [path for path in Path().rglob("*") if path.is_file()]


def test_without_the_extras_the_rest_works_and_errors_name_the_install():
    def run(line):
        code = (
            "import sys; sys.modules.update(stable_baselines3=None, torch=None, distributed=None)\n"
            "from spectrum_lab.cli import main; main()"
        )
        return subprocess.run(
            [sys.executable, "-c", code, *line.split()], capture_output=True, text=True
        )

    assert run("train rvi-q --steps 1000 --out run").returncode == run("score run").returncode == 0
    assert 'pip install "spectrum-env[sb3]"' in run("demo").stderr
    assert (
        'pip install "spectrum-env[cluster]"'
        in run("compare rvi-q --out x --scheduler 127.0.0.1:1").stderr
    )


def test_paper_marks_exactly_the_four_differences(answer):
    results = answer("paper", "--out", "paper")
    marked = [
        (row["printed"], round(row["computed"], 3))
        for name in ("table-1", "table-2")
        for row in results[name]
        if row["differs"]
    ]
    assert marked == [(25.6, 25.917), (98.6, 131.926), (3.8, 3.647), (188.6, 188.837)]
    assert [row["computed"] > 0 for row in results["table-2"] if "ratio" in row["quantity"]] == [
        True
    ] * 4
    prices = [row["price"] for row in results["figure-2"] if row["primary_rate"] == 12]
    assert prices == approx(REFERENCE["cells"][2]["optimal_prices"], abs=1.1e-6)
    for name, place in (("figure-3", 1), ("figure-4", 6)):
        with open(f"paper/{name}.csv") as file:
            row = next(row for row in csv.DictReader(file) if float(row["primary_rate"]) == 10)
        assert float(row["static"]) == approx(REFERENCE["cells"][place]["static_profit"], rel=1e-9)
    assert {path.stem for path in Path("paper").glob("*.png")} == set(results)
