import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import HIDDEN_LOAD, TESTS, make, stamps, strict_json
from pytest import approx
from recording_formats import PLAN

from spectrum_agents import load_agent
from spectrum_baselines import score, simulate
from spectrum_env import scenario
from spectrum_lab import load_comparison

pytestmark = pytest.mark.usefixtures("no_drawing")
DATA = TESTS / "data"
FORMAT_4 = DATA / "format-4"
REPORTS = sorted(DATA.glob("format-*/*-report.json"))


def assert_holds(found, recorded, intervals_may_widen=False):
    """All that was recorded is there, to within rounding. More keys may have been added."""
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            is_of_means = "mean_score" in recorded or "difference" in recorded
            is_over_seeds = len(recorded.get("scores", ())) > 1 or is_of_means
            if key == "interval" and value and is_over_seeds and intervals_may_widen:
                # Relative, since a hidden load's ceiling varies that much between processors.
                rounding = 1e-6 * max(1, abs(value[0]))
                assert found[key][0] - rounding < value[0] <= value[1] < found[key][1] + rounding
            else:
                assert_holds(found[key], value, intervals_may_widen)
    elif isinstance(recorded, list):
        for pair in zip(found, recorded, strict=True):
            assert_holds(*pair, intervals_may_widen)
    else:
        assert found == (approx(recorded, rel=1e-4) if isinstance(recorded, float) else recorded)


def recorded_report(path):
    report = json.loads(path.read_text())
    (report.get("suite") or {}).pop("published", None)  # ours, and no part of the folder
    return report


@pytest.mark.slow
@pytest.mark.parametrize("path", REPORTS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_stored_results_give_the_report_that_they_gave(answer, path):
    name = path.name.removesuffix("-report.json")
    shutil.copytree(path.with_name(name), name)
    # The intervals over seeds of format 3's release were too narrow, and have been corrected. So
    # have those of format 4's release for a mean score with a task near 0.
    was_too_narrow = path.parent.name == "format-3" or path == FORMAT_4 / "benchmark-report.json"
    assert_holds(answer("report", name), recorded_report(path), was_too_narrow)


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder",
    [
        "format-3/network",
        "format-3/hidden-load",
        "format-4/network",
        "format-4/hidden-load",
        "format-4/limit",
    ],
)
def test_stored_agents_earn_what_they_earned(folder):
    folder = DATA / folder
    comparison = load_comparison(folder)
    assert comparison.cells == {folder.name: scenario(folder.with_suffix(".toml"))}
    assert list(comparison.runs[folder.name]) == comparison.agents
    for (run,) in comparison.runs[folder.name].values():
        agent = load_agent(folder / "runs" / run.spec.folder_name / "agent.npz")
        env = run.spec.make_env()
        measured = score(agent, env) if run.result else simulate(agent, env, seed=run.spec.seed)
        assert measured.profit == approx(run.final.profit, rel=1e-4)
        assert measured.limit_charge == approx(run.limit_charge, rel=1e-4)


@pytest.mark.parametrize(("name", "count"), [("script", 2), ("apo", 2), ("rvi-sac", 1)])
def test_runs_of_scripts_stored_in_format_4_are_scored_as_they_were(answer, name, count):
    paths = list(stamps(FORMAT_4 / name))
    assert len(paths) == count
    for path in paths:
        stored = json.loads(path.read_text())["result"]
        scored = answer("score", path.parent)
        assert_holds(scored, {key: stored[key] for key in ("score", "profit", "prices")})


def test_results_stored_in_format_4_join_as_they_did(answer):
    for name in ("script", "apo"):
        shutil.copytree(FORMAT_4 / name, name)
    joined = answer("report", "script", "apo", "--out", "joined")
    assert_holds(joined, recorded_report(FORMAT_4 / "joined-report.json"))


@pytest.fixture
def stored_plan():
    shutil.copy(FORMAT_4 / "calls.csv", ".")
    return shutil.copytree(FORMAT_4 / "plan", Path("plan"))


def test_a_stored_plan_s_prices_and_cells_give_the_figures_that_they_gave(answer, stored_plan):
    recorded = json.loads((stored_plan / "check.json").read_text())
    checked = answer(*PLAN.split(), "--check", "plan/prices.csv")
    assert_holds(checked, {key: recorded[key] for key in ("periods", "revenue", "blocking")})
    periods = json.loads((stored_plan / "plan.json").read_text())["periods"]
    for period, path in zip(periods, sorted(stored_plan.glob("cells/*")), strict=True):
        scored = score(np.array(period["prices"]), scenario(path))
        assert scored.primary_blocking == approx(period["blocking"])


def test_a_stored_plan_is_replaced_only_if_it_was_not_edited(cli, stored_plan):
    prices = stored_plan / "prices.csv"
    as_written = prices.read_bytes()
    replanning = [*PLAN.split(), "--price-levels", 3]
    prices.write_bytes(as_written + b"\n")
    assert "prices.csv has been edited" in cli(*replanning)[2]
    prices.write_bytes(as_written)
    assert cli(*replanning)[0] == 0
    assert prices.read_bytes() != as_written


def test_bid_price_stored_in_format_3_still_takes_a_hidden_load_for_a_constant_one():
    """The profit is what that release gave it, after 20,000 steps on the Box observation."""
    env = make(HIDDEN_LOAD)
    agent = load_agent(DATA / "format-3-agents" / "bid-price-hidden-load.npz")
    assert score(agent, env).profit == approx(8.66078228638755)
    agent.learn(env, 256).save("again.npz")
    assert score(load_agent("again.npz"), env).profit == score(agent, env).profit


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("network", 1), ("hidden-phase", 2)])
def test_results_stored_in_format_2_open_whole(answer, name, count):
    shutil.copytree(DATA / "format-2" / name, "stored")
    lines = [line for line in answer("report", "stored")["leaderboard"] if not line["is_baseline"]]
    stored = {path: json.loads(path.read_text())["curve"][-1] for path in stamps("stored")}
    assert sorted(line["score"] for line in lines) == sorted(p["score"] for p in stored.values())
    assert len(lines) == count
    (with_agent,) = (path for path in stored if path.with_name("agent.npz").exists())
    assert answer("score", with_agent.parent)["profit"] == approx(
        stored[with_agent]["profit"], rel=1e-4
    )


@pytest.mark.parametrize("name", ["plain", "modulated"])
@pytest.mark.slow
def test_results_stored_in_format_1_open_whole(cli, name):
    shutil.copytree(DATA / "format-1" / name, "stored")
    comparison = load_comparison("stored")
    assert (len(stamps("stored")), comparison.missing) == (3, [])
    for path in stamps("stored"):
        stored = json.loads(path.read_text())["result"]
        scored = strict_json(cli("score", path.parent, "--json")[1])
        assert np.array(scored["prices"]) == approx(np.array(stored["prices"]), rel=1e-5)
        assert scored["profit"] == approx(stored["profit"], rel=1e-4)
    assert cli("report", "stored")[0] == 0

    plan = Path("stored/comparison.json")
    plan.write_text(plan.read_text().replace('"format_version": 1', '"format_version": 99'))
    assert "upgrade" in cli("report", "stored")[2]
    assert "upgrade" in cli("compare", "rvi-q", "--out", "stored")[2]
