"""Solve a cell with a demand curve of your own, then let an agent learn it unaided."""

import gymnasium

from spectrum_agents import make_agent
from spectrum_baselines import score, solve_optimal, solve_threshold
from spectrum_env import Cell, CustomDemand

demand = CustomDemand(lambda price: 12 * (1 - price / 15) ** 2, max_price=15)
cell = Cell(channels=30, primary_rate=16, penalty=60, demand=demand)
print("optimal:  ", solve_optimal(cell))
print("threshold:", solve_threshold(cell))

env = gymnasium.make("SpectrumPricing-v0", cell=cell)
agent = make_agent("posterior-sampling").learn(env)
print(f"score {score(agent, env).score:.3f}")
