"""Spot pricing of spare cellular spectrum: the model and its Gymnasium environments.

Importing this package registers the environment ids. It does not load numba, PyTorch, JAX or
Matplotlib, and neither does a single environment of a cell with a constant load.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spectrum_env import registration
from spectrum_env.cell import Cell, ModulatedCell
from spectrum_env.custom_demand import CustomDemand
from spectrum_env.demand import ExponentialDemand, GaussianDemand, LinearDemand, TableDemand
from spectrum_env.network import CallType, Network
from spectrum_env.version import version_attribute

if TYPE_CHECKING:
    from spectrum_env.envs.single import SpectrumPricingEnv
    from spectrum_env.envs.vector import SpectrumPricingVectorEnv
    from spectrum_env.scenarios import scenario
    from spectrum_env.simulator.dynamics import Event

__all__ = [
    "CallType",
    "Cell",
    "CustomDemand",
    "Event",
    "ExponentialDemand",
    "GaussianDemand",
    "LinearDemand",
    "ModulatedCell",
    "Network",
    "SpectrumPricingEnv",
    "SpectrumPricingVectorEnv",
    "TableDemand",
    "scenario",
]

_ON_FIRST_USE = {
    "Event": "simulator.dynamics",
    "SpectrumPricingEnv": "envs.single",
    "SpectrumPricingVectorEnv": "envs.vector",
    "scenario": "scenarios",
}

registration.register_ids()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _ON_FIRST_USE:
            return version_attribute(__name__, name)
        return getattr(import_module(f"spectrum_env.{_ON_FIRST_USE[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
