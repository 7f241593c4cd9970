"""Play, refit the hidden load to all events so far, solve the fitted cell, and filter on."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.agent import Agent, Interface
from spectrum_agents.phase_filter.fitting import Fit, Log, first_guess, improved, mixed
from spectrum_agents.phase_filter.player import Player
from spectrum_baselines import LearningCurve, solve_optimal
from spectrum_baselines.hidden.beliefs import Chances
from spectrum_baselines.hidden.filtering import Filter
from spectrum_env import Cell, ModulatedCell, TableDemand, checks
from spectrum_env.arrays import Floats
from spectrum_env.envs.task import Task
from spectrum_env.limits import MAX_BAND_ENTRIES, MAX_LEARNED_PRICE_LEVELS, MAX_NUM_ENVS, MAX_PHASES

FIRST_FIT = 30_000  # steps at least; each later fit has twice those of the last
MOST_RESTARTED = 300_000  # steps in a log that is also fitted afresh


class PhaseFilter(Agent):
    name = "phase-filter"
    memoryless, needs_past = False, True

    def _check_settings(self) -> None:
        most = {
            "phases": MAX_PHASES,
            "n_envs": MAX_NUM_ENVS,
            "iterations": 10_000,
            "restarts": 1_000,
        }
        for name, highest in most.items():
            self.settings[name] = checks.integer(name, self.settings[name], 1, highest)
        checks.fraction("epsilon", self.settings["epsilon"])

    def check_task(self, task: Task) -> None:
        if not task.observer.shows_last_step:
            raise ValueError(
                f"{self.name} needs a hidden load and its Box observation, as in the scenario "
                "hidden-load or SpectrumPricingHiddenLoad-v0"
            )
        super().check_task(task)
        checks.integer(
            f"for {self.name}, price_levels", task.price_levels, 2, MAX_LEARNED_PRICE_LEVELS
        )
        entries = task.cell_simulator.cell.channels * self.settings["phases"] ** 2
        checks.integer(f"for {self.name}, channels × phases²", entries, 1, MAX_BAND_ENTRIES)

    def _start(self, interface: Interface) -> None:
        phases, channels = self.settings["phases"], interface.observer.channels
        self._grid = interface.price_range.grid()
        shapes = {
            "primary": (phases,),
            "sales": (len(self._grid), phases),
            "departure": (),
            "switches": (phases, phases),
            "shares": (phases,),
            "penalties": (phases,),
            "costs": (channels, phases),
        }
        self._learned = {name: np.zeros(shape) for name, shape in shapes.items()}

    def _filter(self) -> Filter:
        primary, sales, departure, switches, shares, _, costs = self._learned.values()
        chances = Chances(primary, sales, float(departure), switches, len(costs))
        return Filter(chances, shares, self._grid, costs)

    def _learn(
        self, task: Task, steps: int, seeds: np.random.SeedSequence, curve: LearningCurve | None
    ) -> None:
        generator, size = np.random.default_rng(seeds), min(self.settings["n_envs"], steps)
        player = Player(replace(task, observation="fraction"), size, generator, curve)
        rounds, earlier_steps = steps // size, self.steps
        # A second call does not refit, before its end, on less evidence than the first had.
        fits, least = {rounds}, max(FIRST_FIT, earlier_steps, size)
        while min(fits) // 2 * size >= least:
            fits.add(min(fits) // 2)
        marks = set() if curve is None else {-(-m // size) for m in curve.marks(rounds * size)}
        done, epsilon = 0, self.settings["epsilon"] if earlier_steps else 1.0
        for end in sorted(fits | marks):
            player.play(self._filter(), epsilon, end - done)
            self.steps, done = earlier_steps + end * size, end
            if end in fits:
                self._adopt(self._refitted(player.log(), earlier_steps, generator))
                # Halving it leaves as many random prices in each stretch.
                epsilon = self.settings["epsilon"] * min(fits) / end
            if curve is not None and end in marks:
                curve.checkpoint(self, self.steps)

    def _refitted(self, log: Log, earlier_steps: int, generator: np.random.Generator) -> Fit:
        """While the log is short, fresh starts compete with the last fit, by likelihood."""
        policy, iterations = self._filter(), self.settings["iterations"]
        last = Fit(policy.chances, policy.prior, self._learned["penalties"])
        fits, size = [last] if last.shares.any() else [], log.events.size
        if not fits or earlier_steps < size <= MOST_RESTARTED:
            shape = self.settings["phases"], len(self._grid), len(policy.costs)
            fits += [first_guess(log, *shape, generator) for _ in range(self.settings["restarts"])]
        else:  # the last fit starts close, and each pass over a long log is dear
            iterations = -(-iterations // 3)
        for _ in range(iterations):
            fits = [improved(fit, log) for fit in fits]
        best = max(fits, key=lambda fit: fit.likelihood)
        # An earlier call's log is gone, so a shorter one must not undo what it taught.
        return mixed(last, best, size / (size + earlier_steps)) if size <= earlier_steps else best

    def _adopt(self, fit: Fit) -> None:
        primary, sales, departure, switches, channels = fit.chances
        phases = [
            Cell(channels, rate, penalty, TableDemand(self._grid, curve), departure)
            for rate, penalty, curve in zip(primary, fit.penalties, sales.T, strict=True)
        ]
        best = solve_optimal(ModulatedCell(phases, switches.tolist()), len(self._grid))
        values = primary, sales, departure, switches, fit.shares, fit.penalties
        for array, value in zip(
            self._learned.values(), (*values, best.opportunity_costs.T), strict=True
        ):
            array[...] = value

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Floats]:
        """As a recurrent SB3 model's. The state is the belief: pass it back each step."""
        observer = self.interface.observer
        return self._filter().act(observer, observation, state, episode_start)

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return self._learned
