"""Load files of made-up counts, and plans from them."""

import warnings
from datetime import datetime, timedelta
from pathlib import Path

from spectrum_env import LinearDemand
from spectrum_lab import plan_day

DEMAND = LinearDemand(max_price=10, slope=12)


def write_load(days, minutes=60, first_hour=0):
    """A row of counts for each day. None leaves an interval out."""
    rows = ["time,calls"]
    for day, counts in enumerate(days):
        start = datetime(2026, 3, 2, first_hour) + timedelta(days=day)
        for step, count in enumerate(counts):
            if count is not None:
                rows.append(f"{start + timedelta(minutes=minutes * step)},{count}")
    Path("load.csv").write_text("\n".join(rows))


def planned(**changes):
    arguments = {"channels": 12, "call_length": "3min", "max_blocking": 0.02, "demand": DEMAND}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plan = plan_day("load.csv", **arguments | changes)
    assert [str(warning.message) for warning in caught] == plan.warnings
    return plan


def table_of(period):
    return [10 if price is None else price for price in period.prices]
