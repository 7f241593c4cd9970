"""The agents `ppo`, `a2c`, `dqn` and `sac`, which are the algorithms of Stable-Baselines3 (SB3).

They see only observations, rewards and spaces. They ask for thermometer observations, and `sac`
asks for continuous prices. Under a hidden load they see only the occupancy. They round their steps
down to whole rollouts, but take at least one. The trained SB3 model is in `agent.model`.

Any argument of the algorithm can be given as a setting. Inside `policy_kwargs`, you can name a
class of PyTorch by a string, such as "torch.nn.ELU". A setting that is not plain data, such as a
function, works but cannot be saved. We add the settings below, whose defaults are in settings.toml:

- `center_reward` subtracts the running mean of the reward (Naik, Wan, Tomar and Sutton, 2024). With
  `td_centering`, the amount to subtract is learned from the TD errors instead.
- `normalize_reward` scales the rewards with `VecNormalize`, but never clips them.
- `price_terms` makes the output layer a polynomial in the price, with this many terms, so that
  neighbouring prices share their noisy evidence. 0 gives the ordinary layer. `sac` has no need of
  it.
- `sale_credit` makes the actor of `ppo` or `a2c` learn only from sales. It is off by default,
  because the agent is then told which steps were sales, and so moves to the informed track.
- `anneal` lets the learning rate fall linearly to 0.
- `n_envs` is the number of copies of the environment, `observation` is the form in which the model
  sees the state, and `net_arch` lists the widths of the hidden layers.

For a model of your own, `spectrum_agents.sb3` has the same aids, as `VecCenterReward`,
`SmoothActorCritic`, `SmoothDQN` and `SaleCredit`.
"""

import inspect
import math
from typing import Any, ClassVar

import gymnasium
import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from spectrum_agents.agent import Agent
from spectrum_agents.interface import Interface
from spectrum_agents.progress import Progress
from spectrum_agents.sb3.building import (
    BAD_ARGUMENTS,
    Algorithm,
    as_classes,
    as_names,
    build_model,
    placeholder_env,
)
from spectrum_agents.sb3.centering import TdCentering, VecCenterReward
from spectrum_agents.sb3.policies import SmoothActorCritic, SmoothDQN
from spectrum_agents.sb3.sale_credit import SaleCredit
from spectrum_agents.sb3.vec_env import SpectrumVecEnv
from spectrum_agents.torch_threads import one_thread
from spectrum_baselines.interop import action_distribution
from spectrum_baselines.scoring.regret_totals import DecisionReader
from spectrum_env import checks
from spectrum_env.arrays import Integers
from spectrum_env.envs.batch import Batch
from spectrum_env.envs.task import Task
from spectrum_env.simulator.protocols import FORMS
from spectrum_env.sizes import MAX_BUFFER_BYTES, MAX_NUM_ENVS

FLAGS = ("normalize_reward", "center_reward", "td_centering", "anneal", "sale_credit")
OUR_SETTINGS = ("steps", "n_envs", "observation", "net_arch", "price_terms", *FLAGS)
DEPENDS_ON = {
    "td_centering": "center_reward",
    "sde_sample_freq": "use_sde",
    "use_sde_at_warmup": "use_sde",
}


class _ByteReplayBuffer(ReplayBuffer):
    """Packs a thermometer's zeros and ones eight to a byte, so that a large cell's replay fits.

    Saved zips name this class by its path, so it stays here.
    """

    def __init__(
        self, buffer_size: int, space: gymnasium.spaces.Box, *args: Any, **kwargs: Any
    ) -> None:
        (self._bits,) = space.shape
        packed = gymnasium.spaces.Box(0, 255, (math.ceil(self._bits / 8),), np.uint8)
        super().__init__(buffer_size, packed, *args, **kwargs)

    def add(self, obs: NDArray[Any], next_obs: NDArray[Any], *args: Any, **kwargs: Any) -> None:
        packed = np.packbits(obs > 0, axis=-1)
        next_packed = np.packbits(next_obs > 0, axis=-1)
        super().add(packed, next_packed, *args, **kwargs)

    def _normalize_obs(self, obs: Any, env: VecNormalize | None = None) -> Any:  # type: ignore[override]
        """SB3 passes all stored observations through this on their way out."""
        return super()._normalize_obs(np.unpackbits(obs, axis=-1, count=self._bits), env)


