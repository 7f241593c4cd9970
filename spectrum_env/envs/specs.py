"""An environment's arguments on their way through `EnvSpec.to_json` and back.

Gymnasium turns a cell into nested dicts with `dataclasses.asdict`, which forgets each demand's
class and cannot hold a function. A spec can already name any callable to run, so here, and never
in a TOML file or a stored run, a demand function travels as a pickle.

So, as with any Gymnasium spec, build only those that you trust.
"""

import base64
import pickle
from contextlib import suppress
from dataclasses import fields, replace
from enum import Enum
from os import PathLike, fspath
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from spectrum_env import checks
from spectrum_env.cell_data import DEMAND_KINDS, cell_from_data
from spectrum_env.network import Model


class StorableSpec:
    """Makes the arguments in the spec that `gymnasium.make` assigns fit for JSON."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            spec = replace(spec, kwargs={key: _storable(v) for key, v in spec.kwargs.items()})
        self._spec = spec


def _storable(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, dict):
        return {key: _storable(each) for key, each in value.items()}
    if _holds_code(value):
        import cloudpickle

        with suppress(Exception):  # then `to_json` says that it cannot be stored
            return {"pickle": base64.b64encode(cloudpickle.dumps(value)).decode()}
    return value


def _holds_code(value: object) -> bool:
    """Whether it is a demand that no TOML file could describe, or a model with one."""
    curves: list[object] = [value]
    if isinstance(value, Model):
        curves = [curve for curve in value.curves if curve.max_price]
    return any(callable(curve) and type(curve) not in DEMAND_KINDS.values() for curve in curves)


def revived(name: str, value: object) -> Any:
    """The argument `cell` or `demand`, which may have come back from JSON as a dict."""
    if not isinstance(value, dict):
        return value
    if value.keys() == {"pickle"}:
        return pickle.loads(base64.b64decode(value["pickle"]))
    return cell_from_data(_with_kinds(value)) if name == "cell" else _with_kind(value)


def _with_kinds(cell: object) -> object:
    for parts in ("phases", "calls"):
        if isinstance(cell, dict) and isinstance(cell.get(parts), list | tuple):
            cell = cell | {parts: [_with_kinds(part) for part in cell[parts]]}
    if isinstance(cell, dict) and isinstance(cell.get("demand"), dict):
        cell = cell | {"demand": _with_kind(cell["demand"])}
    return cell


def _with_kind(demand: dict[str, Any]) -> dict[str, Any]:
    """Each kind has fields of its own, and `asdict` writes them all."""
    for kind, cls in DEMAND_KINDS.items():
        if demand.keys() == {field.name for field in fields(cls)} and not demand.get("min_price"):
            return {"kind": kind} | {name: demand[name] for name in checks.field_names(cls)}
    return demand
