import csv
import os
import re
import subprocess
from pathlib import Path

import network_oracles
import numpy as np
import oracles
import pytest
from helpers import COMMAND, REFERENCE
from pytest import approx

from spectrum_baselines import solve_optimal, solve_sweep
from spectrum_env import Cell, scenario


def test_solve(cli, answer):
    expected = REFERENCE["cells"][9]
    solved = answer("solve", "--primary-rate", 5, "--service-rate", 0.5)
    assert solved["optimal"]["prices"] == approx(expected["optimal_prices"])
    assert solved["threshold"]["threshold"] == expected["threshold"]["threshold"]
    assert solved["static"]["profit"] == approx(expected["static_profit"])
    assert answer("solve", "--primary-rate", 18)["optimal"]["score"] is None
    assert "13.1449" in cli("solve")[1]
    assert "mean-load" in cli("solve", "--scenario", "day-night")[1]
    large = cli("solve", "--scenario", "large")[1]
    assert f"{solve_optimal(scenario('large')).profit:.4f}" in large
    assert len(large.splitlines()) < 45


def test_csv_repairs_are_announced_and_advice_names_flags(cli):
    Path("d.csv").write_text("price,rate\n0,9\n2,10\n6,2\n")
    assert "--fit monotone" in cli("solve", "--demand-csv", "d.csv")[2]
    status, _, errors = cli(
        "solve", "--demand-csv", "d.csv", "--fit", "monotone", "--choke-price", 9
    )
    assert status == 0
    assert errors.startswith("note: d.csv: the monotone fit moved")


def test_a_note_says_how_much_profit_was_never_measured(cli, answer):
    Path("d.csv").write_text("Year,Quantity,Price\n1,1000,0\n2,400,6\n")
    line = ["solve", "--demand-csv", "d.csv", "--choke-price", 10, "--rate-scale", 0.01]
    assert "--rate-column NAME" in cli(*line)[2]
    line += ["--rate-column", "Quantity"]
    # This is the paper's cell. Each state earns its price less the penalties that a call causes.
    prices = np.array(REFERENCE["cells"][1]["optimal_prices"])
    law = np.array(oracles.law(20 - prices, 1), float)[:20]
    blocking = np.array([float(oracles.law([10] * n, 1)[n]) for n in range(21)])
    earned = law * (10 - prices) * (prices - 100 * blocking[20] / blocking[:20])
    share = earned[prices > 6].sum() / earned.sum()
    assert answer(*line)["optimal"]["unmeasured_share"] == approx(share)
    assert f"{100 * share:.3g}% of the optimal profit" in cli(*line, "--plot", "d.png")[2]
    assert Path("d.png").read_bytes().startswith(b"\x89PNG")
    assert "another file" in cli(*line, "--csv", "d.csv")[2]


def test_a_sweep_is_each_value_solved_alone(cli, answer):
    points = answer("solve", "--sweep", "slope=1,2.5", "--csv", "s.csv", "--plot", "s.pdf")
    assert points == [{"slope": value, **answer("solve", "--slope", value)} for value in (1, 2.5)]
    with open("s.csv") as file:
        rows = [(row["slope"], float(row["profit"])) for row in csv.DictReader(file)]
    assert rows[3] == ("2.5", points[1]["optimal"]["profit"])
    assert solve_sweep(Cell(), {"slope": [2.5]})[2.5]["static"].profit == rows[5][1]
    assert "channels must be an integer" in cli("solve", "--sweep", "channels=2.5")[2]
    assert "allowed: channels" in cli("solve", "--sweep", "gamma=1")[2]
    assert "not both" in cli("solve", "--sweep", "penalty=1", "--penalty", 2)[2]


@pytest.mark.slow
def test_output_fits_a_console_without_unicode():
    line = [*COMMAND, "solve", "--primary-rate", "18"]
    printed = subprocess.run(
        line, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert (printed.returncode, b"optimal" in printed.stdout, b"\\u" in printed.stdout) == (
        0,
        True,
        False,
    )


def test_a_network_s_blocking_is_shown_for_each_type(cli, answer):
    alone = network_oracles.kaufman_roberts(60, np.array([1, 6]), np.array([14, 2]))
    blocking = answer("solve", "--scenario", "voice-video")["optimal"]["primary_blocking_by_type"]
    _, out, _ = cli("solve", "--scenario", "voice-video")
    assert re.search(rf"video\D+{alone[1]:.5f}\D+{blocking[1]:.5f}", out)
