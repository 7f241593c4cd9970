"""Named cells, and changes to a cell from plain values."""

from dataclasses import replace
from os import PathLike, fspath
from typing import Any

from spectrum_env import checks
from spectrum_env.cell import Cell, ModulatedCell
from spectrum_env.cell_data import demand_from_data, read_cell
from spectrum_env.demand import GaussianDemand, LinearDemand
from spectrum_env.network import CallType, Model, Network

CELL_FIELDS = checks.field_names(Cell)


def table_ii_cell(channels: int) -> Cell:
    """The paper's Table II scales primary load and demand with the number of channels."""
    demand = GaussianDemand(channels / 25, 0.04, channels / 2500, center=5.0)
    return Cell(channels, primary_rate=9 * channels / 10, demand=demand)


def _cells(capacity: int, primary_rates: list[float], slopes: list[float]) -> list[Cell]:
    pairs = zip(primary_rates, slopes, strict=True)
    return [Cell(capacity, rate, demand=LinearDemand(slope=slope)) for rate, slope in pairs]


_DAY_NIGHT = ModulatedCell(
    phases=[
        Cell(primary_rate=4, demand=LinearDemand(slope=0.5)),
        Cell(primary_rate=10),
        Cell(primary_rate=14, demand=LinearDemand(slope=1.5)),
    ],
    switch_rates=[[0, 0.1, 0], [0, 0, 0.1], [0.25, 0, 0]],
)
SCENARIOS: dict[str, Model] = {
    "paper": Cell(),
    "light": Cell(primary_rate=5),
    "busy": Cell(primary_rate=12),
    "edge": Cell(primary_rate=15),
    "gaussian": Cell(demand=GaussianDemand(10, 0.04, 0.1)),
    "large": table_ii_cell(500),
    "blocking-limit": Cell(penalty=0, max_blocking=0.01),
    "day-night": _DAY_NIGHT,
    "hidden-load": replace(_DAY_NIGHT, hidden=True),
    "voice-video": Network(
        capacities=[60],
        calls=[
            CallType([1], 14, 100, LinearDemand(10, 1.5), name="voice"),
            CallType([6], 1, 600, LinearDemand(100, 0.03), service_rate=0.5, name="video"),
        ],
    ),
    "highway": Network.from_cells([[1], [2], [3], []], _cells(40, [4, 5, 5, 3], [1, 0.5, 1, 0.5])),
    "hexagon": Network.from_cells(
        [[1, 2, 3, 4, 5, 6], [2], [3], [4], [5], [6], [1]],
        _cells(30, [1.2, 2, 1.5, 1, 2, 1.5, 1], [0.6, 0.3, 0.3, 0.6, 0.3, 0.3, 0.6]),
        own_use=3,
    ),
}


def scenario(name: str | PathLike[str], **changes: Any) -> Model:
    """One of our named models, or the one in a TOML file.

    Args:
        name: a path that ends in .toml, or one of paper, light, busy, edge, gaussian, large,
            blocking-limit, day-night and hidden-load, or of the networks voice-video, highway and
            hexagon.
        **changes: new values for any fields of `Cell`. They apply to every phase of a changing
            load, and to every type and resource of a network.

    Returns:
        A `Cell`, a `ModulatedCell` or a `Network`.

    Example:
        >>> scenario("busy", channels=30) == Cell(channels=30, primary_rate=12)
        True
    """
    if isinstance(name, str | PathLike) and fspath(name).lower().endswith(".toml"):
        return changed(read_cell(name), changes)
    try:
        cell = SCENARIOS[checks.choice("scenario", name, SCENARIOS)]
    except ValueError as error:
        raise ValueError(f"{error}, or a .toml file") from None
    return changed(cell, changes)


def changed(cell: Model, changes: dict[str, Any]) -> Model:
    """The cell with some fields replaced, in every phase, or every type and resource."""
    checks.keywords("Cell", changes, CELL_FIELDS)
    if not changes:
        return cell
    if isinstance(changes.get("demand"), dict):
        changes = changes | {"demand": demand_from_data(changes["demand"])}
    if isinstance(cell, Network):
        of_calls = {name: value for name, value in changes.items() if name != "channels"}
        capacities = [changes.get("channels", capacity) for capacity in cell.capacities]
        return Network(capacities, [replace(call, **of_calls) for call in cell.calls])
    if isinstance(cell, Cell):
        return replace(cell, **changes)
    return replace(cell, phases=[replace(phase, **changes) for phase in cell.phases])
