"""All that is shown or stored of a day's plan.

plan.json and check.json hold what `Findings.as_json` gives, and under "files" a digest of each file
beside them, by which an edited one is recognised. In format 1, and wherever `mean_day` is true, the
figures are for the mean day.
"""

from collections.abc import Callable
from dataclasses import fields
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from spectrum_lab.day_plans.periods import Period, is_within
from spectrum_lab.day_plans.request import Request
from spectrum_lab.formatting import NO_VALUE, Table, figure, percent

FORMAT_VERSION = 2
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
    def scope(self) -> str:
        """The days that the figures are for."""
        days = len(self.request.load.days or [])
        if self.request.mean_day:
            return "on the mean day"
        return f"over the {days:,} days" if days > 1 else "over the day"

    @property
    def overall_verdict(self) -> str:
        verdicts = [verdict_of(period, self.request) for period in self.periods]
        kept = verdicts.count(Verdict.KEPT) + verdicts.count(Verdict.KEPT_ON_THE_MEAN_DAY)
        unit = "hour" if self.request.period == 60 else "period"
        share = f"{kept} of the {len(verdicts)} {unit}s" if kept else f"no {unit}"
        if kept == len(verdicts):
            share = f"every {unit}"
        scope = " of the mean day" if self.request.mean_day else ""
        limit = f"{100 * self.request.max_blocking:g}%"
        return f"The limit of {limit} on blocked calls is kept in {share}{scope}."

    @property
    def headline(self) -> str:
        whose = f"the prices in {self.checked_file.name}" if self.checked_file else "these prices"
        return (
            f"{self.scope.capitalize()}, {whose} earn {figure(self.revenue, 2)} a day, and block "
            f"{percent(self.blocking)} of the primary calls in all. {self.overall_verdict}"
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
            "mean_day": request.mean_day,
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


class Verdict(StrEnum):
    KEPT = "kept"
    KEPT_ON_THE_MEAN_DAY = "kept on the mean day"
    AT_RISK = "at risk"
    BROKEN = "broken"
    UNKEEPABLE = "cannot be kept"


def verdict_of(period: Period, request: Request) -> Verdict:
    holds_on_the_clock = is_within(period.real_clock_blocking, request.max_blocking)
    if period.keeps_limit and holds_on_the_clock:
        return Verdict.KEPT_ON_THE_MEAN_DAY if request.mean_day else Verdict.KEPT
    if period.keeps_limit or holds_on_the_clock:
        return Verdict.AT_RISK
    return Verdict.BROKEN if period.can_keep_limit else Verdict.UNKEEPABLE


def _verdict_column(findings: Findings) -> Column:
    return Column("Limit", lambda period: verdict_of(period, findings.request))


def _rule(period: Period) -> str:
    if period.threshold_price is None:
        return NO_VALUE
    return f"{period.threshold_price:.4g} below {period.threshold:,}"


def _relative_revenue(period: Period) -> str:
    return f"{period.threshold_revenue / period.revenue:.1%}" if period.revenue else NO_VALUE


def _money(amount: float) -> str:
    return figure(amount, 2)


START = Column("From", lambda period: period.start)
LOAD = Column("Calls per hour", lambda period: f"{period.primary_rate:,.1f}")
ERLANGS = Column("Erlangs", lambda period: f"{period.erlangs:,.1f}")
REVENUE = Column("Revenue per hour", lambda period: _money(period.real_clock_revenue))
BLOCKING = Column("Blocking", lambda period: percent(period.real_clock_blocking))
STEADY = Column("At steady loads", lambda period: percent(period.blocking))
BUSIEST_DAY = Column("On the worst day", lambda period: percent(period.busiest_day_blocking))
RULE = Column("Price and threshold", _rule)
RULE_REVENUE = Column("Relative revenue", _relative_revenue)
NO_SALES = Column("Blocking", lambda period: percent(period.real_clock_blocking_without_sales))
CHANNELS = Column("Channels needed", lambda period: str(period.channels_needed or NO_VALUE))


def brief_table(findings: Findings) -> Table:
    """Narrow enough for a terminal."""
    columns = [START, LOAD, REVENUE, BLOCKING, _verdict_column(findings)]
    if any(period.channels_needed for period in findings.periods):
        columns.append(CHANNELS)
    rows = [[column.text(period) for column in columns] for period in findings.periods]
    return Table([column.heading for column in columns], rows)


def column_groups(findings: Findings) -> dict[str, list[Column]]:
    """The page's columns, under the headings that span them."""
    own = [REVENUE, BLOCKING, STEADY, BUSIEST_DAY]
    return {
        "": [START, _verdict_column(findings)],
        "Primary load": [LOAD, ERLANGS],
        "Your prices" if findings.checked_file else "The plan": own,
        "Best threshold policy": [RULE, RULE_REVENUE],
        "Selling nothing": [NO_SALES, CHANNELS],
    }
