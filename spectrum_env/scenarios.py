"""Named cells, and changes to a cell from plain values."""

from dataclasses import replace
from os import PathLike, fspath
from typing import Any

from spectrum_env import checks
from spectrum_env.cell import Cell, ModulatedCell
from spectrum_env.cell_data import demand_from_data, read_cell
from spectrum_env.demand import GaussianDemand, LinearDemand
from spectrum_env.draws.families import DRAWN_TASKS, FAMILIES, drawn_model
from spectrum_env.network import NO_OFFSET, CallType, Model, Network

CELL_FIELDS = checks.field_names(Cell)
ONLY_DRAWN = "a draw applies only to a drawn task, such as noise-3"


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
SCENARIO_NAMES = (*SCENARIOS, *DRAWN_TASKS)


def scenario(name: str | PathLike[str], *, draw: int | None = None, **changes: Any) -> Model:
    """One of our named models, one draw of a task of suite version 2, or the model in a TOML file.

    A TOML file has the fields of the model as its keys. For measured demand, write
    `csv = "demand.csv"` under `[demand]`, with any arguments of `TableDemand.from_csv`. That path
    is relative to the TOML file.

    Args:
        name: a path that ends in .toml, or one of paper, light, busy, edge, gaussian, large,
            blocking-limit, day-night and hidden-load, or of the networks voice-video, highway and
            hexagon. A drawn task is named by its family and its level from 1 to 4, as in noise-3.
            The families are data, noise, horizon, offset, memory, size and limit.
        draw: which model of a drawn task, from 0. The suite scores the draws 0 to 4, so develop
            on those from 1000 up. A draw is the same on every machine and in every release.
        **changes: new values for any fields of `Cell`. They apply to every phase of a changing
            load, and to every type and resource of a network.

    Returns:
        A `Cell`, a `ModulatedCell` or a `Network`.

    Example:
        >>> scenario("busy", channels=30) == Cell(channels=30, primary_rate=12)
        True
        >>> scenario("horizon-3", draw=1000).channels
        1000
    """
    if is_drawn(name):
        return changed(drawn_model(str(name), draw), changes)
    model = _fixed_model(name)
    if draw is not None:
        raise ValueError(f"{name} is a fixed scenario, and {ONLY_DRAWN}")
    return changed(model, changes)


def is_drawn(name: object) -> bool:
    return isinstance(name, str) and name in DRAWN_TASKS


def _fixed_model(name: str | PathLike[str]) -> Model:
    if isinstance(name, str | PathLike) and fspath(name).lower().endswith(".toml"):
        return read_cell(name)
    if isinstance(name, str) and name in FAMILIES:
        raise ValueError(f"{name} is a family; choose one of its levels, {name}-1 to {name}-4")
    try:
        return SCENARIOS[checks.choice("scenario", name, SCENARIO_NAMES)]
    except ValueError as error:
        raise ValueError(f"{error}, or a .toml file") from None


def changed(cell: Model, changes: dict[str, Any]) -> Model:
    """The cell with some fields replaced, in every phase, or every type and resource."""
    checks.keywords("Cell", changes, CELL_FIELDS)
    if not changes:
        return cell
    if isinstance(changes.get("demand"), dict):
        changes = changes | {"demand": demand_from_data(changes["demand"])}
    if isinstance(cell, Network):
        if "reward_offset" in changes:
            raise ValueError(NO_OFFSET)
        of_calls = {name: value for name, value in changes.items() if name != "channels"}
        capacities = [changes.get("channels", capacity) for capacity in cell.capacities]
        return Network(capacities, [replace(call, **of_calls) for call in cell.calls])
    if isinstance(cell, Cell):
        return replace(cell, **changes)
    return replace(cell, phases=[replace(phase, **changes) for phase in cell.phases])
