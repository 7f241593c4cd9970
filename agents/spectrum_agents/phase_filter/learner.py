"""Explore, refit the hidden load to all events so far, solve the fitted cell, and filter on."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_agents.interface import Interface
from spectrum_agents.phase_filter.fitting import Fit, History, em_step, first_guess, interpolated
from spectrum_agents.progress import Progress
from spectrum_agents.training_envs import TrainingEnvs
from spectrum_baselines import solve_optimal
from spectrum_baselines.hidden.beliefs import Chances
from spectrum_baselines.hidden.filtering import Filter
from spectrum_env import Cell, ModulatedCell, TableDemand, checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.envs.task import Task
from spectrum_env.sizes import MAX_BAND_ENTRIES, MAX_LEARNED_PRICE_LEVELS

MOST_KEPT_STEPS = 5_000_000
ROLLOUT_STEPS = 100_000  # a longer stretch is taken in parts, to bound its memory
FIRST_FIT = 30_000  # steps at least; each later fit has twice those of the last
MOST_RESTARTED = 300_000  # steps in a history that is also fitted afresh


class Explorer:
    """Acts ε-greedily in the agent's copies, whose beliefs carry over from fit to fit."""

    def __init__(self, envs: TrainingEnvs, generator: np.random.Generator) -> None:
        self._envs = envs
        self._observer = envs.interface.cell_observer
        self._generator = generator
        self._beliefs: Floats | None = None
        # An entry for each of the latest rounds, with the columns of `History` for every copy.
        self._rounds: deque[tuple[NDArray[Any], ...]] = deque(
            maxlen=max(MOST_KEPT_STEPS // envs.size, 1)
        )

    def explore(self, policy: Filter, epsilon: float, rounds: int) -> None:
        """Step every copy `rounds` times."""
        if self._beliefs is not None and not self._beliefs.any():  # from before the first fit
            self._beliefs = None

        def act(observations: NDArray[np.float32]) -> Integers:
            levels, self._beliefs = policy.act(self._observer, observations, self._beliefs, None)
            is_random = self._generator.random(len(levels)) < epsilon
            levels[is_random] = self._generator.integers(len(policy.prices), size=is_random.sum())
            return levels

        size = self._envs.size
        longest = math.ceil(ROLLOUT_STEPS / size)
        for done in range(0, rounds, longest):
            rollout = self._envs.rollout(act, min(longest, rounds - done))
            columns = History(
                occupancies=self._observer.decode(rollout.observations).astype(np.int32),
                levels=rollout.actions.astype(np.int16),
                events=rollout.events,
                rewards=rollout.rewards.astype(np.float32),
            )
            self._rounds.extend(zip(*(column.reshape(-1, size) for column in columns), strict=True))

    def history(self) -> History:
        columns = zip(*self._rounds, strict=True)
        return History._make(np.array(column).T.copy() for column in columns)


class _Learned(NamedTuple):
    """The arrays of the agent's file: a `Fit` with its `Chances`, and the fitted cell's costs."""

    primary: Floats
    sales: Floats
    departure: Floats
    switches: Floats
    shares: Floats
    penalties: Floats
    costs: Floats


class FilterLearner:
    """Learns a hidden load, and prices against a belief. `phase-filter` and `bid-price` hold one.

    Args:
        interface: one whose observations show the last event and price.
        settings: those of the table `phase-filter` in settings.toml.
    """

    def __init__(self, interface: Interface, settings: Mapping[str, Any]) -> None:
        phases = settings["phases"]
        self._settings = settings
        self._observer = interface.cell_observer
        self._channels = interface.cell_observer.channels
        self._grid = interface.price_range.grid()
        self._learned = _Learned(
            primary=np.zeros(phases),
            sales=np.zeros((len(self._grid), phases)),
            departure=np.zeros(()),
            switches=np.zeros((phases, phases)),
            shares=np.zeros(phases),
            penalties=np.zeros(phases),
            costs=np.zeros((self._channels, phases)),
        )

    @staticmethod
    def check_size(agent: str, task: Task, phases: int) -> None:
        """Raise ValueError, in the agent's name, if the task is too large to fit and solve."""
        checks.integer(f"for {agent}, price_levels", task.price_levels, 2, MAX_LEARNED_PRICE_LEVELS)
        entries = task.cell_simulator.cell.channels * phases**2
        checks.integer(f"for {agent}, channels × phases²", entries, 1, MAX_BAND_ENTRIES)

    def _chances(self) -> Chances:
        learned = self._learned
        departure = float(learned.departure)
        return Chances(learned.primary, learned.sales, departure, learned.switches, self._channels)

    def _filter(self) -> Filter:
        return Filter(self._chances(), self._learned.shares, self._grid, self._learned.costs)

    def learn(self, task: Task, progress: Progress, seeds: np.random.SeedSequence) -> None:
        """As `Agent._learn`."""
        generator = np.random.default_rng(seeds)
        size = min(self._settings["n_envs"], progress.total)
        progress.round_to_multiple_of(size)
        envs = TrainingEnvs(task, size, generator, progress, observation="fraction")
        explorer = Explorer(envs, generator)
        earlier_steps = progress.earlier_steps
        fit_steps = _fit_steps(progress.total, size, earlier_steps)
        epsilon = self._settings["epsilon"] if earlier_steps else 1.0
        for fit_step in fit_steps:
            while progress.done < fit_step:
                rounds = math.ceil((min(fit_step, progress.next_stop) - progress.done) / size)
                explorer.explore(self._filter(), epsilon, rounds)
                if progress.done + rounds * size == fit_step:
                    self._adopt(self._refitted(explorer.history(), earlier_steps, generator))
                progress.advance(rounds * size)
            # It halves as the rounds double, which leaves as many random prices between fits.
            epsilon = self._settings["epsilon"] * (fit_steps[0] // size) / (fit_step // size)

    def _refitted(
        self, history: History, earlier_steps: int, generator: np.random.Generator
    ) -> Fit:
        """While the history is short, fresh starts compete with the last fit, by likelihood."""
        settings = self._settings
        steps = history.events.size
        last = Fit(self._chances(), self._learned.shares, self._learned.penalties)
        fits = [last] if last.shares.any() else []
        iterations = settings["iterations"]
        if not fits or earlier_steps < steps <= MOST_RESTARTED:
            levels = len(self._grid)
            for _ in range(settings["restarts"]):
                fits.append(
                    first_guess(history, settings["phases"], levels, self._channels, generator)
                )
        else:  # the last fit starts close, and each pass over a long history is costly
            iterations = math.ceil(iterations / 3)
        for _ in range(iterations):
            fits = [em_step(fit, history) for fit in fits]
        best = max(fits, key=lambda fit: fit.log_likelihood)
        if steps > earlier_steps:
            return best
        # An earlier call's history is gone, so a shorter one must not undo what it taught.
        return interpolated(last, best, steps / (steps + earlier_steps))

    def _adopt(self, fit: Fit) -> None:
        """Solve the fitted cell, with time counted in ticks, and keep it."""
        chances = fit.chances
        phases = []
        for phase, penalty in enumerate(fit.penalties):
            demand = TableDemand(self._grid.tolist(), chances.sales[:, phase].tolist())
            primary = chances.primary[phase]
            phases.append(Cell(self._channels, primary, penalty, demand, chances.departure))
        optimum = solve_optimal(ModulatedCell(phases, chances.switches.tolist()), len(self._grid))

        learned = self._learned
        learned.primary[...] = chances.primary
        learned.sales[...] = chances.sales
        learned.departure[...] = chances.departure
        learned.switches[...] = chances.switches
        learned.shares[...] = fit.shares
        learned.penalties[...] = fit.penalties
        learned.costs[...] = optimum.opportunity_costs.T

    def act(
        self, observation: ArrayLike, belief: ArrayLike | None, episode_start: ArrayLike | None
    ) -> tuple[NDArray[Any], Floats]:
        """The action, and the belief over the phases to pass back in the next step."""
        return self._filter().act(self._observer, observation, belief, episode_start)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """As `Agent._arrays`."""
        return self._learned._asdict()


def _fit_steps(total: int, size: int, earlier_steps: int) -> list[int]:
    """The steps at which to refit, in rising order: at the end, half way, and so on.

    A second call of `learn` does not refit, before its end, on less evidence than the first had.
    """
    fewest = max(FIRST_FIT, earlier_steps, size)
    fit_steps = [total]
    rounds = total // size // 2
    while rounds * size >= fewest:
        fit_steps.insert(0, rounds * size)
        rounds //= 2
    return fit_steps
