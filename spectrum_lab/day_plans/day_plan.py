"""A day's prices, with what they earn and block."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from spectrum_lab.day_plans import remarks
from spectrum_lab.day_plans.findings import Findings
from spectrum_lab.day_plans.folder import write_folder
from spectrum_lab.day_plans.periods import Period, PricedDay
from spectrum_lab.day_plans.pricing import SolvedPeriod
from spectrum_lab.day_plans.reading.price_file import read_prices
from spectrum_lab.day_plans.request import Request
from spectrum_lab.day_plans.tables import brief_table
from spectrum_lab.formatting import aligned


class DayPlan:
    """A price for each period of the day and each occupancy, as `plan_day` returns it.

    It prints as its assumptions and a table of its periods.

    Attributes:
        periods: a `Period` for each that has data, from midnight on. Each has its `start`,
            `primary_rate`, `prices`, `revenue`, `blocking` and `cell`, among other figures.
        revenue: money per day, on the real clock.
        blocking: the share of the whole day's primary calls that are blocked, on the real clock.
        assumptions: sentences that say how the file was read, and what was taken for granted.
        warnings: sentences that say where the limit may not be kept.
    """

    def __init__(
        self,
        request: Request,
        solved: Sequence[SolvedPeriod],
        checked_file: Path | None = None,
    ) -> None:
        if checked_file is None:
            prices = np.array([period.best_prices() for period in solved])
        else:
            starts = [load.start for load in request.loads]
            prices = read_prices(checked_file, starts, request.cell.channels, request.cell.demand)
        day = PricedDay(request.loads, solved, prices, request.load.interval)
        self._request = request
        self._solved = solved
        self.periods: list[Period] = day.periods
        self.revenue: float = day.real_clock.revenue
        self.blocking: float = day.real_clock.blocking
        self.assumptions: list[str] = remarks.assumptions(request)
        self.warnings: list[str] = remarks.warnings_about(request, day, prices)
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
