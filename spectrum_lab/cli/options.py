"""Options that several commands share, and their conversion."""

import json
import tomllib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from spectrum_env.network import Model

Function = Callable[..., Any]
FOLDER = click.Path(path_type=Path)


class Count(click.ParamType):  # type: ignore[type-arg]
    """A whole number, also written as 3e6 or 3_000_000, or a word that stands for None."""

    name = "integer"

    def __init__(self, none: str | None = None) -> None:
        self._none = none

    def convert(self, value: Any, param: Any, ctx: Any) -> int | None:
        if value == self._none:
            return None
        try:
            if float(value).is_integer():
                return int(float(value))
        except ValueError:
            pass
        alternative = f" or {self._none!r}" if self._none else ""
        self.fail(f"{value!r} is not an integer{alternative}", param, ctx)


class Command(click.Command):
    """Refuses a flag given twice with different values, of which click would keep the last."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        single = [p for p in self.params if isinstance(p, click.Option) and not p.multiple]
        repeatable = [click.Option(p.opts, multiple=True) for p in single if not p.is_flag]
        lenient = {"ignore_unknown_options": True, "allow_extra_args": True}
        counter = click.Command(None, lenient, params=list(repeatable), add_help_option=False)
        given = counter.make_context(None, list(args), resilient_parsing=True).params
        for option in repeatable:
            if len(set(values := given[option.name or ""] or ())) > 1:
                raise click.UsageError(f"{option.opts[0]} takes one value; got {', '.join(values)}")
        return super().parse_args(ctx, args)


command = partial(click.command, cls=Command)


def was_given(name: str) -> bool:
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE


def _together(*options: Callable[[Function], Function]) -> Callable[[Function], Function]:
    def decorate(command: Function) -> Function:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


SCENARIO_HELP = (
    "paper (the default), light, busy, edge, gaussian, large, day-night, hidden-load, "
    "voice-video, highway, hexagon, or a TOML file."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON value.")
scenario = click.option("--scenario", metavar="NAME|FILE", help=SCENARIO_HELP)


sweep = click.option(
    "--sweep", metavar="FIELD=A,B,...", help="Repeat for these values of a numeric field."
)


def sweep_from(text: str | None, flags: "CellFlags") -> dict[str, list[float]] | None:
    if text is None:
        return None
    name, _, listed = text.partition("=")
    name = name.strip().replace("-", "_")
    if getattr(flags, name, None) is not None:
        raise ValueError(f"give either {as_flag(name)} or --sweep {name}, not both")
    try:
        return {name: [float(value) for value in listed.split(",")]}
    except ValueError:
        raise ValueError(f"--sweep takes a form like primary_rate=6,8,10; got {text!r}") from None


def price_levels(default: str) -> Callable[[Function], Function]:
    return click.option(
        "--price-levels", type=Count("any"), default=default, show_default=True, metavar="N|any",
        help="How many even prices are on offer.",
    )  # fmt: skip


assignments = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a setting of the agent; the value is TOML or JSON.",
)
checkpoints = click.option(
    "--checkpoints",
    type=Count(),
    help="Points on the learning curve.  [default: 80, fewer with many states]",
)
many_runs = _together(
    click.option("--seeds", type=Count(), default=5, show_default=True, help="How many seeds."),
    click.option("--first-seed", type=int, default=0, show_default=True, help="Where they start."),
    click.option(
        "--out", type=FOLDER, help="The folder for runs and report.  [default: one in runs/]"
    ),
    click.option("--workers", type=int, help="Local processes.  [default: one per core]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler instead."),
)
training = _together(
    click.option("--steps", type=Count(), help="Environment steps.  [default: the agent's own]"),
    assignments,
    price_levels("21"),
    checkpoints,
    click.option(
        "--reward",
        type=click.Choice(["sampled", "expected"]),
        default="sampled",
        show_default=True,
        help="The form of reward.",
    ),
    click.option("--hide-phase", is_flag=True, help="Show the agent the occupancy only."),
)


@dataclass(frozen=True)
class CellFlags:
    channels: int | None
    primary_rate: float | None
    penalty: float | None
    service_rate: float | None
    max_price: float | None
    slope: float | None
    demand_csv: Path | None
    fit: str | None
    choke_price: float | None
    decimal: str | None
    encoding: str | None
    price_column: str | None
    rate_column: str | None
    rate_scale: float | None

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def cell(self, source: Any, stored: "Model | None" = None) -> "Model":
        """The named scenario, else the stored cell, else the paper's, with these changes."""
        from dataclasses import replace

        from spectrum_env import Cell, LinearDemand, scenarios
        from spectrum_env.files.csv_options import CSV_OPTIONS

        cell = (
            stored
            if source is None and stored
            else scenarios.scenario("paper" if source is None else source)
        )
        changes = self._given("channels", "primary_rate", "penalty", "service_rate")
        line = self._given("max_price", "slope")
        reading = self._given(*CSV_OPTIONS)
        if self.demand_csv is not None:
            if line:
                raise ValueError("give either --demand-csv or --max-price and --slope, not both")
            changes["demand"] = _read_demand(self.demand_csv, reading)
        elif reading:
            raise ValueError(f"{as_flag(next(iter(reading)))} goes with --demand-csv")
        elif line:
            demand = cell.curves[0]
            if not isinstance(demand, LinearDemand) or not isinstance(cell, Cell):
                raise ValueError("--max-price and --slope change a plain cell with linear demand")
            changes["demand"] = replace(demand, **line)
        return scenarios.changed(cell, changes)


