"""Everything that inspects or copies a user's object. Other code imports only the names below.

`lent` turns any policy into a `PolicyAdapter`, and any environment into an `EnvView` or a
`Rollout`, all three of which `policies` defines. So the scorer can be read without this folder.

It takes no new kinds of policy. The answer to a new kind is to wrap it in a `BatchPolicy`.
"""

from spectrum_baselines.interop.copying.snapshot import Snapshot, seed_global_streams
from spectrum_baselines.interop.lending import lent, lent_views
from spectrum_baselines.interop.recognition import can_be_queried
from spectrum_baselines.interop.sb3.models import action_distribution
from spectrum_baselines.interop.sb3.normalisation import warn_if_a_critic_would_not_match
from spectrum_baselines.interop.training_wrappers import TrainingWrappers
from spectrum_baselines.interop.wrappers.inspection import EnvLike, InspectedEnv, is_env, task_of
from spectrum_baselines.interop.wrappers.layers import Role

__all__ = [
    "EnvLike",
    "InspectedEnv",
    "Role",
    "Snapshot",
    "TrainingWrappers",
    "action_distribution",
    "can_be_queried",
    "is_env",
    "lent",
    "lent_views",
    "seed_global_streams",
    "task_of",
    "warn_if_a_critic_would_not_match",
]
