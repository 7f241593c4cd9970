"""Learners for the pricing problem. The Stable-Baselines3 bridge is in `spectrum_agents.sb3`."""

from importlib import import_module
from typing import TYPE_CHECKING

from spectrum_env.version import version_attribute

if TYPE_CHECKING:
    from spectrum_agents.agent import Agent, load_agent, make_agent

__all__ = ["Agent", "load_agent", "make_agent"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Imports on first use, so that the command's help can read the registry without numba."""
        if name not in __all__:
            return version_attribute(__name__, name)
        return getattr(import_module("spectrum_agents.agent"), name)
