"""What a plan says in words: what it assumed, and where it may not keep the limit."""

from collections.abc import Sequence

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_lab.day_plans.periods import NOTABLE, Period, PricedDay
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY, clock_text
from spectrum_lab.day_plans.request import Request
from spectrum_lab.formatting import percent

LONG_CALL = 0.25  # as a share of a period
MOST_LISTED = 6


def assumptions(request: Request) -> list[str]:
    cell = request.cell
    offered = (
        f"{request.price_levels} evenly spaced prices" if request.price_levels else "any price"
    )
    return [
        *_about_the_file(request),
        *_about_missing_data(request),
        f"Each period of {request.period} minutes is priced as if its load never changed. The "
        "counts are taken to be all attempts, blocked ones included, and to arrive at random "
        "(Poisson).",
        f"The cell has {cell.channels:,} channels. Every call, primary or secondary, holds one for "
        f"{request.call_length:g} minutes on average, and a blocked caller does not try again.",
        f"Secondary demand is the same in every period: {cell.demand(cell.min_price):,.6g} calls "
        f"per hour at the price {cell.min_price:g}, and none at {cell.max_price:.6g}. The plan "
        f"may post {offered} in that range.",
        f"The limit is that at most {percent(request.max_blocking)} of the primary calls are "
        "blocked, in each period of the mean day.",
    ]


def _about_the_file(request: Request) -> list[str]:
    load = request.load
    *time_columns, count_column = map(repr, load.columns)
    clock = "taken as they are written in the file"
    if load.zones:
        clock += f" ({_listed(load.zones)}), and were not converted"
    remarks = [
        f"The column {count_column} of {request.path.name} counts the primary calls in the "
        f"{load.interval} minutes that start at the time in {' and '.join(time_columns)}. Times "
        f"are {clock}."
    ]
    if load.days is None:
        remarks.append("The file has no dates, so it is taken as one day.")
    elif len(load.days) == 1:
        remarks.append(f"The file has one day, {load.days[0]}.")
    else:
        remarks.append(
            f"The load is the mean of {len(load.days):,} days from {load.days[0]} to "
            f"{load.days[-1]}, with no difference made between weekdays and weekends."
        )
    if load.date_order:
        remarks[-1] += f" Dates were read as {load.date_order}."
    if load.skipped_lines:
        lines = _listed([str(line) for line in load.skipped_lines])
        remarks.append(f"Lines with a total or a remark were left out: {lines}.")
    return remarks


def _about_missing_data(request: Request) -> list[str]:
    load = request.load
    remarks = []
    is_ever_measured = load.measured.any(axis=0)
    if missing := int((load.measured[:, is_ever_measured] == 0).sum()):
        remarks.append(
            f"Of {load.measured[:, is_ever_measured].size:,} intervals, {missing:,} had no count. "
            "They were left out of the means, not taken as zero."
        )
    if not is_ever_measured.all():
        edges = np.flatnonzero(np.diff(~is_ever_measured, prepend=False, append=False))
        spans = [
            f"{clock_text(start)} to {clock_text(end)}"
            for start, end in (edges * load.interval).reshape(-1, 2).tolist()
        ]
        remarks.append(
            f"No day has data from {_listed(spans)}. A period with no data gets no prices. A "
            "period with partial data is priced from the intervals that it has. The day's "
            "totals cover only the times with data."
        )
    return remarks


def warnings_about(request: Request, day: PricedDay, prices: Floats) -> list[str]:
    remarks = [
        _unkeepable(day.periods),
        _broken_by_prices(day.periods),
        _broken_on_the_real_clock(request, day.periods),
        _broken_on_busy_days(request, day),
        _unmeasured(day.periods),
        _above_the_choke_price(request, day.periods, prices),
    ]
    if request.call_length > LONG_CALL * request.period and request.period < MINUTES_IN_A_DAY:
        remarks.append(
            "Calls are long compared with a period, so the load of one period carries over into "
            "the next. Rely on the figures for the real clock."
        )
    return [remark for remark in remarks if remark]


def _unkeepable(periods: Sequence[Period]) -> str | None:
    marked = [period for period in periods if not period.can_keep_limit]
    if not marked:
        return None
    worst = max(marked, key=lambda period: period.blocking_without_sales)
    remark = (
        f"The limit cannot be kept {_during(marked)}, even with no sales. At {worst.start} the "
        f"primary calls alone have a blocking of {percent(worst.blocking_without_sales)}."
    )
    if worst.channels_needed:
        remark += f" It would take {worst.channels_needed:,} channels to keep it all day."
    return remark


def _broken_by_prices(periods: Sequence[Period]) -> str | None:
    """Only an edited table can."""
    broken = [p for p in periods if not p.keeps_limit and p.blocking > p.blocking_without_sales]
    if not broken:
        return None
    worst = max(broken, key=lambda period: period.blocking)
    return (
        f"These prices break the limit {_during(broken)}. At {worst.start} they block "
        f"{percent(worst.blocking)} of the primary calls."
    )


def _broken_on_the_real_clock(request: Request, periods: Sequence[Period]) -> str | None:
    broken = [period for period in periods if period._is_at_risk]
    if not broken:
        return None
    worst = max(broken, key=lambda period: period.real_clock_blocking)
    advice = f"Plan with a lower {request.spell('max_blocking', None)} than you need"
    if request.period > request.load.interval:
        advice += f", or with a shorter {request.spell('period', None)}"
    return (
        "On the real clock, where the load changes within and between periods, blocking is more "
        f"than {NOTABLE:g} times the limit {_during(broken)}. It reaches "
        f"{percent(worst.real_clock_blocking)} at {worst.start}. {advice}."
    )


def _broken_on_busy_days(request: Request, day: PricedDay) -> str | None:
    is_kept = np.array([[period.keeps_limit] for period in day.periods])
    blocking = is_kept * np.nan_to_num(day.blocking_by_day)
    busy_days = int((blocking > NOTABLE * request.max_blocking).any(axis=0).sum())
    if not busy_days or request.load.days is None:
        return None
    period, date = np.unravel_index(blocking.argmax(), blocking.shape)
    others = " Periods marked “broken” or “cannot be kept” are not counted here."
    aside = "" if is_kept.all() else others
    return (
        f"The days differ so much that these prices would break the limit on {busy_days:,} of the "
        f"{blocking.shape[1]:,} days, in at least one period. The worst case is "
        f"{request.load.days[date]} at {day.periods[period].start}, with a blocking of "
        f"{percent(blocking.max())}.{aside} To keep the limit on the busier days too, plan from a "
        "file that has only those days."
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
    return f"in the {which} at {_listed([period.start for period in periods])}"


def _listed(items: Sequence[str]) -> str:
    if len(items) > MOST_LISTED + 1:
        items = [*items[:MOST_LISTED], f"{len(items) - MOST_LISTED:,} more"]
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
