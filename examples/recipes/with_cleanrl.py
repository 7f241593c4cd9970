"""The lines of CleanRL's dqn.py that change for the benchmark, with the learning left out.

docs/frameworks.md explains each change.

If your network is on a GPU, also pass `device=device` to `torch.as_tensor`.
"""

import gymnasium
import torch

from spectrum_agents import ScriptRun
from spectrum_baselines import BatchPolicy, score


def train(run):
    envs = gymnasium.vector.SyncVectorEnv(
        [lambda: gymnasium.make(run.env_id)],
        autoreset_mode=gymnasium.vector.AutoresetMode.SAME_STEP,
    )
    if not isinstance(envs.single_action_space, gymnasium.spaces.Discrete):
        raise NotImplementedError("this agent sets only one price")
    q_network = torch.nn.Linear(*envs.single_observation_space.shape, envs.single_action_space.n)
    envs.reset(seed=run.seed * envs.num_envs)
    for _ in range(run.steps):
        next_observations, _, _, truncations, infos = envs.step(envs.action_space.sample())
        to_store = infos["final_obs"][0] if truncations[0] else next_observations[0]
        assert to_store in envs.single_observation_space
    return BatchPolicy(lambda seen: q_network(torch.as_tensor(seen)), output="logits")


if __name__ == "__main__":
    run = ScriptRun.for_task("paper", steps=1500)
    print(f"score {score(train(run), run.env_id).score:.3f}")
