"""All that is shown or stored of a day's plan."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import NamedTuple

from spectrum_lab.day_plans.periods import Period
from spectrum_lab.day_plans.request import Request
from spectrum_lab.formatting import NO_VALUE, Table, figure, percent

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


class Column(NamedTuple):
    heading: str
    text: Callable[[Period], str]


def verdict_of(period: Period) -> str:
    if not period.can_keep_limit:
        return "cannot be kept"
    if period._is_at_risk:
        return "at risk"
    return "kept" if period.keeps_limit else "broken"


def _rule(period: Period) -> str:
    if period.threshold_price is None:
        return NO_VALUE
    return f"{period.threshold_price:.4g} below {period.threshold:,}"


def _money(amount: float) -> str:
    return figure(amount, 2)


START = Column("From", lambda period: period.start)
LOAD = Column("Calls per hour", lambda period: f"{period.primary_rate:,.1f}")
ERLANGS = Column("Erlangs", lambda period: f"{period.erlangs:,.1f}")
VERDICT = Column("Limit", verdict_of)
REVENUE = Column("Revenue per hour", lambda period: _money(period.revenue))
BLOCKING = Column("Blocking", lambda period: percent(period.blocking))
REAL_CLOCK = Column("On the real clock", lambda period: percent(period.real_clock_blocking))
BUSIEST_DAY = Column("On the busiest day", lambda period: percent(period.busiest_day_blocking))
BEST_REVENUE = Column("Best possible revenue", lambda period: _money(period.optimal_revenue))
RULE = Column("Price and threshold", _rule)
RULE_REVENUE = Column("Revenue per hour", lambda period: _money(period.threshold_revenue))
RULE_BLOCKING = Column("Blocking", lambda period: percent(period.threshold_blocking))
NO_SALES = Column("Blocking", lambda period: percent(period.blocking_without_sales))


def brief_table(findings: Findings) -> Table:
    """Narrow enough for a terminal."""
    real_clock = REAL_CLOCK._replace(heading="Blocking on the real clock")
    columns = [START, LOAD, REVENUE, BLOCKING, real_clock, VERDICT]
    rows = [[column.text(period) for column in columns] for period in findings.periods]
    return Table([column.heading for column in columns], rows)


def column_groups(findings: Findings) -> dict[str, list[Column]]:
    """The page's columns, under the headings that span them."""
    own = [REVENUE, BLOCKING, REAL_CLOCK, BUSIEST_DAY]
    if findings.checked_file:
        own.insert(1, BEST_REVENUE)
    return {
        "": [START, VERDICT],
        "Primary load": [LOAD, ERLANGS],
        "Your prices" if findings.checked_file else "The plan": own,
        "Best threshold policy": [RULE, RULE_REVENUE, RULE_BLOCKING],
        "Selling nothing": [NO_SALES],
    }
