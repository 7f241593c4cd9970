"""Agents by name. This imports none of them: each loads only when it is asked for."""

from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

# Each agent's module within this package, and its class.
AGENTS = {
    "ppo": "sb3.agents:PPOAgent",
    "a2c": "sb3.agents:A2CAgent",
    "dqn": "sb3.agents:DQNAgent",
    "sac": "sb3.agents:SACAgent",
    "differential-q": "tabular.agents:DifferentialQ",
    "rvi-q": "tabular.agents:RviQ",
    "bid-price": "least_squares.bid_price:BidPrice",
    "actor-critic": "least_squares.actor_critic:ActorCritic",
    "phase-filter": "phase_filter.agent:PhaseFilter",
    "posterior-sampling": "posterior_sampling:PosteriorSampling",
    "blind": "blind:Blind",
}
# The learners whose class sets `supports_networks`, in the order in which a refusal suggests them.
NETWORK_AGENTS = ("bid-price", "actor-critic", "ppo", "a2c")
LIMIT_ADVICE = "use bid-price, or an algorithm of your own that reads info['cost']"
# Training functions, each in a file that users may copy. The module's `Settings` has its defaults.
SCRIPTS = {
    "apo": "spectrum_agents.reference.apo",
    "rvi-sac": "spectrum_agents.reference.rvi_sac",
    "pqn": "spectrum_agents.reference.pqn",
    "event-model": "spectrum_agents.reference.event_model",
}
# Those that use only observations, rewards and spaces. Any other is told something of the model.
GENERAL_AGENTS = ("apo", "rvi-sac", "pqn", "event-model", "ppo", "a2c", "dqn", "sac", "blind")
# Those that estimate how likely each event is, and plan with that.
MODEL_AGENTS = ("event-model", "bid-price", "phase-filter", "posterior-sampling")
# What to say if a script cannot import one of these.
NEEDS_JAX = "JAX and Optax; install them with pip install jax optax"
NEEDS = {
    "torch": "PyTorch; install it with pip install torch",
    "jax": NEEDS_JAX,
    "optax": NEEDS_JAX,
}


def script_named(name: str) -> ModuleType:
    """The module of one of SCRIPTS."""
    try:
        return import_module(SCRIPTS[name])
    except ModuleNotFoundError as error:
        if error.name not in NEEDS:
            raise
        raise ModuleNotFoundError(f"{name} needs {NEEDS[error.name]}", name=error.name) from None


def agents_in(package: str) -> list[str]:
    """The names of the agents that one subpackage defines."""
    return [name for name, place in AGENTS.items() if place.startswith(f"{package}.")]


def in_words(names: Sequence[str], conjunction: str) -> str:
    """Two or more names for a message, as in "a, b or c"."""
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}"
