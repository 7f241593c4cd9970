"""The flags that change a cell, or give it a measured demand."""

import warnings
from dataclasses import dataclass, fields, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spectrum_lab.cli.options import DEFAULT_SCENARIO, FOLDER, Count, Function, together

if TYPE_CHECKING:
    from os import PathLike

    from spectrum_env import TableDemand
    from spectrum_env.network import Model

MAX_BLOCKING_HELP = "A limit on the share of primary calls that are blocked, such as 0.02 for 2%."


@dataclass(frozen=True)
class CellFlags:
    draw: int | None = None
    channels: int | None = None
    primary_rate: float | None = None
    penalty: float | None = None
    service_rate: float | None = None
    max_blocking: float | None = None
    max_price: float | None = None
    slope: float | None = None
    demand_csv: Path | None = None
    fit: str | None = None
    choke_price: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    price_column: str | None = None
    rate_column: str | None = None
    rate_scale: float | None = None

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def cell(self, source: "str | PathLike[str] | None", stored: "Model | None" = None) -> "Model":
        """The named scenario, else the stored cell, else the paper's, with these changes."""
        from spectrum_env import Cell, LinearDemand, scenarios

        if source is not None:
            cell = scenarios.scenario(source, draw=self.draw)
        elif self.draw is not None:
            raise ValueError("--draw needs a drawn task to be named too, as in --scenario noise-3")
        elif stored is not None:
            cell = stored
        else:
            cell = scenarios.scenario(DEFAULT_SCENARIO)
        changes = self._given("channels", "primary_rate", "penalty", "service_rate", "max_blocking")
        line = self._given("max_price", "slope")
        if measured := self.measured_demand():
            changes["demand"] = measured
        elif line:
            demand = cell.curves[0]
            if not isinstance(demand, LinearDemand) or not isinstance(cell, Cell):
                raise ValueError(
                    "--max-price and --slope can change only a cell with a constant load and "
                    "linear demand"
                )
            changes["demand"] = replace(demand, **line)
        return scenarios.changed(cell, changes)

    def measured_demand(self) -> "TableDemand | None":
        """The curve in --demand-csv, if that was given."""
        from spectrum_env import TableDemand
        from spectrum_env.files.csv_options import CSV_OPTIONS, CsvOptions

        reading = self._given(*CSV_OPTIONS)
        if self.demand_csv is None:
            if reading:
                raise ValueError(
                    f"{as_flag(next(iter(reading)))} has no effect without --demand-csv"
                )
            return None
        if self._given("max_price", "slope"):
            raise ValueError("give either --demand-csv or --max-price and --slope, not both")
        return TableDemand._from_file(self.demand_csv, CsvOptions(**reading, spelling=as_flag))


def sweep_from(text: str | None, flags: CellFlags) -> dict[str, list[float]] | None:
    """The field and values that --sweep gives, which no other flag may set."""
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


def as_flag(name: str, value: str | None = None) -> str:
    flag = f"--{name.replace('_', '-')}"
    return flag if value is None else f"{flag} {value}"


def cell_flags(command: Function) -> Function:
    """Adds the cell's flags, and hands them to the command as one argument, `flags`."""
    return together(
        click.option(
            "--draw",
            type=Count(),
            help="Which model of a drawn task to use. The suite scores the draws 0 to 4, so "
            "develop on those from 1000 up.",
        ),
        click.option("--channels", type=Count(), help="The number of channels in the cell."),
        click.option(
            "--primary-rate", type=float, help="How many primary calls arrive per unit time."
        ),
        click.option(
            "--penalty", type=float, help="What the operator pays for each blocked primary call."
        ),
        click.option("--service-rate", type=float, help="1 divided by the mean length of a call."),
        click.option("--max-blocking", type=float, help=MAX_BLOCKING_HELP),
        demand_flags,
    )(command)


def demand_flags(command: Function) -> Function:
    """Adds the demand's flags. The command gets them in `flags`, with any others of the cell."""

    @wraps(command)
    def gathered(**arguments: Any) -> object:
        given = {field.name: arguments.pop(field.name, None) for field in fields(CellFlags)}
        return command(flags=CellFlags(**given), **arguments)

    return together(
        click.option(
            "--max-price", type=float, help="For linear demand, the price at which nobody buys."
        ),
        click.option(
            "--slope",
            type=float,
            help="For linear demand, how many calls per unit time (in a plan, per hour) are "
            "lost for each unit of price.",
        ),
        click.option(
            "--demand-csv",
            type=FOLDER,
            help="Read the demand curve from this CSV file, which has the columns price and rate.",
        ),
        click.option(
            "--price-column", metavar="NAME", help="The heading of the demand file's prices."
        ),
        click.option(
            "--rate-column", metavar="NAME", help="The heading of the demand file's rates."
        ),
        click.option(
            "--rate-scale",
            type=float,
            help="Multiply the demand file's rates by this, to change their unit of time.",
        ),
        click.option(
            "--fit",
            type=click.Choice(["monotone"]),
            help="If the measured demand rises in places, fit the closest curve that never rises.",
        ),
        click.option(
            "--choke-price",
            type=float,
            help="The price at which demand reaches 0, if it never does in the demand file.",
        ),
        click.option(
            "--decimal", type=click.Choice([".", ","]), help="The demand file's decimal mark."
        ),
        click.option("--encoding", help="The demand file's encoding, if it is not recognised."),
    )(gathered)


def note_unmeasured(cell: "Model", price_levels: int | None, where: str = "") -> None:
    """Say how much of the optimum rests on a guessed choke price."""
    if all(curve.measured is None for curve in cell.curves):
        return
    from spectrum_baselines.solvers.solving import known_optimum

    share = known_optimum(cell, price_levels).unmeasured_share
    if share > 0:
        warnings.warn(
            f"{where}{100 * share:.3g}% of the optimal profit comes from prices above the "
            "highest measured one, so it rests on the choke price that you gave; try others",
            stacklevel=2,
        )
