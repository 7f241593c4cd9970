"""One cell for each value of a numeric field."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from spectrum_env import checks
from spectrum_env.demand import Demand
from spectrum_env.network import Model
from spectrum_env.scenarios import CELL_FIELDS, changed
from spectrum_env.sizes import MAX_SWEEP_VALUES

Sweep = Mapping[str, Iterable[float]]


def swept(cell: Model, sweep: Sweep) -> tuple[str, dict[float, Model]]:
    """The field, and the cell at each value. It may be the demand's, and changes everywhere."""
    if not isinstance(sweep, Mapping) or len(sweep) != 1:
        example = {"penalty": [50, 100]}
        raise ValueError(f"a sweep is one field and its values, as {example}; got {sweep!r}")
    ((name, given),) = sweep.items()
    cell_fields = [field for field in CELL_FIELDS if field != "demand"]
    checks.choice("field to sweep", name, cell_fields + _fields_of_every_curve(cell))
    values = [checks.number(name, value) for value in checks.listed(f"the values of {name}", given)]
    checks.integer(f"the number of values of {name}", len(values), 1, MAX_SWEEP_VALUES)

    change = changed if name in cell_fields else _with_curves_changed
    cells: dict[float, Model] = {}
    for value in values:
        key = int(value) if value.is_integer() else value  # so that labels read 8, not 8.0
        cells[key] = change(cell, {name: value})
    return name, cells


def _fields_of_every_curve(cell: Model) -> list[str]:
    first, *others = (_numeric_fields(curve) for curve in cell.curves if curve.max_price > 0)
    return [name for name in first if all(name in fields for fields in others)]


def _numeric_fields(curve: Demand) -> list[str]:
    return [name for name in checks.field_names(curve) if isinstance(getattr(curve, name), float)]


def _with_curves_changed(whole: Any, changes: dict[str, float]) -> Any:
    """`whole` is a model, or one of its phases or types of call."""
    for field in ("phases", "calls"):
        if field in checks.field_names(whole):
            parts = [_with_curves_changed(part, changes) for part in getattr(whole, field)]
            return replace(whole, **{field: parts})
    if whole.demand is None:
        return whole
    return replace(whole, demand=replace(whole.demand, **changes))
