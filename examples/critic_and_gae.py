"""Measure a critic and GAE against the truth, and draw critic_and_gae.png."""

import gymnasium
import matplotlib.pyplot as plt
import numpy as np

from spectrum_baselines import BatchPolicy, evaluate

COPIES = 2048
LEVELS = 21
LAMBDAS = [0, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99]

envs = gymnasium.make_vec("SpectrumPricing-v0", COPIES, max_episode_steps=-1)
uniform = BatchPolicy(lambda busy: np.zeros((len(busy), LEVELS)), output="logits")
truth = evaluate(uniform, envs, deterministic=False)
generator = np.random.default_rng(0)


def rollout(start, steps):
    """States, actions and rewards of the uniform policy, indexed [step, copy]."""
    actions = generator.integers(LEVELS, size=(steps, COPIES))
    results = [envs.step(action) for action in actions]
    states = np.array([start, *(result[0] for result in results)])
    return states, actions, np.array([result[1] for result in results])


def td_errors(critic, states, rewards):
    return rewards - rewards.mean() + critic[states[1:]] - critic[states[:-1]]


def critic_error(critic):
    """The root mean square error. Differential values are defined only up to a constant."""
    errors = critic - truth.stationary @ critic - truth.values
    return np.sqrt(truth.stationary @ errors**2)


def gae(errors, gae_lambda):
    advantages = errors.copy()
    for step in reversed(range(len(errors) - 1)):
        advantages[step] += gae_lambda * advantages[step + 1]
    return advantages


# Train a table of values by TD(0), and keep it after every update.
states = rollout(envs.reset(seed=0)[0], 200)[0]  # until the copies have forgotten their start
critics = [np.zeros(len(truth.values))]
for _ in range(400):
    states, _, rewards = rollout(states[-1], 2)
    visited = states[:-1].ravel()
    errors = td_errors(critics[-1], states, rewards).ravel()
    totals = np.bincount(visited, errors, minlength=len(truth.values))
    visits = np.bincount(visited, minlength=len(truth.values))
    critics.append(critics[-1] + 0.5 * totals / np.maximum(visits, 1))

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
left.plot([critic_error(critic) for critic in critics], color="grey")
left.set(title="The critic's error in training", xlabel="updates", ylabel="RMS error, in reward")
left.set_ylim(bottom=0)

# An error that is the same for all the actions of a state does not bias a policy gradient. So we
# judge GAE by the gradient that it gives, for one parameter θ that adds θ × tilt to the logits.
# Raising θ makes the high prices likelier.
tilt = np.arange(LEVELS) - (LEVELS - 1) / 2
true_gradient = (truth.logit_gradient @ tilt).sum()
states, actions, rewards = rollout(states[-1], 2000)
used = slice(1500)  # the rest only completes the sums of GAE
for updates in (0, 40, 400):
    errors = td_errors(critics[updates], states, rewards)
    biases, margins, variances = [], [], []
    for gae_lambda in LAMBDAS:
        estimates = gae(errors, gae_lambda)[used] * tilt[actions[used]]
        biases.append(estimates.mean() - true_gradient)
        margins.append(2 * estimates.mean(axis=0).std() / np.sqrt(COPIES))  # two standard errors
        variances.append(estimates.var())
    error = critic_error(critics[updates])
    label = f"after {updates} updates"
    middle.errorbar(LAMBDAS, biases, margins, marker=".")
    (line,) = right.plot(LAMBDAS, variances, marker=".", label=label)
    left.plot(updates, error, marker="o", color=line.get_color(), clip_on=False)
    print(f"{label}: error {error:.2f}, bias {biases[0]:.2f} at λ = 0, {biases[-1]:.2f} at 0.99")

middle.axhline(0, color="grey", linewidth=0.5)
middle.set(
    title="The bias of GAE", xlabel="λ", ylabel=f"bias (the gradient is {true_gradient:.1f})"
)
right.set(title="The variance of GAE", xlabel="λ", ylabel="variance for one step", yscale="log")
right.legend(title="with the critic")
figure.savefig("critic_and_gae.png", dpi=120)
print(f"true gradient {true_gradient:.2f}")
