"""The bridge to Stable-Baselines3: a fast VecEnv, exact scores in logs, and aids to learning."""

from importlib.util import find_spec

from spectrum_agents import registry as _registry

if find_spec("stable_baselines3") is None:
    _names = _registry.in_words(_registry.agents_in("sb3"), "and")
    raise ModuleNotFoundError(
        f"{_names} need Stable-Baselines3; install the extra with "
        'pip install "spectrum-env[sb3]" (in a clone: pip install ".[sb3]")',
        name="stable_baselines3",
    )

from spectrum_agents.sb3.callback import ScoreCallback
from spectrum_agents.sb3.centering import VecCenterReward
from spectrum_agents.sb3.policies import SmoothActorCritic, SmoothDQN
from spectrum_agents.sb3.sale_credit import SaleCredit
from spectrum_agents.sb3.vec_env import SpectrumVecEnv

__all__ = [
    "SaleCredit",
    "ScoreCallback",
    "SmoothActorCritic",
    "SmoothDQN",
    "SpectrumVecEnv",
    "VecCenterReward",
]
