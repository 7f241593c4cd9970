"""Stable-Baselines3's algorithms behind our agent interface."""

import inspect
from typing import Any, ClassVar

import gymnasium
import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from spectrum_agents.agent import Agent, Interface
from spectrum_agents.sb3.centering import TdCentering, VecCenterReward
from spectrum_agents.sb3.policies import SmoothActorCritic, SmoothDQN
from spectrum_agents.sb3.sale_credit import SaleCredit
from spectrum_agents.sb3.stock import build, placeholder
from spectrum_agents.sb3.torch_names import as_classes, as_names
from spectrum_agents.sb3.vec_env import SpectrumVecEnv
from spectrum_agents.torch_threads import one_thread
from spectrum_baselines import LearningCurve
from spectrum_baselines.policies.sb3_models import action_distribution
from spectrum_baselines.scoring.regret_totals import DecisionReader
from spectrum_env import checks
from spectrum_env.arrays import Integers
from spectrum_env.envs.task import Task
from spectrum_env.limits import MAX_BUFFER_BYTES, MAX_NUM_ENVS
from spectrum_env.simulator.protocols import FORMS

FLAGS = ("normalize_reward", "center_reward", "td_centering", "anneal", "sale_credit")
OUR_SETTINGS = ("steps", "n_envs", "observation", "net_arch", "price_terms", *FLAGS)
DEPENDS_ON = {
    "td_centering": "center_reward",
    "sde_sample_freq": "use_sde",
    "use_sde_at_warmup": "use_sde",
}


class _ByteReplayBuffer(ReplayBuffer):
    """Keeps a thermometer's zeros and ones as bytes, so that a large cell's replay fits.

    Saved zips name this class by its path, so it stays here.
    """

    def __init__(self, buffer_size: int, space: Any, *args: Any, **kwargs: Any) -> None:
        as_bytes = gymnasium.spaces.Box(0, 1, space.shape, np.uint8)
        super().__init__(buffer_size, as_bytes, *args, **kwargs)


