"""Posterior sampling, for an operator who knows the cell's shape but none of its rates.

In a tick, each kind of event has a chance equal to its rate over the tick rate, and none of the
rates depends on the occupancy. So counts pool across occupancies, and each rate has a Gamma
posterior: events seen over time exposed. The agent draws one cell from these, makes its demand
non-increasing by isotonic regression, solves it exactly, and follows that plan for a while.

Its final policy is optimal for the posterior mean. It is told the shape of the chain, the number of
channels, the tick rate, the price levels, each step's event, and that demand never rises. It cannot
take a changing load. These are its settings:

- `shortest_plan` is the fewest steps between two draws. As the run goes on, that gap grows, to
  `plan_growth` times the steps so far.
- `prior_strength` is the weight of each rate's prior, as a number of events.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from spectrum_agents.agent import Agent
from spectrum_agents.interface import Interface
from spectrum_agents.progress import Progress
from spectrum_baselines import solve_optimal
from spectrum_env import Cell, Event, SpectrumPricingEnv, TableDemand, checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.envs.task import Task
from spectrum_env.sizes import MAX_TABLE_POINTS, SMALLEST_POSITIVE_NUMBER

# The entries of the counts of events, and of their exposures.
PRIMARY = 0
SERVICE = 1
DEMAND = slice(2, None)  # one for each price that sells


class PosteriorSampling(Agent):
    name = "posterior-sampling"

    def _check_settings(self) -> None:
        checks.number("prior_strength", self.settings["prior_strength"], positive=True)
        checks.integer("shortest_plan", self.settings["shortest_plan"], 1)
        checks.number("plan_growth", self.settings["plan_growth"])

    def check_task(self, task: Task) -> None:
        super().check_task(task)
        checks.integer(f"for {self.name}, price_levels", task.price_levels, 2, MAX_TABLE_POINTS)
        if len(task.cell_simulator.cell.phases) > 1:
            raise ValueError(
                f"{self.name} does not support load that changes between phases; "
                "use ppo or differential-q"
            )
        if task.reward != "sampled":
            raise ValueError(f"{self.name} reads the penalty from rewards; use reward='sampled'")

    def _start(self, interface: Interface) -> None:
        self._grid = interface.price_range.grid()
        self._events = np.zeros(len(self._grid) + 1)
        self._exposures = np.zeros(len(self._grid) + 1)  # in ticks; for service, call-ticks
        self._penalty = np.zeros(())  # taken as 0 until the first blocked call shows it
        self._offset = 0.0  # of every reward
        self._greedy = np.full(interface.cell_observer.states, len(self._grid) - 1)

    def _learn(self, task: Task, progress: Progress, seeds: np.random.SeedSequence) -> None:
        cell = task.cell_simulator.cell
        env = SpectrumPricingEnv(cell, price_levels=task.price_levels)
        tick_rate = cell.tick_rate
        generator = np.random.default_rng(seeds)
        occupancy, _ = env.reset(seed=int(generator.integers(2**62)))
        plan_end = 0
        while progress.remaining:
            if progress.done == plan_end:
                plan = self._plan(tick_rate, generator)
                plan_end += self._plan_length()
            end = min(plan_end, progress.next_stop)
            steps = end - progress.done
            occupancy, occupancies = self._follow(plan, env, occupancy, steps)
            phases = np.zeros_like(occupancies)
            progress.report_decisions(phases, occupancies, self._grid[plan[occupancies]])
            if end == progress.next_stop:  # only there is the greedy policy read
                self._greedy[:] = self._plan(tick_rate, None)
            progress.advance(steps)

    def _plan_length(self) -> int:
        grown = int(self.settings["plan_growth"] * self.steps)
        return max(int(self.settings["shortest_plan"]), grown)

    def _follow(
        self, plan: Integers, env: SpectrumPricingEnv, occupancy: int, steps: int
    ) -> tuple[int, Integers]:
        """Act, and count the events. Returns the last occupancy, and those in which it acted."""
        occupancies = np.empty(steps, np.int64)
        events = np.empty(steps, np.int64)
        for step in range(steps):
            occupancies[step] = occupancy
            occupancy, reward, _, _, info = env.step(plan[occupancy])
            events[step] = info["event"]
            if info["event"] is Event.PRIMARY_BLOCKED:
                self._penalty[...] = self._offset - reward
            elif info["event"] is not Event.SECONDARY_ADMITTED:  # so no money moved
                self._offset = reward

        totals = np.bincount(events, minlength=len(Event))
        self._events[PRIMARY] += totals[Event.PRIMARY_ADMITTED] + totals[Event.PRIMARY_BLOCKED]
        self._exposures[PRIMARY] += steps
        self._events[SERVICE] += totals[Event.DEPARTURE]
        self._exposures[SERVICE] += occupancies.sum()
        # A full cell posts the choke price, whose count is dropped here.
        actions = plan[occupancies]
        levels = len(self._grid)
        sold = actions[events == Event.SECONDARY_ADMITTED]
        self._events[DEMAND] += np.bincount(sold, minlength=levels)[:-1]
        self._exposures[DEMAND] += np.bincount(actions, minlength=levels)[:-1]
        return occupancy, occupancies

    def _chances(self, generator: np.random.Generator | None) -> Floats:
        """Each event's chance per tick: a posterior draw, or without a generator the mean."""
        # The prior gives each kind of event a third of a tick, with the weight of few events.
        strength = self.settings["prior_strength"]
        prior_exposures = np.full(len(self._events), 3.0 * strength)
        prior_exposures[SERVICE] *= self.interface.cell_observer.channels
        events = self._events + strength
        exposures = self._exposures + prior_exposures
        chances = (events if generator is None else generator.gamma(events)) / exposures
        fit = isotonic_regression(chances[DEMAND], weights=exposures[DEMAND], increasing=False)
        chances[DEMAND] = fit.x
        return chances

    def _plan(self, tick_rate: float, generator: np.random.Generator | None) -> Integers:
        """The optimal action at each occupancy, in the cell that `_chances` gives."""
        rates = np.maximum(tick_rate * self._chances(generator), SMALLEST_POSITIVE_NUMBER)
        demand = TableDemand(self._grid.tolist(), [*rates[DEMAND], 0.0])
        channels = self.interface.cell_observer.channels
        cell = Cell(channels, rates[PRIMARY], float(self._penalty), demand, rates[SERVICE])
        prices = solve_optimal(cell, len(self._grid)).prices
        return self.interface.price_range.nearest_actions(np.append(prices, self._grid[-1]))

    def _act(self, states: Integers, deterministic: bool) -> NDArray[Any]:
        return self._greedy[states]

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "events": self._events,
            "exposures": self._exposures,
            "penalty": self._penalty,
            "greedy": self._greedy,
        }
