"""A model as a textbook's decision process, with a matrix for each joint action."""

import itertools

import network_oracles
import numpy as np
import oracles

from spectrum_env import Network


class DenseMdp:
    """Probabilities of actions are indexed [state, level], or in a network [state, type, level]."""

    def __init__(self, cell, levels):
        self.is_network = isinstance(cell, Network)
        chain = network_oracles.chain if self.is_network else oracles.dense_chain
        grids = np.linspace(cell.min_price, cell.max_price, levels).reshape(levels, -1).T
        self.actions = np.array(list(itertools.product(range(levels), repeat=len(grids))))
        chains = [chain(cell, prices) for prices in itertools.product(*grids)]
        generators, rewards = map(np.array, zip(*chains, strict=True))
        self.count = rewards.shape[1]
        self.transitions = np.eye(self.count) + generators / cell.tick_rate
        self.rewards = rewards / cell.tick_rate
        self.shape = (self.count, len(grids), levels) if self.is_network else (self.count, levels)

    def _by_type(self, probabilities):
        """The chance of each type's part of each joint action: [action, state, type]."""
        rows = probabilities.reshape(self.count, -1, self.shape[-1])
        return np.array([rows[:, range(len(action)), action] for action in self.actions])

    def chain(self, probabilities):
        joint = self._by_type(probabilities).prod(axis=2)
        return np.einsum("as,ast->st", joint, self.transitions), (joint * self.rewards).sum(axis=0)

    def stationary(self, probabilities):
        return oracles.dense_law(self.chain(probabilities)[0] - np.eye(self.count))

    def average_reward(self, probabilities):
        return self.stationary(probabilities) @ self.chain(probabilities)[1]

    def values(self, probabilities, discount=None):
        transitions, rewards = self.chain(probabilities)
        if discount is not None:
            return np.linalg.solve(np.eye(self.count) - discount * transitions, rewards)
        stationary = self.stationary(probabilities)
        fundamental = np.eye(self.count) - transitions + stationary
        return np.linalg.solve(fundamental, rewards - stationary @ rewards)

    def advantages(self, probabilities, discount=None):
        values = self.values(probabilities, discount)
        if discount is None:
            q = self.rewards - self.average_reward(probabilities) + self.transitions @ values
        else:
            q = self.rewards + discount * self.transitions @ values
        by_type = self._by_type(probabilities)
        result = np.zeros((self.count, self.actions.shape[1], self.shape[-1]))
        for kind, levels in enumerate(self.actions.T):
            others = np.delete(by_type, kind, axis=2).prod(axis=2)
            np.add.at(result[:, kind].T, levels, others * (q - values))
        return result.reshape(self.shape)

    def best_discounted_values(self, discount):
        """By policy iteration over the joint actions."""
        states = np.arange(self.count)
        values = np.zeros(self.count)
        for _ in range(30):
            best = (self.rewards + discount * self.transitions @ values).argmax(axis=0)
            equations = np.eye(self.count) - discount * self.transitions[best, states]
            values = np.linalg.solve(equations, self.rewards[best, states])
        return values
