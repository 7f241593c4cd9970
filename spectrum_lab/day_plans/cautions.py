"""A plan's warnings: where the limit is not kept, and what may be wrong with the inputs."""

from collections.abc import Sequence

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_env.sizes import MAX_PLANNED_CHANNELS
from spectrum_lab.day_plans.assumptions import listed
from spectrum_lab.day_plans.findings import Verdict, verdict_of
from spectrum_lab.day_plans.periods import Period, PricedDay, day_totals, is_within
from spectrum_lab.day_plans.real_clock import RealClock
from spectrum_lab.day_plans.request import Request
from spectrum_lab.formatting import percent

NOTABLY_MISSING = 0.05  # as a share of the intervals


def warnings_about(request: Request, day: PricedDay) -> list[str]:
    def judged(verdict: Verdict) -> list[Period]:
        return [period for period in day.periods if verdict_of(period, request) == verdict]

    remarks = [
        *request.load.warnings,
        _outages(request),
        _absent_zeros(request),
        _unkeepable(judged(Verdict.UNKEEPABLE), day.periods),
        _broken(day.periods, request),
        _at_risk([period for period in judged(Verdict.AT_RISK) if not period.keeps_limit]),
        _broken_on_the_real_days(request, day.prices) if request.mean_day else None,
        _unmeasured(day.periods),
        _above_the_choke_price(request, day.periods, day.prices),
    ]
    return [remark for remark in remarks if remark]


def _outages(request: Request) -> str | None:
    load = request.load
    is_silent = load.calls.sum(axis=1) == 0
    if not is_silent.any():
        return None
    dates = [str(day) for day, silent in zip(load.days or [], is_silent, strict=False) if silent]
    return (
        f"Every count{f' on {listed(dates)}' if dates else ''} is 0, which is likely an outage of "
        "the cell or of its counters. The plan takes those zeros as real, so it may overstate the "
        "revenue. To leave them out, delete their rows."
    )


def _absent_zeros(request: Request) -> str | None:
    """A database that counts calls by interval gives no row for an interval without any."""
    load = request.load
    is_counted = load.measured > 0
    share_missing = 1 - is_counted[:, is_counted.any(axis=0)].mean()
    if load.calls[is_counted].min() != 1 or share_missing < NOTABLY_MISSING:
        return None
    return (
        f"No count is 0, but some are 1, and {share_missing:.0%} of the intervals are missing. If "
        "those had no calls, add rows with 0 for them, or else the plan overstates the load."
    )


def _unkeepable(periods: Sequence[Period], all_periods: Sequence[Period]) -> str | None:
    if not periods:
        return None
    worst = max(periods, key=lambda period: period.real_clock_blocking_without_sales)
    needed = max(each.channels_needed or np.inf for each in all_periods if not each.can_keep_limit)
    channels = f"{needed:,}" if needed < np.inf else f"over {MAX_PLANNED_CHANNELS:,}"
    return (
        f"The limit cannot be kept {_during(periods)}, even with no sales. At {worst.start} the "
        f"primary calls alone have a blocking of {percent(worst.real_clock_blocking_without_sales)}"
        f". It would take {channels} channels to keep it all day."
    )


def _broken(all_periods: Sequence[Period], request: Request) -> str | None:
    """Only an edited table can, and it may also sell where the limit cannot be kept."""
    periods = [
        period
        for period in all_periods
        if verdict_of(period, request) == Verdict.BROKEN
        or (verdict_of(period, request) == Verdict.UNKEEPABLE and period.revenue)
    ]
    if not periods:
        return None
    worst = max(periods, key=lambda period: period.real_clock_blocking)
    return (
        f"These prices break the limit {_during(periods)}. At {worst.start} they block "
        f"{percent(worst.real_clock_blocking)} of the primary calls."
    )


def _at_risk(periods: Sequence[Period]) -> str | None:
    if not periods:
        return None
    worst = max(periods, key=lambda period: period.blocking)
    return (
        f"The limit is at risk {_during(periods)}: it holds only because the time before is "
        f"quieter. If the load at {worst.start} were to last, the blocking would be "
        f"{percent(worst.blocking)}."
    )


def _broken_on_the_real_days(request: Request, prices: Floats) -> str | None:
    clock = RealClock(request)
    figures = clock.whole_day(prices)
    blockings = [each.blocking for each in figures]
    broken = sum(not is_within(blocking, request.max_blocking) for blocking in blockings)
    if not broken:
        return None
    _, overall = day_totals(clock, figures)
    return (
        f"These figures are for the mean day. On the real days and the real clock, the prices "
        f"block {percent(overall)} of the primary calls, and the limit is broken in {broken} of "
        f"the {len(figures)} periods. At {request.loads[np.argmax(blockings)].start} the blocking "
        f"is {percent(max(blockings))}. For a plan that allows for this, leave out "
        f"{request.spell('mean_day', None)}."
    )


def _unmeasured(periods: Sequence[Period]) -> str | None:
    guessed = sum(period.unmeasured_share * period.revenue for period in periods)
    if not guessed:
        return None
    share = guessed / sum(period.revenue for period in periods)
    return (
        f"{percent(share)} of the revenue comes from prices above the highest measured one, so it "
        "rests on the choke price that you gave."
    )


def _above_the_choke_price(
    request: Request, periods: Sequence[Period], prices: Floats
) -> str | None:
    """In an edited table, that may be a slip of the decimal point."""
    choke_price = request.cell.max_price
    dear = [period for period, row in zip(periods, prices, strict=True) if row.max() > choke_price]
    if not dear:
        return None
    return (
        f"Prices of up to {prices.max():g} {_during(dear)} count as “reject”, because nobody buys "
        f"at {choke_price:.6g} or more."
    )


def _during(periods: Sequence[Period]) -> str:
    which = "period that starts" if len(periods) == 1 else "periods that start"
    return f"in the {which} at {listed([period.start for period in periods])}"
