"""The commands that need no agent: `solve` and `paper`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from spectrum_env import status_line
from spectrum_lab.cli import options
from spectrum_lab.cli.cell_flags import CellFlags, cell_flags, note_unmeasured, sweep_from
from spectrum_lab.formatting import to_csv

if TYPE_CHECKING:
    from spectrum_env.network import Model
    from spectrum_env.sweeps import Sweep
    from spectrum_lab.cli.output.solutions import SolvedModel, SolvedSweep

PICTURES = (".png", ".pdf", ".svg")


@options.command()
@options.scenario
@cell_flags
@options.price_levels("any")
@options.sweep
@click.option(
    "--plot",
    type=options.FOLDER,
    help="Draw the demand curve and the optimal prices in this PNG, PDF or SVG file. With "
    "--sweep, draw the profits instead.",
)
@click.option(
    "--csv", "csv_file", type=options.FOLDER, help="Write each policy's profit to this CSV file."
)
@options.as_json
def solve(
    scenario: str | None,
    flags: CellFlags,
    price_levels: int | None,
    sweep: str | None,
    plot: Path | None,
    csv_file: Path | None,
    as_json: bool,
) -> None:
    """Compute the optimal prices of a cell or network, and the simple baselines.

    Choose a scenario, and change it with the other flags if you like:

    \b
        spectrum-env solve --scenario busy --channels 30
    """
    cell = flags.cell(scenario)
    values = sweep_from(sweep, flags)
    if plot is not None and plot.suffix.lower() not in PICTURES:
        raise ValueError(f"--plot takes a file that ends in {', '.join(PICTURES)}; got {plot}")
    for path in (plot, csv_file):
        if path and path.exists() and flags.demand_csv and path.samefile(flags.demand_csv):
            raise ValueError(f"{path} holds the measured demand; write to another file")

    from spectrum_lab.cli.output import terminal

    solved: SolvedModel | SolvedSweep
    if values is None:
        solved = _solve_model(cell, price_levels)
    else:
        solved = _solve_sweep(cell, values, price_levels)
    if csv_file is not None:
        _write(csv_file, to_csv(solved.as_csv()))
    if plot is not None:
        from spectrum_lab.reports.style import picture

        _write(plot, picture(solved.as_figure(), plot.suffix.lower().removeprefix(".")))
    if as_json:
        terminal.show_json(solved.as_json())
    else:
        solved.show()


def _solve_model(cell: "Model", price_levels: int | None, where: str = "") -> "SolvedModel":
    from spectrum_baselines.errors import UnkeptLimitError
    from spectrum_lab.cli.output.solutions import SolvedModel

    try:
        solved = SolvedModel(cell, price_levels)
    except UnkeptLimitError as error:
        raise UnkeptLimitError(f"{where}{error}") from None
    note_unmeasured(cell, price_levels, where)
    return solved


@status_line.stage("sweeping")
def _solve_sweep(cell: "Model", sweep: "Sweep", price_levels: int | None) -> "SolvedSweep":
    from spectrum_env.sweeps import swept
    from spectrum_lab.cli.output.solutions import SolvedSweep

    field, cells = swept(cell, sweep)
    points = {
        value: _solve_model(changed, price_levels, where=f"at {field}={value}, ").policies
        for value, changed in status_line.counted(cells.items(), "value")
    }
    return SolvedSweep(field, points)


def _write(path: Path, content: bytes) -> None:
    from spectrum_env.files.stored import write_whole

    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, content)


@options.command()
@click.option("--out", type=options.FOLDER, required=True, help="The folder to write to.")
@options.as_json
def paper(out: Path, as_json: bool) -> None:
    """Recompute the figures and tables of the paper that the model comes from.

    These are Figures 2 to 4 and Tables I and II of "Spot Pricing of Secondary Spectrum Usage in
    Wireless Cellular Networks", by Mutlu, Alanyali and Starobinski.
    """
    from spectrum_lab.cli.output import terminal
    from spectrum_lab.paper.reproduce import FOOTNOTE, reproduce_paper, tables_of

    results = reproduce_paper(out)
    if as_json:
        terminal.show_json(
            {name: [row._asdict() for row in rows] for name, rows in results.items()}
        )
        return
    for table in tables_of(results).values():
        terminal.show(table)
    terminal.say(FOOTNOTE)
    terminal.say(f"Pictures and CSV files: {out}")