class _SB3Agent(Agent):
    """Trains on a `SpectrumVecEnv` with no time limit, and its own form of observation.

    Settings beyond OUR_SETTINGS go to the algorithm unchanged. `model` is the SB3 model.
    """

    algorithm: ClassVar[type[Algorithm]]
    smooth_policy: ClassVar[type[BasePolicy]] = SmoothActorCritic
    supports_continuous = True
    model: Algorithm

    def _setting_names(self) -> list[str]:
        taken = ("policy", "env", "seed", "_init_setup_model")
        parameters = inspect.signature(self.algorithm).parameters
        theirs = [name for name in parameters if name not in taken and name not in self.settings]
        return [*self.settings, *theirs]

    def _check_settings(self) -> None:
        settings = self.settings
        settings["n_envs"] = checks.integer("n_envs", settings["n_envs"], 1, MAX_NUM_ENVS)
        checks.choice("observation", settings["observation"], FORMS)
        for name in FLAGS:
            checks.flag(name, settings.get(name, False))
        for width in checks.listed("net_arch", settings["net_arch"]):
            checks.integer("each width in net_arch", width, 1, 65_536)
        terms = settings.get("price_terms")
        if terms:
            settings["price_terms"] = checks.integer("price_terms, unless 0,", terms, 2, 64)
        checks.number("learning_rate", settings["learning_rate"], positive=True)
        for name in ("gamma", "gae_lambda", "tau", "exploration_fraction"):
            checks.fraction(name, settings.get(name, 0))
        for name in ("n_steps", "n_epochs", "batch_size", "buffer_size"):
            if name in settings:
                settings[name] = checks.integer(name, settings[name], 1)
        self._check_policy_kwargs()
        if "episode" in np.ravel(settings.get("train_freq", ())).astype(str):
            raise ValueError("train_freq must count steps, since the agent's episode never ends")
        for name, needs in DEPENDS_ON.items():
            if name in self._overridden and not settings.get(needs):
                raise ValueError(f"{name} has no effect without {needs}")

    def _check_policy_kwargs(self) -> None:
        policy_kwargs = self.settings.get("policy_kwargs")
        if not policy_kwargs:
            return
        as_classes(policy_kwargs)  # refuses an unknown name now
        self.settings["policy_kwargs"] = as_names(policy_kwargs)
        for name in ("net_arch", "price_terms"):
            if name in policy_kwargs and name in self._overridden:
                raise ValueError(f"give {name} once: as a setting, or in policy_kwargs")

    def check_task(self, task: Task) -> None:
        super().check_task(task)
        settings = self.settings
        asks_for_terms = "price_terms" in self._overridden and settings["price_terms"]
        if asks_for_terms and task.price_levels is None:
            raise ValueError(
                "price_terms needs a fixed number of price levels, and these prices are continuous"
            )
        if "buffer_size" in settings:  # a replay buffer also keeps each next observation
            observations = 2 * settings["buffer_size"]
        else:
            observations = settings["n_steps"] * settings["n_envs"]
        entries = observations * task.observer.in_form(settings["observation"]).size
        buffered = entries // 8 if self._replays_bytes() else 4 * entries
        name = f"for {self.name} (try observation='fraction'), the bytes of buffered observations"
        checks.integer(name, buffered, 1, MAX_BUFFER_BYTES)

    def _fewest_steps(self) -> int:
        """One rollout."""
        settings = self.settings
        rounds = settings["train_freq"] if "train_freq" in settings else settings["n_steps"]
        if np.ndim(rounds):  # a pair, such as (4, "step")
            rounds = rounds[0]
        return settings["n_envs"] * rounds

    def _replays_bytes(self) -> bool:
        """SB3 sets up n-step returns only in a buffer of its own choosing."""
        settings = self.settings
        if "buffer_size" not in settings or settings["observation"] != "thermometer":
            return False
        return settings.get("n_steps", 1) == 1 and not settings.get("replay_buffer_class")

    def _start(self, interface: Interface) -> None:
        self._observer = interface.observer.in_form(self.settings["observation"])
        env = placeholder_env(
            self._observer.space(), interface.price_range.space(), self.settings["n_envs"]
        )
        options = self._model_options()
        try:
            with one_thread():
                self.model = build_model(self.algorithm, env, options)
        except BAD_ARGUMENTS as error:
            raise ValueError(f"{self.name} refuses these settings: {error}") from None

    def _model_options(self) -> dict[str, Any]:
        """The algorithm's arguments, with our own settings translated into them."""
        settings = self.settings
        options = {name: value for name, value in settings.items() if name not in OUR_SETTINGS}
        options["seed"] = self.seed
        options["policy"] = "MlpPolicy"
        policy_kwargs = {"net_arch": list(settings["net_arch"])}
        if settings.get("price_terms"):
            options["policy"] = self.smooth_policy
            policy_kwargs["price_terms"] = settings["price_terms"]
        options["policy_kwargs"] = policy_kwargs | as_classes(settings.get("policy_kwargs") or {})
        if settings["anneal"]:
            options["learning_rate"] = LinearSchedule(settings["learning_rate"], 0.0, 1.0)
        if self._replays_bytes():
            options["replay_buffer_class"] = _ByteReplayBuffer
        return options

    def _learn(self, task: Task, progress: Progress, seeds: np.random.SeedSequence) -> None:
        settings = self.settings
        arguments = task.arguments()
        arguments.update(observation=self._observer.form, hidden=False)
        simulator = SpectrumVecEnv(n_envs=settings["n_envs"], max_episode_steps=None, **arguments)
        env: VecEnv = simulator
        callbacks: list[BaseCallback] = []
        if settings.get("sale_credit"):
            callbacks.append(SaleCredit())
        if settings["center_reward"]:
            env = VecCenterReward(simulator)
            if settings["td_centering"]:
                callbacks.append(TdCentering(env))
        if settings["normalize_reward"]:
            # Never clipped: the rare penalty is the reward that matters most.
            env = VecNormalize(env, norm_obs=False, clip_reward=np.inf, gamma=self.model.gamma)
        self.model.set_env(env)
        # Hashed, because SB3 counts up from a seed, and neighbouring runs would share streams.
        self.model.set_random_seed(int(seeds.generate_state(1)[0]))

        progress.round_to_multiple_of(self._fewest_steps())
        if progress.has_curve:
            callbacks.append(_ProgressCallback(progress, simulator.batch))
        with one_thread():
            self.model.learn(progress.total, callbacks)

    def _act(self, states: Integers, deterministic: bool) -> NDArray[Any]:
        observations = self._observer.encode(states)
        with one_thread():
            return self.model.predict(observations, deterministic=deterministic)[0]

    def action_distribution(self, observations: ArrayLike) -> object:
        """The distribution of `predict(deterministic=False)`, for `score`."""
        states = self.interface.observer.decode(observations)
        return action_distribution(self.model, self._observer.encode(states))

    def _arrays(self) -> dict[str, NDArray[Any]]:
        weights = self.model.policy.state_dict()
        arrays = {name: tensor.cpu().numpy() for name, tensor in weights.items()}
        return arrays | {"exploration_rate": np.array(getattr(self.model, "exploration_rate", 0.0))}

    def _restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        exploration_rate = float(arrays.pop("exploration_rate"))
        if isinstance(self.model, DQN):
            self.model.exploration_rate = exploration_rate
        weights = {name: torch.tensor(array) for name, array in arrays.items()}
        self.model.policy.load_state_dict(weights)


class _ProgressCallback(BaseCallback):
    """Reports every decision, and each checkpoint but the last, which follows the last update."""

    def __init__(self, progress: Progress, batch: Batch) -> None:
        super().__init__()
        self._progress = progress
        self._decisions = DecisionReader(batch.read)

    def _on_training_start(self) -> None:
        self._decisions.before_step()

    def _on_step(self) -> bool:
        self._progress.report_decisions(*self._decisions.after_step())
        self._decisions.before_step()
        if self.num_timesteps < self._progress.total:
            self._progress.checkpoint_if_due(self.num_timesteps)
        return True


class PPOAgent(_SB3Agent):
    name = "ppo"
    algorithm = PPO
    supports_networks = True


class A2CAgent(_SB3Agent):
    name = "a2c"
    algorithm = A2C
    supports_networks = True


class DQNAgent(_SB3Agent):
    name = "dqn"
    algorithm = DQN
    smooth_policy = SmoothDQN
    supports_continuous = False


class SACAgent(_SB3Agent):
    name = "sac"
    algorithm = SAC
    supports_grid = False
