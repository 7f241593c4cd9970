"""How long `spectrum-env plan` takes on a year of counts, beside a day of them."""

import tempfile
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from starting import command
from timing import race, within

CELL = ["--channels", "190", "--call-length", "3min", "--max-blocking", "0.02"]
DEMAND = ["--max-price", "1", "--slope", "3000"]


def write_load(path, days):
    """Made-up counts every 5 minutes, with US dates."""
    steps = np.arange(288 * days)
    rates = 30 + 260 * np.exp(-(((steps % 288 / 12 - 11) / 3.5) ** 2))
    counts = np.random.default_rng(0).poisson(rates)
    times = (datetime(2025, 1, 13) + timedelta(minutes=5 * step) for step in range(len(steps)))
    rows = (f"{time:%m/%d/%Y %I:%M %p},{count}" for time, count in zip(times, counts, strict=True))
    path.write_text("\n".join(["Time,Calls", *rows]))


def rows():
    with tempfile.TemporaryDirectory() as name:
        plans = []
        for days in (365, 1):
            load = Path(name, f"{days}.csv")
            write_load(load, days)
            plans.append(partial(command, "plan", "--load", load, "--out", name, *CELL, *DEMAND))
        year, day = race(*plans, rounds=3)
    work = "`spectrum-env plan`, 190 channels, a year of 5-minute rows"
    yield within(work, "one day of rows", year, day, at_most=2)
