"""Runs and baselines as people see them under a hidden load, with shares of the ceiling as scores.

These copies are only for printing and drawing. Programs and files get the originals.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from spectrum_baselines.scoring.ceiling_scale import (
    MOST_CEILING_PRICES,
    CeilingScale,
    needs_stand_in,
)
from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_lab.results.leaderboard import Standing
from spectrum_lab.runs.record import Run


class ShownBaseline(NamedTuple):
    score: float | None
    profit: float
    note: str


def shown_baseline(scale: CeilingScale, name: str, profit: float, note: str) -> ShownBaseline:
    if name == "optimal":
        return ShownBaseline(None, profit, "sees the phase; no score")
    if name == "ceiling" and needs_stand_in(scale.price_levels):
        profit = scale.ceiling
        note = f"upper bound for {MOST_CEILING_PRICES} prices"
    return ShownBaseline(scale.share(profit), profit, note)


def baseline_share(scale: CeilingScale | None, name: str, profit: float) -> float | None:
    """Its `share_of_ceiling`, which is the score that people see."""
    return shown_baseline(scale, name, profit, "").score if scale else None


def shown_baseline_line(scale: CeilingScale, optimal: Standing, line: Standing) -> Standing:
    score, profit, note = shown_baseline(scale, line.agent, line.profit, line.note)
    interval = _shown_interval(scale, line.interval, optimal.profit)
    return replace(line, score=score, profit=profit, note=note, interval=interval)


def shown_curve(scale: CeilingScale, curve: Sequence[CurvePoint]) -> list[CurvePoint]:
    return [point._replace(score=scale.share(point.profit)) for point in curve]


def shown_run(scale: CeilingScale, run: Run) -> Run:
    interval = _shown_interval(scale, run.interval, optimum_of(run.final))
    return replace(run, curve=shown_curve(scale, run.curve), interval=interval)


def optimum_of(point: CurvePoint) -> float:
    """The profit of which its score is a share. A hidden load has no charge for blocking."""
    return point.profit + point.regret


def _shown_interval(
    scale: CeilingScale, scores: tuple[float, float] | None, optimum: float
) -> tuple[float, float] | None:
    if scores is None:
        return None
    low, high = scores
    return scale.interval((low * optimum, high * optimum))
