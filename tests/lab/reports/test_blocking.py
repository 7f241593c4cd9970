"""Blocking and its limits in the commands and the report."""

import csv
import re
from pathlib import Path

import pytest
from helpers import POLICIES
from pytest import approx

from spectrum_baselines import score
from spectrum_env import scenario
from spectrum_lab import compare, load_comparison

pytestmark = pytest.mark.usefixtures("no_workers", "no_drawing")
GREEDY_SCRIPT = """
import gymnasium

def train(run):
    env = gymnasium.make(run.env_id)
    env.reset(seed=run.seed)
    assert env.step(10)[4]["cost"] in (0, 1)
    return lambda observation: 10
"""


def test_solve_gives_the_shadow_penalty(cli, answer):
    flags = ("solve", "--scenario", "busy", "--penalty", 0, "--max-blocking", 0.02)
    policies = answer(*flags, "--price-levels", 21)
    reference = POLICIES["blocking_limits"][1]
    assert policies["optimal"]["profit"] == approx(reference["optimal_profit"], abs=1e-6)
    assert [policies["optimal"]["shadow_penalty"]] == approx(reference["shadow_penalty"], abs=5e-4)
    assert sum(policies["optimal"]["mixed_prices"][0]["chances"]) == approx(1)
    assert all(policy["keeps_limit"] for policy in policies.values())
    assert "Shadow penalty: 44.809" in cli(*flags, "--price-levels", 21)[1]
    assert "give --penalty 0" in cli("solve", "--max-blocking", 0.02)[1]


def test_solve_shows_each_phase(cli):
    out = cli("solve", "--scenario", "day-night", "--price-levels", 5)[1]
    assert "each phase's primary calls" in out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve --scenario edge --max-blocking 0.01", "takes 24 channels"),
        ("solve --max-blocking 0.01 --sweep primary_rate=8,15", "at primary_rate=15, max_block"),
        ("solve --max-blocking 2", "0.02 for 2%"),
        ("compare bid-price --scenario edge --max-blocking 0.01", "bid-price on edge: max_block"),
        ("train apo --scenario blocking-limit", "apo cannot keep a limit"),
        ("train bid-price --scenario day-night --hide-phase --max-blocking 0.1", "hidden load"),
    ],
)
def test_refusals(cli, arguments, cause):
    status, _, errors = cli(*arguments.split())
    assert status == 1
    assert cause in errors


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_a_script_that_breaks_the_limit_ranks_by_its_score_and_is_marked(no_drawing):
    Path("greedy.py").write_text(GREEDY_SCRIPT)
    agents = {"greedy": "greedy:train"}
    compare(agents, ["blocking-limit"], seeds=[0], steps=1, out="out", progress=False)
    *baselines, last = load_comparison("out").leaderboard
    exact = score([5.0] * 20, scenario("blocking-limit"))
    assert last.profit == approx(exact.profit)
    assert last.profit > baselines[0].profit
    assert (last.score, last.limit_charge) == approx((exact.score, exact.limit_charge))
    assert (last.keeps_limit, last.note) == (False, "breaks the limit on blocking")
    assert last.cumulative_regret is None

    for figure in set(no_drawing):
        figure.draw_without_rendering()
    page = Path("out/report.html").read_text("utf-8")
    verdicts = re.search(r">keeps the limit</td>(.*?)</tr>", page)[1]
    assert re.findall(r">(\w*)</td>", verdicts) == ["", "yes", "yes", "yes", "no"]
    (row,) = csv.DictReader(Path("out/blocking.csv").read_text().splitlines())
    assert float(row["primary_blocking"]) == approx(exact.primary_blocking)
