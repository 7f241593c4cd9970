"""What a plan says of how it read the file, and of what it took for granted."""

from collections.abc import Sequence

import numpy as np

from spectrum_lab.day_plans.periods import PricedDay
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY, clock_text
from spectrum_lab.day_plans.request import Request
from spectrum_lab.formatting import percent

MOST_LISTED = 6
MEANINGS = {
    "calls": "counts the primary calls",
    "erlangs": "has the primary load in erlangs",
    "calls-per-hour": "has the primary calls per hour",
}


def assumptions(request: Request, day: PricedDay) -> list[str]:
    cell = request.cell
    offered = (
        f"{request.price_levels} evenly spaced prices" if request.price_levels else "any price"
    )
    return [
        _about_the_columns(request),
        *_about_the_rows(request),
        *_about_missing_data(request),
        "The load is taken to include all attempts, even blocked ones. Within each interval, calls "
        "arrive at random (Poisson).",
        f"The cell has {cell.channels:,} channels. Every call, primary or secondary, holds one for "
        f"{request.call_length:g} minutes on average, and a blocked caller does not try again.",
        f"Secondary demand is the same in every period: {cell.demand(cell.min_price):,.6g} calls "
        f"per hour at the price {cell.min_price:g}, and none at {cell.max_price:.6g}. The plan "
        f"may post {offered} in that range.",
        _about_the_limit(request, day),
    ]


def _about_the_columns(request: Request) -> str:
    load = request.load
    *time_columns, count_column = map(repr, load.columns)
    meaning = MEANINGS[request.options.load_unit or "calls"]
    clock = "taken as they are written in the file"
    if request.options.time_zone:
        clock = f"converted to those of {request.options.time_zone}"
    elif load.zones:
        flag = request.spell("time_zone", None)
        clock = f"in {listed(load.zones)}, and so are the plan's, unless you give {flag}"
    return (
        f"The column {count_column} of {request.path.name} {meaning} in the {load.interval} "
        f"minutes that {'end' if load.marks_end else 'start'} at the time in "
        f"{' and '.join(time_columns)}. Times are {clock}."
    )


def _about_the_rows(request: Request) -> list[str]:
    load = request.load
    options = request.options
    chosen = f" ({options.days})" if options.days else ""
    if load.days is None:
        remarks = ["The file has no dates, so it is taken as one day."]
    elif len(load.days) == 1:
        remarks = [f"The plan is for one day, {load.days[0]}."]
    else:
        remarks = [
            f"The plan is for {len(load.days):,} days from {load.days[0]} to {load.days[-1]}"
            f"{chosen}, with the same prices on all of them."
        ]
    if load.date_order:
        remarks[-1] += f" Dates were read as {load.date_order}."
    if options.where:
        conditions = [f"{column!r} is {value!r}" for column, value in options.where.items()]
        remarks.append(f"Only the rows where {listed(conditions)} were read.")
    if shift := load.offset - request.first_minute:
        remarks.append(
            f"To fit the periods, each interval was moved {abs(shift)} min "
            f"{'earlier' if shift > 0 else 'later'}."
        )
    if (load.measured > 1).any():
        remarks.append("Where the clocks went back, both of the repeated hours were counted.")
    if load.skipped_lines:
        lines = listed([str(line) for line in load.skipped_lines])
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
        minutes = (request.first_minute + edges * load.interval).tolist()
        times = [clock_text(m if m == MINUTES_IN_A_DAY else m % MINUTES_IN_A_DAY) for m in minutes]
        spans = [f"{start} to {end}" for start, end in zip(times[::2], times[1::2], strict=True)]
        remarks.append(
            f"No day has data from {listed(spans)}. A period with no data gets no prices. A "
            "period with partial data is priced from the intervals that it has. The day's "
            "totals cover only the times with data."
        )
    return remarks


def _about_the_limit(request: Request, day: PricedDay) -> str:
    limit = (
        f"The limit is that at most {percent(request.max_blocking)} of the primary calls are "
        f"blocked, in each period of {request.period} minutes"
    )
    days = request.load.days or []
    if request.mean_day:
        return f"{limit} of the mean day."
    if len(days) < 2:
        return f"{limit}."
    period, date = np.unravel_index(np.nanargmax(day.blocking_by_day), day.blocking_by_day.shape)
    return (
        f"{limit}, counted over all the days together. A single day can be worse. The worst is "
        f"{days[date]} at {day.periods[period].start}, with about "
        f"{percent(day.blocking_by_day[period, date])}."
    )


def listed(items: Sequence[str]) -> str:
    if len(items) > MOST_LISTED + 1:
        items = [*items[:MOST_LISTED], f"{len(items) - MOST_LISTED:,} more"]
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
