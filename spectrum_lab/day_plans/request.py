"""What a planner asks for, checked, and the load that it is to be planned for."""

from datetime import timedelta
from os import PathLike
from pathlib import Path

from spectrum_baselines.solvers.best_price import checked_levels
from spectrum_env import Cell, checks
from spectrum_env.demand import Demand
from spectrum_env.sizes import MAX_PLANNED_CHANNELS
from spectrum_lab.day_plans.loads import period_loads
from spectrum_lab.day_plans.reading.durations import minutes_in, part_of_a_day
from spectrum_lab.day_plans.reading.load_file import read_load
from spectrum_lab.day_plans.reading.load_options import LoadOptions

SHORTEST_CALL = 1 / 60  # minutes
LONGEST_CALL = 6 * 60
NEGLIGIBLE_OFFSET = 1 / 8  # as a share of a period


class Request:
    """`plan_day` explains the arguments. Lengths of time are kept in minutes.

    Attributes:
        cell: that of every period, but for its primary rate. Its unit of time is the hour.
        sources: the files that were read, which no output may replace.
        load: the file's counts.
        first_minute: of the first period. It is 0, unless the file's intervals start far from that.
        loads: one for each period that has data.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        options: LoadOptions,
        *,
        channels: int,
        call_length: str | timedelta,
        max_blocking: float,
        demand: Demand,
        price_levels: int | None,
        period: str | timedelta,
        mean_day: bool,
    ) -> None:
        self.path = Path(path)
        self.sources = [self.path.resolve()]
        self.options = options
        self.spell = options.spell
        self.mean_day = checks.flag("mean_day", mean_day)
        self.price_levels = checked_levels(price_levels)
        self.period = part_of_a_day(self.spell("period", None), period)
        self.call_length = minutes_in(self.spell("call_length", None), call_length)
        if not SHORTEST_CALL <= self.call_length <= LONGEST_CALL:
            name = self.spell("call_length", None)
            raise ValueError(f"{name} must be from 1 second to 6 hours; got {call_length!r}")
        self.cell = Cell(
            channels=checks.integer("in a plan, channels", channels, 1, MAX_PLANNED_CHANNELS),
            penalty=0,
            demand=demand,
            service_rate=60 / self.call_length,
            max_blocking=max_blocking,
        )
        if self.cell.max_blocking is None:
            raise ValueError("a plan needs max_blocking, such as 0.02 for 2%")
        self.max_blocking = self.cell.max_blocking

        self.load = read_load(path, options, self.call_length)
        if self.period % self.load.interval:
            raise ValueError(
                f"{path} counts calls in intervals of {self.load.interval} minutes, so "
                f"{self.spell('period', None)} must be a multiple of that; got {period!r}"
            )
        is_far_off = abs(self.load.offset) > NEGLIGIBLE_OFFSET * self.period
        self.first_minute = self.load.offset if is_far_off else 0
        self.loads = period_loads(self.load, self.period, self.first_minute)
