"""The commands that need no learner: `solve` and `paper`."""

import warnings
from pathlib import Path
from typing import Any

import click

from spectrum_lab.cli import options, tables
from spectrum_lab.formatting import figure, to_csv, to_json, with_note

FIELDS = (
    "profit", "prices", "price", "threshold", "reserve", "summary", "average_reward", "revenue",
    "punishment", "primary_blocking", "secondary_blocking", "unmeasured_share",
)  # fmt: skip
COLUMNS = ["policy", "profit", "score", "revenue", "primary_blocking"]
PICTURES = (".png", ".pdf", ".svg")


@options.command()
@options.scenario
@options.cell_flags
@options.price_levels("any")
@options.sweep
@click.option(
    "--plot", type=options.FOLDER, help="Draw demand and prices, or a sweep, to this file."
)
@click.option(
    "--csv", "table", type=options.FOLDER, help="Write each policy's profit to this file."
)
@options.as_json
def solve(
    scenario: str | None,
    flags: options.CellFlags,
    price_levels: int | None,
    sweep: str | None,
    plot: Path | None,
    table: Path | None,
    as_json: bool,
) -> None:
    """Compute optimal, threshold and static pricing exactly."""
    cell, values = flags.cell(scenario), options.sweep_from(sweep, flags)
    if plot is not None and plot.suffix.lower() not in PICTURES:
        raise ValueError(f"--plot takes a file that ends in {', '.join(PICTURES)}; got {plot}")
    for path in (plot, table):
        if path and path.exists() and flags.demand_csv and path.samefile(flags.demand_csv):
            raise ValueError(f"{path} holds the measured demand; write to another file")
    if values is not None:
        _solve_sweep(cell, values, price_levels, plot, table, as_json)
        return

    from spectrum_baselines.baseline_table import baselines_of
    from spectrum_lab.results.leaderboard import describe_cell

    baselines = baselines_of(cell, price_levels)
    facts, optimal = _facts(baselines), baselines["optimal"].solution
    note_unmeasured(cell, price_levels)
    if table is not None:
        _write(table, to_csv(COLUMNS, _rows(facts)))
    if plot is not None:
        from spectrum_lab.reports.cell_plots import demand_figure

        _draw(plot, demand_figure(optimal))
    if as_json:
        click.echo(to_json(facts))
        return
    tables.say(describe_cell(cell, price_levels))
    is_network = "summary" in facts["optimal"]
    tables.show(
        [
            "Policy",
            "Profit",
            "Score",
            "Price",
            "Reserve" if is_network else "Threshold",
            "Primary blocking",
        ],
        (
            [
                with_note(name, fact.get("note", "")),
                figure(fact["profit"], 4),
                figure(fact["score"]),
                _by_phase(fact.get("price", ()), 3),
                _by_phase(fact.get("reserve" if is_network else "threshold", ()), 0),
                figure(fact.get("primary_blocking"), 5),
            ]
            for name, fact in facts.items()
        ),
    )
    if is_network:
        tables.show_prices_by_load({"optimal": facts["optimal"]["summary"]})
    else:
        tables.show_prices({"Optimal price": optimal.prices}, cell.max_price)


def _solve_sweep(
    cell: Any,
    sweep: dict[str, list[float]],
    price_levels: int | None,
    plot: Path | None,
    table: Path | None,
    as_json: bool,
) -> None:
    from spectrum_baselines.baseline_table import baselines_of
    from spectrum_env.sweeps import swept

    field, cells = swept(cell, sweep)
    points = {}
    for value, each in cells.items():
        points[value] = _facts(baselines_of(each, price_levels))
        note_unmeasured(each, price_levels, f"at {field}={value}, ")
    names = [n for n in next(iter(points.values())) if all(n in each for each in points.values())]
    profits = {
        name: {value: facts[name]["profit"] for value, facts in points.items()} for name in names
    }
    if table is not None:
        rows = ([*row, value] for value, facts in points.items() for row in _rows(facts))
        _write(table, to_csv([*COLUMNS, field], rows))
    if plot is not None:
        from spectrum_lab.reports.cell_plots import sweep_figure

        _draw(plot, sweep_figure(field, profits, {}))
    if as_json:
        click.echo(to_json([{field: value, **facts} for value, facts in points.items()]))
        return
    tables.say(f"Profit by {field}")
    lines = ([str(value), *(figure(profits[name][value], 4) for name in names)] for value in points)
    tables.show([field, *names], lines)


def _facts(baselines: dict[str, Any]) -> dict[str, dict[str, Any]]:
    from spectrum_baselines.scoring.exact import share_of

    return {
        name: {"profit": profit}
        | {key: getattr(solution, key) for key in FIELDS if hasattr(solution, key)}
        | ({"prices": None} if hasattr(solution, "states") else {})  # `summary` stands for them
        | {"score": share_of(profit, baselines["optimal"].profit)}
        | {key: value for key, value in {"note": note, "interval": interval}.items() if value}
        for name, (profit, note, solution, interval) in baselines.items()
    }


def _rows(facts: dict[str, dict[str, Any]]) -> list[list[Any]]:
    return [[name, *(fact.get(key) for key in COLUMNS[1:])] for name, fact in facts.items()]


def _write(path: Path, content: bytes) -> None:
    from spectrum_env.files.stored import write_whole

    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, content)


def _draw(path: Path, drawn: Any) -> None:
    from spectrum_lab.reports.style import picture

    _write(path, picture(drawn, path.suffix.lower()[1:]))


def note_unmeasured(cell: Any, price_levels: int | None, where: str = "") -> None:
    """Say how much of the optimum rests on a guessed choke price."""
    if any(curve.measured is not None for curve in cell.curves):
        from spectrum_baselines.solvers.solving import known_optimum

        if (share := known_optimum(cell, price_levels).unmeasured_share) > 0:
            warnings.warn(
                f"{where}{100 * share:.3g}% of the optimal profit comes from prices above the "
                "highest measured one, so it rests on the choke price that you gave; try others",
                stacklevel=2,
            )


def _by_phase(values: Any, decimals: int) -> str:
    listed = values if isinstance(values, tuple) else [values]
    if len(listed) > 3:
        return " ".join(f"{value:.3g}" for value in listed)
    return " / ".join(figure(value, decimals) for value in listed)


@options.command()
@click.option("--out", type=options.FOLDER, required=True, help="The folder to write to.")
@options.as_json
def paper(out: Path, as_json: bool) -> None:
    """Recompute the paper's Figures 2 to 4 and Tables I and II."""
    from spectrum_lab.paper.reproduce import FOOTNOTE, TITLES, reproduce_paper, table_text

    results = reproduce_paper(out)
    if as_json:
        click.echo(
            to_json({name: [row._asdict() for row in rows] for name, rows in results.items()})
        )
        return
    for name in ("table-1", "table-2"):
        tables.say(TITLES[name])
        tables.show(*table_text(results[name]))
    tables.say(FOOTNOTE)
    tables.say(f"Pictures and CSV files: {out}")
