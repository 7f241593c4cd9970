"""Which runs a comparison reuses, and which it does again."""

import csv
import errno
import sys
from pathlib import Path

import oracles
import pytest
from helpers import REFERENCE, SAMPLE_AGENTS, results, stamps, strict_json
from pytest import approx

from spectrum_env import Cell
from spectrum_lab import benchmark, compare, load_comparison

pytestmark = pytest.mark.usefixtures("no_drawing")


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "no_figures")
def test_changed_settings_cells_or_code_never_reuse_results(cli):
    line = ["compare", "mine:Wanderer", "--seeds", 1, "--out", "out"]
    steps = ["--steps", 20]
    changes = [[], ["--steps", 21], ["--set", "gate=x"], ["--penalty", 9], ["--price-levels", 22]]
    for count, change in enumerate(changes, 1):
        assert cli(*line, *change, *([] if "--steps" in change else steps))[0] == 0
        assert len(stamps("out")) == count
    line += steps
    before = stamps("out")
    assert (cli(*line)[0], stamps("out")) == (0, before)
    Path("mine.py").write_text(SAMPLE_AGENTS.replace("14, 20", "3, 4"))
    cli(*line)
    assert load_comparison("out").median_results("paper")["mine:Wanderer"].prices[0] == 1.5


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "no_figures")
def test_a_damaged_run_is_set_aside_and_redone_but_other_folders_are_left_alone(cli):
    line = ["compare", "rvi-q", "--seeds", 1, "--steps", 20, "--out"]
    cli(*line, "out")
    expected, (path,) = results("out"), stamps("out")
    path.write_text("{")
    assert "damaged" in load_comparison("out").missing[0].error
    assert (cli(*line, "out")[0], results("out")) == (0, expected)
    assert [path.read_text() for path in Path("out/set-aside").glob("*/run.json")] == ["{"]
    assert "holds other files" in cli(*line, ".")[2]


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "no_figures")
def test_an_agent_with_memory_is_simulated_and_says_so():
    comparison = benchmark(["mine:Remembering"], "paper", seeds=1, steps=100, out="out")
    (line,) = (line for line in comparison.leaderboard if not line.is_baseline)
    assert (line.note, line.steps) == ("simulated", 100)
    assert "mine:Remembering on paper: simulated" in Path("out/summary.md").read_text("utf-8")
    # Twice the precision of a simulation, which is 0.003 of the optimum.
    assert line.profit == approx(oracles.profit(Cell(), [8.5] * 20), abs=0.08)


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "no_figures")
def test_two_different_agents_never_share_a_run():
    import mine

    def prices(agents):
        comparison = compare(agents, seeds=1, steps=1, out="out", workers=1, progress=False)
        return {k: v.prices[15] for k, v in comparison.median_results("paper").items()}

    assert prices({"a": mine.agent_with(15), "b": mine.agent_with(16)}) == {"a": 10, "b": 6.5}
    before = stamps("out")
    assert (prices({"a": mine.agent_with(15)}), stamps("out")) == ({"a": 10}, before)
    mine.Fixed.action = 3
    assert prices([mine.Fixed]) == {"Fixed": 1.5}
    mine.Fixed.action = 4
    assert prices([mine.Fixed]) == {"Fixed": 2}


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "no_figures")
@pytest.mark.with_torch
def test_sb3s_classes_need_no_adapter(answer):
    agents = ["sb3_contrib:TRPO", "off=stable_baselines3:SAC"]  # PPO runs in docs/frameworks.md
    settings = ["sb3_contrib:TRPO.n_steps=64", "n_envs=4"]
    line = [word for setting in settings for word in ("--set", setting)]
    board = answer("compare", *agents, *line, "--seeds", 1, "--steps", 120, "--checkpoints", 4)
    steps = {row["agent"]: row["steps"] for row in board["leaderboard"] if not row["is_baseline"]}
    assert steps == {"sb3_contrib:TRPO": 256, "off": 120}
    runs = list(Path(board["report"]).parent.glob("runs/*"))
    assert len(runs) == 2
    for path in runs:
        stored = strict_json((path / "run.json").read_text())["result"]["profit"]
        assert (
            answer("score", path / "agent.zip")["profit"]
            == stored
            == answer("score", path)["profit"]
        )


