"""The two tabular average-reward agents. Their update rule is in `update_rule`."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.agent import Agent, Interface
from spectrum_agents.tabular import update_rule
from spectrum_baselines import LearningCurve
from spectrum_env import checks
from spectrum_env.arrays import Integers
from spectrum_env.envs.task import Task
from spectrum_env.limits import MAX_STATE_ACTION_PAIRS
from spectrum_env.simulator.cells.starts import CellStarts
from spectrum_env.simulator.cells.step_rule import as_records
from spectrum_env.simulator.streams import new_streams


class _TabularAgent(Agent):
    """Learns from one unbroken trajectory."""

    def _check_settings(self) -> None:
        for name in self.settings.keys() & {"eta", "step_size", "step_size_scale"}:
            checks.number(name, self.settings[name], positive=True)
        for name in ("step_size", "warm_up", "epsilon", "reach"):
            checks.fraction(name, self.settings[name])

    def check_task(self, task: Task) -> None:
        super().check_task(task)
        pairs = (
            len(task.cell_simulator.cell.phases)
            * (task.cell_simulator.cell.channels + 1)
            * (task.price_levels or 0)
        )
        checks.integer(f"for {self.name}, states × price_levels", pairs, 1, MAX_STATE_ACTION_PAIRS)

    def _start(self, interface: Interface) -> None:
        assert interface.price_range.levels is not None
        self._tables = update_rule.new_tables(interface.observer, interface.price_range.levels)

    @abstractmethod
    def _eta(self) -> float: ...

    def _rule(self) -> update_rule.Rule:
        reach = round(self.settings["reach"] * (self._tables.values.shape[1] - 1))
        names = ("step_size", "step_size_scale", "warm_up", "epsilon")
        given = {name: float(self.settings[name]) for name in names}
        return update_rule.Rule(eta=self._eta(), reach=reach, **given)

    def _learn(
        self, task: Task, steps: int, seeds: np.random.SeedSequence, curve: LearningCurve | None
    ) -> None:
        tables, rule, prices = self._tables, self._rule(), task.price_range.grid()
        start_seed, *stream_seeds = seeds.spawn(3)
        simulator = update_rule.Simulator(
            streams=new_streams(*stream_seeds),
            loads=as_records(task.cell_simulator.loads()),
            prices=prices,
            demands=task.demands(prices),
            phase_stride=task.cell_simulator.observer.phase_stride,
        )
        state = CellStarts(task.cell_simulator.cell).draw_one(
            np.random.default_rng(start_seed).random()
        )
        decisions = np.zeros(
            (
                len(task.cell_simulator.cell.phases),
                task.cell_simulator.cell.channels + 1,
                len(prices),
            ),
            np.int64,
        )

        done = 0
        for mark in [steps] if curve is None else curve.marks(steps):
            state = update_rule.learn(
                tables, rule, simulator, (done, mark), steps, state, decisions
            )
            self.steps += mark - done
            done = mark
            if curve is not None:
                taken = np.nonzero(decisions)
                curve.count(taken[0], taken[1], prices[taken[2]], decisions[taken])
                curve.checkpoint(self, self.steps)
                decisions[:] = 0
        if not np.isfinite(tables.reward_rate[0]):
            raise ArithmeticError(f"{self.name} diverged; lower its step_size or eta")

    def _act(self, states: Integers, deterministic: bool) -> NDArray[Any]:
        tried = self._tables.visits[states] > 0
        advantages = np.where(tried, self._tables.advantages[states], -np.inf)
        # Ties go to the highest price, so a state never seen rejects.
        return advantages.shape[1] - 1 - advantages[:, ::-1].argmax(axis=1)

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return self._tables._asdict()


class DifferentialQ(_TabularAgent):
    name = "differential-q"

    def _eta(self) -> float:
        return float(self.settings["eta"])


class RviQ(_TabularAgent):
    name = "rvi-q"

    def _eta(self) -> float:
        return 1 / int(np.isfinite(self._tables.values).sum())
