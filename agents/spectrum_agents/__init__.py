"""Agents that learn the pricing problem.

The Stable-Baselines3 bridge is in `spectrum_agents.sb3`, and the training scripts of published
methods are in `spectrum_agents.reference`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from spectrum_env.version import version_attribute

if TYPE_CHECKING:
    from spectrum_agents.agent import Agent, load_agent, make_agent
    from spectrum_agents.script_run import ScriptRun

__all__ = ["Agent", "ScriptRun", "load_agent", "make_agent"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Imports on first use, so that the command's help can read the registry without numba."""
        if name not in __all__:
            return version_attribute(__name__, name)
        module = "script_run" if name == "ScriptRun" else "agent"
        return getattr(import_module(f"spectrum_agents.{module}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
