"""Spot pricing of spare cellular spectrum: the model and its Gymnasium environments.

Importing this package registers the environment ids.
"""

from spectrum_env import registration
from spectrum_env.cell import Cell, ModulatedCell
from spectrum_env.custom_demand import CustomDemand
from spectrum_env.demand import ExponentialDemand, GaussianDemand, LinearDemand, TableDemand
from spectrum_env.dynamics import Event
from spectrum_env.env import SpectrumPricingEnv
from spectrum_env.scenarios import scenario
from spectrum_env.vector import SpectrumPricingVectorEnv

__all__ = [
    "Cell",
    "CustomDemand",
    "Event",
    "ExponentialDemand",
    "GaussianDemand",
    "LinearDemand",
    "ModulatedCell",
    "SpectrumPricingEnv",
    "SpectrumPricingVectorEnv",
    "TableDemand",
    "scenario",
]

registration.register_ids()