@pytest.mark.slow
def test_a_vector_environment_with_progress_and_a_folder_of_its_own(cli):
    line = ("compare", "mine:Batched", "--seeds", 1, "--steps", 50_000, "--checkpoints", 9)
    status, _, errors = cli(*line)
    assert (status, errors.count("/50,000 steps") >= 2) == (0, True)
    assert "1 run was reused" in cli(*line)[2]
    (folder,) = Path("runs").iterdir()
    (run,) = load_comparison(folder).runs["paper"]["mine:Batched"]
    assert (len(run.curve), run.final.steps) == (9, 50_000)
    assert run.final.cumulative_regret * 40 / 50_000 == pytest.approx(run.final.regret, rel=0.25)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("posterior-sampling --scenario paper --scenario day-night", "on day-night: "),
        ("stable_baselines3:DQN --price-levels any", "DQN refuses"),
        ("stable_baselines3:PPO --set gama=1", "did you mean 'gamma'"),
        ("sb3_contrib:MaskablePPO", "masks"),
    ],
)
def test_what_cannot_run_is_refused_once_and_at_once(cli, line, cause):
    status, _, errors = cli("compare", *line.split())
    assert (status, errors.count(cause), Path("runs").exists()) == (1, 1, False)


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "no_drawing")
def test_a_sweep_is_a_column_and_a_picture(answer, no_drawing):
    line = ("compare", "mine:Fixed", "--seeds", 1, "--sweep", "primary_rate=5,12", "--out", "out")
    optima = [row for row in answer(*line)["leaderboard"] if row["agent"] == "optimal"]
    assert [(row["primary_rate"], row["profit"]) for row in optima] == [
        (rate, pytest.approx(REFERENCE["cells"][index]["optimal_profit_21_prices"]))
        for rate, index in ((5, 0), (12, 2))
    ]
    assert len(results("out")) == 4
    for content in results("out").values():
        rows = csv.DictReader(content.decode().splitlines())
        assert {row["primary_rate"] for row in rows} == {"5", "12"}
    assert Path("out/figures/1-paper-sweep.png").exists()
    sweep = no_drawing[0]
    sweep.draw_without_rendering()
    drawn = {each.get_label(): each.get_xydata().tolist() for each in sweep.axes[0].lines}
    assert drawn["optimal"] == [[row["primary_rate"], row["profit"]] for row in optima]
    assert drawn["mine:Fixed"] == [[5, 0], [12, 0]]  # it rejects every call
    assert "paper, primary_rate=12  optimal" in repr(load_comparison("out"))


@pytest.mark.usefixtures("no_workers", "no_figures")
def test_reuse_is_stated_in_every_result_and_fresh_trains_again(cli, answer):
    line = ("benchmark", "rvi-q", "--task", "paper", "--seeds", 2, "--steps", 20, "--out", "out")
    assert answer(*line)["reused"] == 0
    before = stamps("out")
    _, printed, _ = cli(*line)
    stored = load_comparison("out")
    for text in (
        printed,
        repr(stored),
        stored._repr_html_(),
        Path("out/report.html").read_text("utf-8"),
    ):
        assert "2 runs were reused; --fresh (fresh=True in Python)" in text
    assert (answer(*line)["reused"], stamps("out")) == (2, before)
    assert answer(*line, "--fresh")["reused"] == 0
    assert stamps("out").keys() == before.keys()
    assert not stamps("out").items() & before.items()
    assert len(list(Path("out/set-aside").glob("*-replaced/run.json"))) == 2


@pytest.mark.usefixtures("no_workers")
def test_without_a_report_the_scores_are_the_same_and_no_earlier_report_is_left(answer):
    line = ("benchmark", "bid-price", "--seeds", 1, "--steps", 2000, "--out", "out")
    line += ("--task", "day-night", "--task", "voice-video", "--checkpoints", 2)
    reported = answer(*line)
    Path("out/runs.csv").write_text("my own table")
    plain = answer(*line, "--no-report")
    assert (plain["report"], plain["suite"]) == (None, reported["suite"])
    left = {path.name for path in Path("out").glob("[!.]*.*")}
    assert left == {"comparison.json", "baselines.json", "runs.csv"}
    assert list(Path("out/figures").iterdir()) == []


@pytest.mark.skipif(sys.platform == "win32", reason="it has no flock")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP])
@pytest.mark.usefixtures("no_workers")
def test_a_disk_without_locks_gets_a_warning_and_its_results(monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr("fcntl.flock", refuse)
    for reused in (0, 1):
        with pytest.warns(UserWarning, match="has no locks"):
            found = compare("rvi-q", seeds=1, steps=20, out="out", report=False)
        assert (found.missing, found.reused) == ([], reused)
