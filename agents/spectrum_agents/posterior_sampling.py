"""Posterior sampling, for an operator who knows the cell's shape but none of its rates.

In a tick, each kind of event has a chance equal to its rate over the tick rate, and none of the
rates depends on the occupancy. So counts pool across occupancies, and each rate has a Gamma
posterior: events seen over time exposed. The agent draws one cell from these, makes its demand
non-increasing by isotonic regression, solves it exactly, and follows that plan for a while.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from spectrum_agents.agent import Agent, Interface
from spectrum_baselines import LearningCurve, solve_optimal
from spectrum_env import Cell, Event, SpectrumPricingEnv, TableDemand, checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.envs.task import Task
from spectrum_env.limits import MAX_TABLE_POINTS, SMALLEST_POSITIVE_NUMBER

PRIMARY, SERVICE, DEMAND = 0, 1, slice(2, None)  # rows of the tallies; one per price that sells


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
        self._greedy = np.full(interface.observer.states, len(self._grid) - 1)

    def _learn(
        self, task: Task, steps: int, seeds: np.random.SeedSequence, curve: LearningCurve | None
    ) -> None:
        env = SpectrumPricingEnv(task.cell_simulator.cell, price_levels=task.price_levels)
        tick_rate = task.cell_simulator.cell.tick_rate
        generator = np.random.default_rng(seeds)
        occupancy = env.reset(seed=int(generator.integers(2**62)))[0]
        done = replan_at = 0
        for mark in [steps] if curve is None else curve.marks(steps):
            while done < mark:
                if done == replan_at:
                    plan = self._plan(tick_rate, generator)
                    grown = int(self.settings["plan_growth"] * self.steps)
                    replan_at += max(int(self.settings["shortest_plan"]), grown)
                length = min(mark, replan_at) - done
                occupancy, occupancies = self._follow(plan, env, occupancy, length)
                done += length
                if curve is not None:
                    curve.count(
                        np.zeros_like(occupancies), occupancies, self._grid[plan[occupancies]]
                    )
            if curve is not None or done == steps:
                self._greedy[:] = self._plan(tick_rate, None)
            if curve is not None:
                curve.checkpoint(self, self.steps)

    def _follow(
        self, plan: Integers, env: SpectrumPricingEnv, occupancy: int, steps: int
    ) -> tuple[int, Integers]:
        """Act and tally. Returns the last occupancy, and those in which it acted."""
        occupancies, events = np.empty(steps, np.int64), np.empty(steps, np.int64)
        for step in range(steps):
            occupancies[step] = occupancy
            occupancy, reward, _, _, info = env.step(plan[occupancy])
            events[step] = info["event"]
            if info["event"] is Event.PRIMARY_BLOCKED:
                self._penalty[...] = -reward

        totals = np.bincount(events, minlength=len(Event))
        self._events[PRIMARY] += totals[Event.PRIMARY_ADMITTED] + totals[Event.PRIMARY_BLOCKED]
        self._exposures[PRIMARY] += steps
        self._events[SERVICE] += totals[Event.DEPARTURE]
        self._exposures[SERVICE] += occupancies.sum()
        # A full cell posts the choke price, whose tally is dropped here.
        actions, levels = plan[occupancies], len(self._grid)
        sold = actions[events == Event.SECONDARY_ADMITTED]
        self._events[DEMAND] += np.bincount(sold, minlength=levels)[:-1]
        self._exposures[DEMAND] += np.bincount(actions, minlength=levels)[:-1]
        self.steps += steps
        return occupancy, occupancies

    def _chances(self, generator: np.random.Generator | None) -> Floats:
        """Each event's chance per tick: a posterior draw, or without a generator the mean."""
        # The prior gives each kind of event a third of a tick, with the weight of few events.
        strength = self.settings["prior_strength"]
        prior_exposures = np.full(len(self._events), 3.0 * strength)
        prior_exposures[SERVICE] *= self.interface.observer.channels
        events, exposures = self._events + strength, self._exposures + prior_exposures
        chances = (events if generator is None else generator.gamma(events)) / exposures
        fit = isotonic_regression(chances[DEMAND], weights=exposures[DEMAND], increasing=False)
        chances[DEMAND] = fit.x
        return chances

    def _plan(self, tick_rate: float, generator: np.random.Generator | None) -> Integers:
        rates = np.maximum(tick_rate * self._chances(generator), SMALLEST_POSITIVE_NUMBER)
        demand = TableDemand(self._grid.tolist(), [*rates[DEMAND], 0.0])
        channels = self.interface.observer.channels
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
