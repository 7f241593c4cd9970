"""`plan_day`, and the `DayPlan` that it returns. promise.py says what a plan keeps to."""

import warnings
from collections.abc import Mapping
from datetime import timedelta
from os import PathLike
from pathlib import Path

import numpy as np

from spectrum_env import status_line
from spectrum_env.demand import Demand
from spectrum_lab.day_plans.assumptions import assumptions
from spectrum_lab.day_plans.cautions import warnings_about
from spectrum_lab.day_plans.findings import Findings, brief_table
from spectrum_lab.day_plans.folder import write_folder
from spectrum_lab.day_plans.periods import Period, PricedDay
from spectrum_lab.day_plans.pricing import Solved
from spectrum_lab.day_plans.reading.load_options import LoadOptions
from spectrum_lab.day_plans.reading.price_file import read_prices
from spectrum_lab.day_plans.request import Request
from spectrum_lab.formatting import aligned


class DayPlan:
    """A price for each period of the day and each occupancy, as `plan_day` returns it.

    It prints as its assumptions and a table of its periods.

    Attributes:
        periods: a `Period` for each that has data, from midnight on. Each has its `start`,
            `primary_rate`, `prices`, `revenue`, `blocking` and `cell`, among other figures.
        revenue: money per day, as a mean over the chosen days, on the real clock.
        blocking: the share of all their primary calls that are blocked, on the real clock.
        assumptions: sentences that say how the file was read, and what was taken for granted.
        warnings: sentences that say where the limit is not kept, or the file may be misread.
    """

    def __init__(
        self,
        request: Request,
        solved: Solved,
        checked_file: Path | None = None,
    ) -> None:
        if checked_file is None:
            prices = np.array([choice.prices for choice in solved.choices])
        else:
            starts = [load.start for load in request.loads]
            prices = read_prices(checked_file, starts, request.cell.channels, request.cell.demand)
        day = PricedDay(solved, prices)
        self._request = request
        self._solved = solved
        self.periods: list[Period] = day.periods
        self.revenue: float = day.revenue
        self.blocking: float = day.blocking
        self.assumptions: list[str] = assumptions(request, day)
        self.warnings: list[str] = warnings_about(request, day)
        self._findings = Findings(
            request=request,
            periods=self.periods,
            revenue=self.revenue,
            blocking=self.blocking,
            assumptions=self.assumptions,
            warnings=self.warnings,
            checked_file=checked_file,
        )

    def __repr__(self) -> str:
        table = aligned(brief_table(self._findings), left=1)
        return "\n".join([*self.assumptions, "", table, "", self._findings.headline])

    def check(self, path: str | PathLike[str]) -> "DayPlan":
        """Find what an edited table of prices would earn and block, under the same load.

        Args:
            path: a CSV file laid out as the prices.csv of `write`. Its prices need not be on this
                plan's grid.

        Returns:
            A plan with those prices. Each of its `warnings` is also given as a `UserWarning`.
        """
        checked = DayPlan(self._request, self._solved, Path(path))
        emit_warnings(checked)
        return checked

    def write(self, folder: str | PathLike[str], overwrite: bool = False) -> Path:
        """Write the prices, the page, the figures, and each period as a cell's TOML file.

        A plan that came from `check` writes only a page and figures, under names of their own.

        Args:
            folder: it is made if it does not exist. An earlier plan in it is replaced.
            overwrite: whether to replace files that have been edited, or that no plan wrote.

        Returns:
            The path of the page, which needs no other file to be viewed.

        Raises:
            FileExistsError: if such a file is in the way. Nothing has then been written.
        """
        return write_folder(self._findings, Path(folder), overwrite)


def emit_warnings(plan: DayPlan) -> None:
    for warning in plan.warnings:
        warnings.warn(warning, stacklevel=3)


def plan_day(
    load: str | PathLike[str],
    *,
    channels: int,
    call_length: str | timedelta,
    max_blocking: float,
    demand: Demand,
    price_levels: int | None = 21,
    period: str | timedelta = "1h",
    days: str | None = None,
    mean_day: bool = False,
    where: Mapping[str, str] | None = None,
    load_unit: str | None = None,
    time_zone: str | None = None,
    sheet: str | None = None,
    time_marks: str | None = None,
    time_column: str | None = None,
    date_column: str | None = None,
    count_column: str | None = None,
    date_order: str | None = None,
    interval: str | timedelta | None = None,
    load_decimal: str | None = None,
    load_encoding: str | None = None,
) -> DayPlan:
    """Prices for each period of the day that keep a limit on blocking, over all the chosen days.

    The arguments from `sheet` on are needed only if the file is ambiguous. The error then names the
    one to give.

    The load file may be any CSV text that `TableDemand.from_csv` could read, or an .xlsx workbook.
    Its times may be written in any of these forms, and the date may have a column of its own:

    - as in "2026-03-14 08:15", "3/14/2026 8:15 AM" or "14.03.2026 08:15", or with the English names
      of months;
    - as ranges, such as "1:00-2:00 PM";
    - as a spreadsheet's serial dates;
    - as seconds or milliseconds since 1970, which are in UTC.

    Any other text beside a time is refused, since it could change the time's meaning. A time may
    come twice only on a night when the clocks go back, or with two different offsets from UTC.

    Rows need not start on the hour. Rows at 08:04, 08:09 and so on are moved to the nearest round
    times. If a move would be longer than an eighth of a period, the periods move instead. So hourly
    rows at 08:30 and 09:30 give periods that start at those times.

    Args:
        load: a CSV file or a workbook. Each row has a time, and the primary calls in the interval
            from then.
        channels: how many calls the cell carries at once.
        call_length: the mean length of a call, such as "3min" or "150s". It may be at most 6 hours.
        max_blocking: the largest share of a period's primary calls that may be blocked.
        demand: secondary calls per hour at each price, such as a `TableDemand`.
        price_levels: how many evenly spaced prices there are; None allows any price.
        period: how long one column of prices holds, such as "30min".
        days: "weekdays", "weekends", a range such as "2026-03-02..2026-03-06", or a list such as
            "sun,mon,tue". By default, all the days in the file.
        mean_day: whether to keep the limit only on the mean of those days, at each period's mean
            load. The real days then usually break it. A warning says what the prices would block on
            the real days, and all other figures are for the mean day. A period's verdict is "at
            risk" if even that day breaks the limit on the real clock.
        where: the value that a row must have under each heading, such as {"Cell": "A1"}.
        load_unit: "calls" in each interval, "erlangs", or "calls-per-hour".
        time_zone: such as "Europe/Paris". Times with an offset from UTC are converted to it.
        sheet: the name of a workbook's sheet.
        time_marks: whether each time is the "start" or the "end" of its interval.
        time_column, count_column: the headings of those columns.
        date_column: the heading of the dates, if they are not in the column of times.
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/26. A year of two digits is taken
            to come last, unless you give "ymd".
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
        days=days,
        where=where,
        load_unit=load_unit,
        time_zone=time_zone,
        sheet=sheet,
        time_marks=time_marks,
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
        mean_day=mean_day,
    )
    plan = planned(request)
    emit_warnings(plan)
    return plan


@status_line.stage("planning the day")
def planned(request: Request, checked_file: Path | None = None) -> DayPlan:
    """With the best prices, or with those in `checked_file`."""
    return DayPlan(request, Solved.of(request), checked_file)
