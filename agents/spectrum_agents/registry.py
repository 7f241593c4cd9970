"""Agents by name. Each module loads only when its agent is asked for."""

from importlib import import_module
from os import PathLike
from typing import Any

from spectrum_agents.agent import Agent
from spectrum_env import checks

AGENTS = {
    "ppo": ("sb3.agents", "PPOAgent"),
    "a2c": ("sb3.agents", "A2CAgent"),
    "dqn": ("sb3.agents", "DQNAgent"),
    "sac": ("sb3.agents", "SACAgent"),
    "differential-q": ("tabular", "DifferentialQ"),
    "rvi-q": ("tabular", "RviQ"),
    "posterior-sampling": ("posterior_sampling", "PosteriorSampling"),
}


def make_agent(name: str, seed: int = 0, **settings: Any) -> Agent:
    """A new agent with its tuned settings, of which keyword arguments override any.

    The names are ppo, a2c, dqn, sac, differential-q, rvi-q and posterior-sampling.
    """
    module, class_name = AGENTS[checks.choice("agent", name, AGENTS)]
    return getattr(import_module(f"spectrum_agents.{module}"), class_name)(seed, **settings)


def load_agent(path: str | PathLike[str]) -> Agent:
    """The agent that `Agent.save` wrote to this file."""
    return Agent.load(path)
