"""`plan_day`: read the load, solve each period as a cell of its own, and check the whole day."""

from dataclasses import replace
from datetime import timedelta
from os import PathLike
from pathlib import Path

from spectrum_env import status_line
from spectrum_env.demand import Demand
from spectrum_lab.day_plans.day_plan import DayPlan, emit_warnings
from spectrum_lab.day_plans.pricing import SolvedPeriod
from spectrum_lab.day_plans.reading.load_options import LoadOptions
from spectrum_lab.day_plans.request import Request


def plan_day(
    load: str | PathLike[str],
    *,
    channels: int,
    call_length: str | timedelta,
    max_blocking: float,
    demand: Demand,
    price_levels: int | None = 21,
    period: str | timedelta = "1h",
    time_column: str | None = None,
    date_column: str | None = None,
    count_column: str | None = None,
    date_order: str | None = None,
    interval: str | timedelta | None = None,
    load_decimal: str | None = None,
    load_encoding: str | None = None,
) -> DayPlan:
    """The prices that earn most in each period of the day, within a limit on blocking.

    The arguments from `time_column` on are needed only if the file is ambiguous. The error then
    names the one to give.

    Args:
        load: a CSV file. Each row has a time, and the primary calls in the interval from then.
        channels: how many calls the cell carries at once.
        call_length: the mean length of a call, such as "3min" or "150s".
        max_blocking: the largest share of a period's primary calls that may be blocked.
        demand: secondary calls per hour at each price, such as a `TableDemand`.
        price_levels: how many evenly spaced prices there are; None allows any price.
        period: how long one column of prices holds, such as "30min".
        time_column, count_column: the headings of those columns.
        date_column: the heading of the dates, if they are not in the column of times.
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/26.
        interval: how long a time each row counts, such as "15min".
        load_decimal: the file's decimal mark, "." or ",".
        load_encoding: for a file whose headings are neither Unicode nor in cp1252.

    Returns:
        A `DayPlan`. Each of its `warnings` is also given as a `UserWarning`.

    Example:
        >>> from pathlib import Path
        >>> from spectrum_env import LinearDemand
        >>> _ = Path("calls.csv").write_text("time,calls\\n08:00,120\\n09:00,130\\n")
        >>> demand = LinearDemand(max_price=2, slope=20)
        >>> plan = plan_day(
        ...     "calls.csv", channels=16, call_length="3min", max_blocking=0.02, demand=demand
        ... )
        >>> plan.periods[0].start, plan.periods[0].prices[0]
        ('08:00', 1.0)
    """
    options = LoadOptions(
        time_column=time_column,
        date_column=date_column,
        count_column=count_column,
        date_order=date_order,
        interval=interval,
        load_decimal=load_decimal,
        load_encoding=load_encoding,
    )
    request = Request(
        load,
        options,
        channels=channels,
        call_length=call_length,
        max_blocking=max_blocking,
        demand=demand,
        price_levels=price_levels,
        period=period,
    )
    plan = planned(request)
    emit_warnings(plan)
    return plan


@status_line.stage("planning the day")
def planned(request: Request, checked_file: Path | None = None) -> DayPlan:
    """With the best prices, or with those in `checked_file`."""
    solved = [
        SolvedPeriod.of(replace(request.cell, primary_rate=load.rate), request.price_levels)
        for load in status_line.counted(request.loads, "period")
    ]
    return DayPlan(request, solved, checked_file)
