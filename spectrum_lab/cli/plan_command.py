"""The command `plan`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from spectrum_lab.cli import options
from spectrum_lab.cli.cell_flags import MAX_BLOCKING_HELP, CellFlags, as_flag, demand_flags

if TYPE_CHECKING:
    from spectrum_env.demand import Demand
    from spectrum_lab.day_plans.findings import Findings

load_flags = options.together(
    click.option(
        "--where",
        metavar="COLUMN=VALUE",
        multiple=True,
        help="Read only the rows with this value in this column, such as Cell=A1. May be repeated.",
    ),
    click.option(
        "--load-unit",
        type=click.Choice(["calls", "erlangs", "calls-per-hour"]),
        help="What the load file measures. By default, the calls in each interval.",
    ),
    click.option(
        "--time-zone",
        metavar="NAME",
        help="Convert times in UTC, or with offsets from it, to this zone, such as Europe/Paris.",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of the workbook that has the load."),
    click.option(
        "--time-marks",
        type=click.Choice(["start", "end"]),
        help="Whether each time in the load file is the start or the end of its interval.",
    ),
    click.option("--time-column", metavar="NAME", help="The heading of the load file's times."),
    click.option(
        "--date-column",
        metavar="NAME",
        help="The heading of the load file's dates, if they have a column of their own.",
    ),
    click.option(
        "--count-column",
        metavar="NAME",
        help="The heading of the load file's counts of primary calls.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"]),
        help="The order of day, month and year in dates such as 03/04/26.",
    ),
    click.option(
        "--interval",
        metavar="TIME",
        help="The length of the interval that each row counts, such as 15min.",
    ),
    click.option(
        "--load-decimal", type=click.Choice([".", ","]), help="The load file's decimal mark."
    ),
    click.option(
        "--load-encoding", metavar="NAME", help="The load file's encoding, if it is not recognised."
    ),
)


@options.command()
@click.option(
    "--load",
    type=options.FOLDER,
    required=True,
    help="The load file: a CSV file or a workbook, with times and counts of primary calls.",
)
@click.option(
    "--channels", type=options.Count(), required=True, help="The number of channels in the cell."
)
@click.option(
    "--call-length",
    metavar="TIME",
    required=True,
    help="The mean length of a call, such as 3min or 150s.",
)
@click.option("--max-blocking", type=float, required=True, help=MAX_BLOCKING_HELP)
@options.price_levels("21")
@click.option(
    "--period",
    metavar="TIME",
    default="1h",
    show_default=True,
    help="How long each table of prices stays in force.",
)
@click.option(
    "--days",
    metavar="DAYS",
    help="Plan only for weekdays, weekends, a range such as 2026-03-02..2026-03-06, or a list such "
    "as sun,mon,tue.",
)
@click.option(
    "--mean-day",
    is_flag=True,
    help="Keep the limit only on the mean of the days. The real days then usually break it.",
)
@click.option(
    "--check",
    type=options.FOLDER,
    help="Instead of planning, evaluate the prices in this edited prices.csv.",
)
@click.option(
    "--out", type=options.FOLDER, default="plan", show_default=True, help="The folder to write to."
)
@click.option("--overwrite", is_flag=True, help="Replace files in --out that have been edited.")
@options.as_json
@demand_flags
@load_flags
def plan(
    load: Path,
    flags: CellFlags,
    call_length: str,
    price_levels: int | None,
    period: str,
    mean_day: bool,
    where: tuple[str, ...],
    check: Path | None,
    out: Path,
    overwrite: bool,
    as_json: bool,
    **about_load: str | None,
) -> None:
    """Plan a day's prices from counts of your own calls, within a limit on blocking.

    The limit is kept in each period of the day, over all the chosen days together.

    Each row of the load file has a time, and the number of primary calls in the interval that
    starts then. You must also give the demand for secondary calls, in calls per hour. Use either
    --demand-csv, or --max-price together with --slope.

    The flags about columns, dates and encodings are needed only if an error asks for them.
    """
    from spectrum_lab.cli.output import terminal
    from spectrum_lab.day_plans.day_plan import emit_warnings, planned
    from spectrum_lab.day_plans.reading.load_options import LoadOptions
    from spectrum_lab.day_plans.request import Request

    assert flags.channels is not None
    assert flags.max_blocking is not None
    request = Request(
        load,
        LoadOptions(**about_load, where=_conditions(where), spell=as_flag),
        channels=flags.channels,
        call_length=call_length,
        max_blocking=flags.max_blocking,
        demand=_demand(flags),
        price_levels=price_levels,
        period=period,
        mean_day=mean_day,
    )
    if flags.demand_csv:
        request.sources.append(flags.demand_csv)
    day_plan = planned(request, checked_file=check)
    page = day_plan.write(out, overwrite)
    if as_json:
        terminal.show_json(day_plan._findings.as_json() | {"page": str(page)})
    else:
        _show(day_plan._findings, page)
    emit_warnings(day_plan)


def _conditions(where: tuple[str, ...]) -> dict[str, str]:
    conditions = {}
    for condition in where:
        column, equals, value = map(str.strip, condition.partition("="))
        if not (column and equals):
            raise ValueError(f"--where must be COLUMN=VALUE, such as Cell=A1; got {condition!r}")
        if column in conditions:
            raise ValueError(f"--where names {column!r} twice, but a plan is for one cell")
        conditions[column] = value
    return conditions


def _demand(flags: CellFlags) -> "Demand":
    from spectrum_env import LinearDemand

    if measured := flags.measured_demand():
        return measured
    if flags.max_price is None or flags.slope is None:
        raise ValueError(
            "a plan needs the secondary demand in calls per hour: give --demand-csv, or both "
            "--max-price and --slope"
        )
    return LinearDemand(flags.max_price, flags.slope)


def _show(findings: "Findings", page: Path) -> None:
    from spectrum_lab.cli.output import terminal
    from spectrum_lab.day_plans.findings import brief_table
    from spectrum_lab.day_plans.folder import PRICES_FILE

    for assumption in findings.assumptions:
        terminal.say(assumption)
    terminal.show(brief_table(findings))
    terminal.say(findings.headline)
    prices = "" if findings.checked_file else f"Prices: {page.with_name(PRICES_FILE)}  "
    terminal.say(f"{prices}Report: {page}")
