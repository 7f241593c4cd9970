import csv
from pathlib import Path

import pytest
from helpers import REFERENCE
from pytest import approx


def made_up_seconds(solve, **options):
    """At best, a second for each channel for the optimal solver, and 100 for the threshold one."""
    solution = solve()
    best = 100 if hasattr(solution, "threshold") else solution.cell.channels
    return [best + 7, best, best + 3]


@pytest.mark.slow
def test_paper_marks_exactly_the_four_differences(answer, monkeypatch):
    monkeypatch.setattr("timeit.repeat", made_up_seconds)
    results = answer("paper", "--out", "paper")
    marked = [
        (row["printed"], round(row["computed"], 3))
        for name in ("table-1", "table-2")
        for row in results[name]
        if row["differs"]
    ]
    assert marked == [(25.6, 25.917), (98.6, 131.926), (3.8, 3.647), (188.6, 188.837)]
    ratios = [
        (row["printed"], row["computed"])
        for row in results["table-2"]
        if "ratio" in row["quantity"]
    ]
    assert ratios == [(5.9, 2.5), (11.1, 5), (None, 7.5), (27.7, 10)]
    prices = [row["price"] for row in results["figure-2"] if row["primary_rate"] == 12]
    assert prices == approx(REFERENCE["cells"][2]["optimal_prices"], abs=1.1e-6)
    for name, place in (("figure-3", 1), ("figure-4", 6)):
        with open(f"paper/{name}.csv") as file:
            row = next(row for row in csv.DictReader(file) if float(row["primary_rate"]) == 10)
        assert float(row["static"]) == approx(REFERENCE["cells"][place]["static_profit"], rel=1e-9)
    assert {path.stem for path in Path("paper").glob("*.png")} == set(results)