def as_flag(name: str, value: str | None = None) -> str:
    flag = f"--{name.replace('_', '-')}"
    return flag if value is None else f"{flag} {value}"


def _read_demand(path: Path, reading: dict[str, Any]) -> Any:
    from spectrum_env import TableDemand
    from spectrum_env.files.csv_options import CsvOptions

    return TableDemand._from_file(path, CsvOptions(**reading, spelling=as_flag))


def cell_flags(command: Function) -> Function:
    """Adds the cell's flags, and hands them to the command as one argument, `flags`."""

    @wraps(command)
    def gathered(**arguments: Any) -> Any:
        flags = CellFlags(*(arguments.pop(field.name) for field in fields(CellFlags)))
        return command(flags=flags, **arguments)

    return _together(
        click.option("--channels", type=Count(), help="Channels in the cell."),
        click.option("--primary-rate", type=float, help="Primary calls per unit time."),
        click.option("--penalty", type=float, help="The cost of a blocked primary call."),
        click.option("--service-rate", type=float, help="One over the mean length of a call."),
        click.option("--max-price", type=float, help="The choke price of linear demand."),
        click.option("--slope", type=float, help="The slope of linear demand."),
        click.option("--demand-csv", type=FOLDER, help="Measured demand: columns price and rate."),
        click.option("--price-column", metavar="NAME", help="The CSV's column of prices."),
        click.option("--rate-column", metavar="NAME", help="The CSV's column of rates or sales."),
        click.option("--rate-scale", type=float, help="Multiplies the CSV's rates."),
        click.option("--fit", type=click.Choice(["monotone"]), help="Fit a noisy CSV."),
        click.option("--choke-price", type=float, help="Where the CSV's demand ends."),
        click.option("--decimal", type=click.Choice([".", ","]), help="The CSV's decimal mark."),
        click.option("--encoding", help="The CSV's encoding, if it is not recognised."),
    )(gathered)


def settings_from(given: Iterable[str]) -> dict[str, Any]:
    """Values are read as TOML or JSON; whatever is neither stays text."""
    settings: dict[str, Any] = {}
    for assignment in given:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise ValueError(f"--set takes KEY=VALUE; got {assignment!r}")
        literal = text.lower() if text in ("True", "False") else text
        if literal.startswith("."):  # TOML wants a digit first
            literal = f"0{literal}"
        try:
            value = tomllib.loads(f"value = {literal}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
            with suppress(ValueError):
                value = json.loads(text)
        if settings.setdefault(key.strip(), value) != value:
            raise ValueError(f"--set gives {key.strip()} two values")
    return settings
