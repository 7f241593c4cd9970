"""The two tabular average-reward agents. Their update rule is in `q_learning`."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_agents import q_learning
from spectrum_agents.agent import Agent, Interface, checkpoints
from spectrum_baselines import LearningCurve
from spectrum_env import checks
from spectrum_env.checks import Integers
from spectrum_env.dynamics import as_records
from spectrum_env.limits import MAX_STATE_ACTION_PAIRS
from spectrum_env.starts import Starts
from spectrum_env.streams import new_streams
from spectrum_env.task import Task


class _TabularAgent(Agent):
    """Learns from one unbroken trajectory, and acts greedily on the time average of Q.

    Averaging starts once the share `average_from` of a run has passed. It takes out most of the
    noise that the last few updates leave in Q, and plays no part in learning.
    """

    def _check_settings(self) -> None:
        checks.number("step_size_scale", self.settings["step_size_scale"], positive=True)
        for name in ("epsilon", "step_size_power", "average_from"):
            checks.fraction(name, self.settings[name])

    def check_task(self, task: Task) -> None:
        super().check_task(task)
        pairs = len(task.cell.phases) * (task.cell.channels + 1) * (task.price_levels or 0)
        checks.integer(f"for {self.name}, states × price_levels", pairs, 1, MAX_STATE_ACTION_PAIRS)

    def _start(self, interface: Interface) -> None:
        assert interface.price_range.levels is not None
        self._tables = q_learning.new_tables(
            interface.observer.states, interface.price_range.levels
        )

    @abstractmethod
    def _eta(self) -> float: ...

    def _learn(
        self, task: Task, steps: int, seeds: np.random.SeedSequence, curve: LearningCurve | None
    ) -> None:
        others = (float(self.settings[name]) for name in ("step_size_scale", "step_size_power"))
        rule = q_learning.Rule(float(self.settings["epsilon"]), self._eta(), *others)
        prices = task.price_range.grid()
        simulator = (
            as_records(task.loads()),
            prices,
            task.demands(prices),
            task.observer.phase_stride,
        )
        start_seed, *stream_seeds = seeds.spawn(3)
        streams = new_streams(*stream_seeds)
        phase, occupancy = map(
            int, Starts(task.cell).draw(np.random.default_rng(start_seed).random(), {})
        )
        decisions = np.zeros((len(task.cell.phases), task.cell.channels + 1, len(prices)), np.int64)
        self._tables.averaged_visits[:] = 0

        done = 0
        for mark in checkpoints(steps):
            averaging = done >= self.settings["average_from"] * steps
            phase, occupancy = q_learning.learn(
                self._tables,
                rule,
                averaging,
                mark - done,
                streams,
                *simulator,
                phase,
                occupancy,
                decisions,
            )
            self.steps += mark - done
            done = mark
            if curve is not None:
                taken = np.nonzero(decisions)
                curve.count(taken[0], taken[1], prices[taken[2]], decisions[taken])
                curve.checkpoint(self, self.steps)
                decisions[:] = 0

    def _act(self, states: Integers, deterministic: bool) -> NDArray[Any]:
        tables = self._tables
        averaged = tables.averaged_visits[states] > 0
        values = np.where(averaged, tables.averaged_values[states], tables.values[states])
        values[tables.visits[states] == 0] = -np.inf
        # Ties go to the highest price, so a state never seen rejects.
        return values.shape[1] - 1 - values[:, ::-1].argmax(axis=1)

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return self._tables._asdict()


class DifferentialQ(_TabularAgent):
    name = "differential-q"

    def _check_settings(self) -> None:
        super()._check_settings()
        checks.number("eta", self.settings["eta"], positive=True)

    def _eta(self) -> float:
        return float(self.settings["eta"])


class RviQ(_TabularAgent):
    name = "rvi-q"

    def _eta(self) -> float:
        return 1 / self._tables.values.size