class _SB3Agent(Agent):
    """Trains on a `SpectrumVecEnv` with no time limit, and its own form of observation.

    Settings beyond OUR_SETTINGS go to the algorithm unchanged. `model` is the SB3 model.
    """

    algorithm: ClassVar[Any]
    smooth_policy: ClassVar[Any] = SmoothActorCritic
    supports_continuous = True
    model: Any

    def _setting_names(self) -> list[str]:
        taken = ("policy", "env", "seed", "_init_setup_model")
        theirs = [
            name for name in inspect.signature(self.algorithm).parameters if name not in taken
        ]
        return list(dict.fromkeys([*self.settings, *theirs]))

    def _check_settings(self) -> None:
        settings = self.settings
        settings["n_envs"] = checks.integer("n_envs", settings["n_envs"], 1, MAX_NUM_ENVS)
        checks.choice("observation", settings["observation"], FORMS)
        for name in FLAGS:
            checks.flag(name, settings.get(name, False))
        for width in checks.listed("net_arch", settings["net_arch"]):
            checks.integer("each width in net_arch", width, 1, 65_536)
        if terms := settings.get("price_terms"):
            settings["price_terms"] = checks.integer("price_terms, unless 0,", terms, 2, 64)
        checks.number("learning_rate", settings["learning_rate"], positive=True)
        for name in ("gamma", "gae_lambda", "tau", "exploration_fraction"):
            checks.fraction(name, settings.get(name, 0))
        for name in settings.keys() & {"n_steps", "n_epochs", "batch_size", "buffer_size"}:
            settings[name] = checks.integer(name, settings[name], 1)
        if network := settings.get("policy_kwargs"):
            as_classes(network)  # refuses an unknown name now
            settings["policy_kwargs"] = as_names(network)
            for name in network.keys() & self._changed & {"net_arch", "price_terms"}:
                raise ValueError(f"give {name} once: as a setting, or in policy_kwargs")
        if "episode" in np.ravel(settings.get("train_freq", ())).astype(str):
            raise ValueError("train_freq must count steps, since the agent's episode never ends")
        for name, needs in DEPENDS_ON.items():
            if name in self._changed and not settings.get(needs):
                raise ValueError(f"{name} has no effect without {needs}")

    def check_task(self, task: Task) -> None:
        super().check_task(task)
        if (
            task.price_levels is None
            and "price_terms" in self._changed
            and self.settings["price_terms"]
        ):
            raise ValueError("price_terms shapes the output over a price grid, and there is none")
        size = task.observer.in_form(self.settings["observation"]).size
        rollout = self.settings.get("n_steps", 1) * self.settings["n_envs"]
        kept = 2 * self.settings.get("buffer_size", 0) or rollout
        buffered = kept * size * (1 if self._replays_bytes() else 4)
        name = f"for {self.name} (try observation='fraction'), the bytes of buffered observations"
        checks.integer(name, buffered, 1, MAX_BUFFER_BYTES)

    def _fewest_steps(self) -> int:
        """One rollout."""
        rounds = self.settings["train_freq" if "train_freq" in self.settings else "n_steps"]
        return self.settings["n_envs"] * (rounds[0] if np.ndim(rounds) else rounds)

    def _replays_bytes(self) -> bool:
        """SB3 sets up n-step returns only in a buffer of its own choosing."""
        settings = self.settings
        is_free = settings.get("n_steps", 1) == 1 and not settings.get("replay_buffer_class")
        return is_free and "buffer_size" in settings and settings["observation"] == "thermometer"

    def _start(self, interface: Interface) -> None:
        self._observer = interface.observer.in_form(self.settings["observation"])
        env = placeholder(
            self._observer.space(), interface.price_range.space(), self.settings["n_envs"]
        )

        options = {k: v for k, v in self.settings.items() if k not in OUR_SETTINGS}
        network = {"net_arch": list(self.settings["net_arch"])}
        policy = "MlpPolicy"
        if self.settings.get("price_terms"):
            policy, network["price_terms"] = self.smooth_policy, self.settings["price_terms"]
        options["policy_kwargs"] = network | as_classes(options.get("policy_kwargs") or {})
        if self.settings["anneal"]:
            options["learning_rate"] = LinearSchedule(options["learning_rate"], 0.0, 1.0)
        if self._replays_bytes():
            options["replay_buffer_class"] = _ByteReplayBuffer
        try:
            with one_thread():
                self.model = build(
                    self.algorithm, env, {"policy": policy, "seed": self.seed, **options}
                )
        except (AssertionError, NotImplementedError) as error:  # how SB3 checks its arguments
            raise ValueError(f"{self.name} refuses these settings: {error}") from None

    def _learn(
        self, task: Task, steps: int, seeds: np.random.SeedSequence, curve: LearningCurve | None
    ) -> None:
        settings = self.settings
        arguments: Any = task.arguments() | {"observation": self._observer.form, "hidden": False}
        simulator = SpectrumVecEnv(n_envs=settings["n_envs"], max_episode_steps=None, **arguments)
        env: VecEnv = simulator
        callbacks: list[BaseCallback] = [SaleCredit()] if settings.get("sale_credit") else []
        if settings["center_reward"]:
            env = centred = VecCenterReward(simulator)
            callbacks += [TdCentering(centred)] if settings["td_centering"] else []
        if settings["normalize_reward"]:
            # Never clipped: the rare penalty is the reward that matters most.
            env = VecNormalize(env, norm_obs=False, clip_reward=np.inf, gamma=self.model.gamma)
        self.model.set_env(env)
        # Hashed, because SB3 counts up from a seed, and neighbouring runs would share streams.
        self.model.set_random_seed(int(seeds.generate_state(1)[0]))

        rollout = self._fewest_steps()
        total = max(steps // rollout, 1) * rollout
        if curve is not None:
            callbacks.append(_Reporter(self, simulator, curve, total))
        with one_thread():
            self.model.learn(total, callbacks)
        self.steps += total
        if curve is not None:
            curve.checkpoint(self, self.steps)

    def _act(self, states: Integers, deterministic: bool) -> NDArray[Any]:
        observations = self._observer.encode(states)
        with one_thread():
            return self.model.predict(observations, deterministic=deterministic)[0]

    def action_distribution(self, observations: Any) -> Any:
        """The law of `predict(deterministic=False)`, for `score`."""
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
        self.model.policy.load_state_dict({k: torch.tensor(v) for k, v in arrays.items()})


class _Reporter(BaseCallback):
    """Tells a learning curve of every decision, and of each checkpoint before the last."""

    def __init__(
        self, agent: Agent, simulator: SpectrumVecEnv, curve: LearningCurve, total: int
    ) -> None:
        super().__init__()
        self._agent, self._curve, self._total = agent, curve, total
        self._decisions = DecisionReader(simulator.batch.read)
        self._marks = curve.marks(total)

    def _on_training_start(self) -> None:
        self._decisions.before_step()

    def _on_step(self) -> bool:
        self._curve.count(*self._decisions.after_step())
        self._decisions.before_step()
        if self._marks[0] <= self.num_timesteps < self._total:
            self._marks = [mark for mark in self._marks if mark > self.num_timesteps]
            self._curve.checkpoint(self._agent, self._agent.steps + self.num_timesteps)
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
