"""Cells as plain data: the one form used by TOML files, YAML configs and stored runs."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, fields
from os import PathLike
from pathlib import Path
from typing import Any

from spectrum_env import checks
from spectrum_env.cell import Cell, ModulatedCell
from spectrum_env.demand import Demand, ExponentialDemand, GaussianDemand, LinearDemand, TableDemand
from spectrum_env.files.csv_options import CSV_OPTIONS
from spectrum_env.network import CallType, Model, Network

FORMAT_VERSION = 1
DEMAND_KINDS: dict[str, Any] = {
    "linear": LinearDemand,
    "gaussian": GaussianDemand,
    "exponential": ExponentialDemand,
    "table": TableDemand,
}
CSV_KEYS = ("csv", *CSV_OPTIONS)


class DataError(ValueError):
    """A mistake in a cell's description, with the keys that lead to it."""

    def __init__(self, cause: str, keys: tuple[str | int, ...] = ()) -> None:
        super().__init__(cause)
        self.keys = keys


@contextmanager
def _under(*keys: str | int) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise DataError(str(error), keys + getattr(error, "keys", ())) from None


def _check_keys(data: object, allowed: list[str]) -> None:
    if not isinstance(data, dict):
        raise ValueError(f"expected a table with the keys {', '.join(allowed)}; got {data!r}")
    for key in data:
        with _under(key):
            checks.choice("key", key, allowed)


def _build(cls: Any, data: dict[str, Any]) -> Any:
    for field in fields(cls):
        if field.default is MISSING and field.name not in data:
            raise ValueError(f"{cls.__name__} needs the key {field.name!r}")
    try:
        return cls(**data)
    except ValueError as error:
        # Every check starts its message with the name of the field.
        blamed = tuple(key for key in data if str(error).startswith(key))
        raise DataError(str(error), blamed[:1]) from None


def demand_from_data(data: object, folder: Path = Path()) -> Demand:
    """A curve from its `kind` and arguments, or from `csv`, a path relative to `folder`."""
    if not isinstance(data, dict):
        raise ValueError(f"demand must be a table with a 'kind' or a 'csv' key; got {data!r}")
    with _under("kind"):
        implied = "table" if data.keys() & {"csv", "prices"} else "linear"
        cls = DEMAND_KINDS[checks.choice("demand kind", data.get("kind", implied), DEMAND_KINDS)]
    arguments = {key: value for key, value in data.items() if key != "kind"}
    if cls is TableDemand and "csv" in data:
        _check_keys(data, ["kind", *CSV_KEYS])
        with _under("csv"):
            return TableDemand.from_csv(folder / str(arguments.pop("csv")), **arguments)
    try:
        _check_keys(data, ["kind", *checks.field_names(cls), "csv"])
        _check_keys(arguments, checks.field_names(cls))
    except DataError as error:
        if "kind" in data:
            raise
        hint = f"with no kind given, it is {implied!r}; the kinds are {', '.join(DEMAND_KINDS)}"
        raise DataError(f"{error} ({hint})", error.keys) from None
    return _build(cls, arguments)


def _cell_fields(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    found = {key: data[key] for key in checks.field_names(Cell) if key in data}
    if "demand" in found:
        with _under("demand"):
            found["demand"] = demand_from_data(found["demand"], folder)
    _build(Cell, found)
    return found


def _network_from_data(data: dict[str, Any], folder: Path) -> Network:
    calls = []
    for index, call in enumerate(checks.listed("calls", data.get("calls", []))):
        with _under("calls", index):
            _check_keys(call, checks.field_names(CallType))
            with _under("demand"):
                demand = call.get("demand")
                demand = None if demand is None else demand_from_data(demand, folder)
            calls.append(_build(CallType, call | {"demand": demand}))
    given = {key: data[key] for key in checks.field_names(Network) if key in data}
    if calls:
        given["calls"] = calls
    return _build(Network, given)


def _check_top_level(data: Any, allowed: list[str]) -> None:
    _check_keys(data, [*allowed, "format_version"])
    version = data.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        cause = f"format_version {version!r} is unknown to this spectrum-env; upgrade it"
        raise DataError(cause, ("format_version",))


def cell_from_data(data: Any, folder: Path = Path()) -> Model:
    """Fields beside `phases` hold for every phase that does not give its own."""
    network_keys = checks.field_names(Network)
    if isinstance(data, dict) and not data.keys().isdisjoint(network_keys):
        _check_top_level(data, network_keys)
        return _network_from_data(data, folder)
    phase_keys = checks.field_names(ModulatedCell)
    _check_top_level(data, [*checks.field_names(Cell), *phase_keys, *network_keys])
    shared = _cell_fields(data, folder)
    modulation = {key: data[key] for key in phase_keys if key in data}
    if not modulation:
        return Cell(**shared)
    phases = []
    for index, phase in enumerate(checks.listed("phases", data.get("phases", []))):
        with _under("phases", index):
            _check_keys(phase, checks.field_names(Cell))
            phases.append(Cell(**shared | _cell_fields(phase, folder)))
    return _build(ModulatedCell, modulation | {"phases": phases})


def cell_to_data(cell: Model) -> dict[str, Any]:
    """The whole cell in JSON's types, with no reference to any file."""
    if isinstance(cell, ModulatedCell):
        data: dict[str, Any] = {
            "phases": [cell_to_data(phase) for phase in cell.phases],
            "switch_rates": [list(row) for row in cell.switch_rates],
        }
        if cell.hidden:  # written only then, so that other cells stay as earlier releases read them
            data["hidden"] = True
        return data
    if isinstance(cell, Network):
        return {"capacities": list(cell.capacities), "calls": list(map(_with_demand, cell.calls))}
    return _with_demand(cell)


def cell_to_toml(cell: Cell) -> str:
    """The text of a file that `read_cell` reads. JSON writes these values as TOML does."""
    data: dict[str, Any] = {"format_version": FORMAT_VERSION, **cell_to_data(cell)}
    demand = data.pop("demand")
    lines = [f"{key} = {json.dumps(value)}" for key, value in data.items()]
    lines += ["", "[demand]", *(f"{key} = {json.dumps(value)}" for key, value in demand.items())]
    return "\n".join(lines) + "\n"


def _with_demand(cell: Cell | CallType) -> dict[str, Any]:
    if cell.demand is None:
        return _plain(cell)
    kinds = [kind for kind, cls in DEMAND_KINDS.items() if type(cell.demand) is cls]
    if not kinds:
        raise ValueError(
            "a cell whose demand is a Python function cannot be stored with a run; turn the "
            "function into a table, with demand=cell.demand.to_table()"
        )
    return _plain(cell) | {"demand": {"kind": kinds[0], **_plain(cell.demand)}}


def _plain(instance: Cell | CallType | Demand) -> dict[str, Any]:
    values = {name: getattr(instance, name) for name in checks.field_names(instance)}
    for name in ("max_blocking", "reward_offset"):
        if not values.get(name):  # so that such a model is stored as it always was
            values.pop(name, None)
    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}


def read_cell(path: str | PathLike[str]) -> Model:
    """The cell in a TOML file. Errors name the file and the line."""
    from spectrum_env.files.text_files import line_of_key, read_toml

    text, data = read_toml(path)
    try:
        if not data:
            raise ValueError("the file is empty; it must describe a cell")
        return cell_from_data(data, Path(path).parent)
    except ValueError as error:
        line = line_of_key(text, getattr(error, "keys", ()))
        place = f"{path}, line {line}" if line else path
        raise ValueError(f"{place}: {error}") from None
