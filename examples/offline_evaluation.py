"""Estimate a policy's average reward from another's Minari dataset, and set it beside the truth.

It needs `pip install "minari[create,hdf5]"`, and draws offline_evaluation.png.
"""

import os
import warnings
from tempfile import TemporaryDirectory

import gymnasium
import matplotlib.pyplot as plt
import minari
import numpy as np

from spectrum_baselines import BatchPolicy, evaluate

EPISODES = 100  # of 1,000 steps
STATES = LEVELS = 21
RARELY_BELOW = 6  # the emptier states are seldom logged, so they share this one's value

# Each policy is a table of probabilities. The behaviour policy posts a random price, and the target
# policy posts a middling one below 15 busy channels, and a high one from there.
behaviour = np.full((STATES, LEVELS), 1 / LEVELS)
target = np.zeros((STATES, LEVELS))
target[:15, 11:16] = 1 / 5
target[15:, 17:] = 1 / 4


def log_dataset():
    collector = minari.DataCollector(gymnasium.make("SpectrumPricing-v0"))
    generator = np.random.default_rng(0)
    for seed in range(EPISODES):
        busy, _ = collector.reset(seed=seed)
        truncated = False
        while not truncated:
            action = generator.choice(LEVELS, p=behaviour[busy])
            busy, _, _, truncated, _ = collector.step(action)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is set to None")  # Minari asks for an author
        return collector.create_dataset("spectrum/random-v0", algorithm_name="random prices")


def off_policy_lstd(episodes):
    """The target policy's average reward g, by LSTD(0) with importance ratios, on a table.

    In each state, it makes the weighted sum of r − g + V(s′) − V(s) zero.
    """
    size = STATES - RARELY_BELOW
    moves = np.zeros((size, size))
    rewards = np.zeros(size)
    for episode in episodes:
        taken = (episode.observations[:-1], episode.actions)
        ratios = target[taken] / behaviour[taken]
        rows = np.maximum(episode.observations - RARELY_BELOW, 0)
        np.add.at(moves, (rows[:-1], rows[1:]), ratios)
        np.add.at(rewards, rows[:-1], ratios * episode.rewards)
    weights = moves.sum(axis=1)
    equations = np.diag(weights) - moves
    equations[:, 0] = weights  # the first value is 0, which frees its column for g
    return np.linalg.solve(equations, rewards)[0]


def exact_average_reward(probabilities, env):
    policy = BatchPolicy(lambda busy: probabilities[busy], output="probabilities")
    return evaluate(policy, env, deterministic=False).average_reward


with TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder  # leave this out to keep the dataset
    dataset = log_dataset()
    episodes = list(dataset)
    env = dataset.recover_environment()

counts = np.arange(4, EPISODES + 1, 2)
estimates = [off_policy_lstd(episodes[:count]) for count in counts]
logged = [np.mean([episode.rewards for episode in episodes[:count]]) for count in counts]
# The spread of the estimates from ten separate parts gives the standard error of the whole.
by_part = [off_policy_lstd(episodes[part::10]) for part in range(10)]
standard_error = np.std(by_part, ddof=1) / np.sqrt(len(by_part))
exact = exact_average_reward(target, env)
exact_logged = exact_average_reward(behaviour, env)

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.axhline(exact, color="C0", linestyle="--", label="target policy: exact")
axes.plot(1000 * counts, estimates, color="C0", label="target policy: off-policy LSTD")
axes.errorbar(1000 * counts[-1], estimates[-1], 2 * standard_error, color="C0", capsize=4)
axes.axhline(exact_logged, color="C1", linestyle="--", label="behaviour policy: exact")
axes.plot(1000 * counts, logged, color="C1", label="behaviour policy: mean logged reward")
axes.set(title="Off-policy evaluation", xlabel="logged steps", ylabel="average reward per step")
axes.legend()
figure.savefig("offline_evaluation.png", dpi=120)
print(f"estimate {estimates[-1]:.3f}, standard error {standard_error:.3f}, exact {exact:.3f}")
