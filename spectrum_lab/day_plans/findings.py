"""All that is shown or stored of a day's plan."""

from dataclasses import fields
from pathlib import Path
from typing import NamedTuple

from spectrum_lab.day_plans.periods import Period
from spectrum_lab.day_plans.request import Request
from spectrum_lab.formatting import figure, percent

FORMAT_VERSION = 1
FIGURES = [field.name for field in fields(Period) if field.name not in ("prices", "cell")]


class Findings(NamedTuple):
    """`DayPlan` explains the fields. `checked_file` holds the prices, if a planner edited them."""

    request: Request
    periods: list[Period]
    revenue: float
    blocking: float
    assumptions: list[str]
    warnings: list[str]
    checked_file: Path | None

    @property
    def headline(self) -> str:
        whose = f"the prices in {self.checked_file.name}" if self.checked_file else "these prices"
        return (
            f"On the real clock, {whose} earn {figure(self.revenue, 2)} on the mean day, and block "
            f"{percent(self.blocking)} of its primary calls."
        )

    def as_json(self) -> dict[str, object]:
        request = self.request
        return {
            "format_version": FORMAT_VERSION,
            "channels": request.cell.channels,
            "max_blocking": request.max_blocking,
            "price_levels": request.price_levels,
            "call_minutes": request.call_length,
            "period_minutes": request.period,
            "revenue": self.revenue,
            "blocking": self.blocking,
            "assumptions": self.assumptions,
            "warnings": self.warnings,
            "periods": [
                {name: getattr(period, name) for name in [*FIGURES, "prices"]}
                for period in self.periods
            ],
        }
