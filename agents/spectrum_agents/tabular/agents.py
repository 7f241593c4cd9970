"""The agents `differential-q` and `rvi-q`, which are tabular Q-learning for the average reward.

They use the updates of Wan, Naik and Sutton (2021) and of Abounadi, Bertsekas and Borkar (2001),
which `update_rule.py` gives, and runs in a compiled loop. The final policy takes the action with
the highest mean advantage over the run, which is far less noisy than the last Q-values.

They are told that the price does not matter in a full cell. Without that shortcut, they would be in
the general track. These are their settings:

- The step size is `step_size` × `step_size_scale` / (`step_size_scale` + visits), and it also falls
  linearly to 0 over the run.
- For the first part of the run, whose share is `warm_up`, prices are drawn uniformly. After that,
  the agent still draws a price uniformly with the probability `epsilon`.
- Otherwise it draws a price near the best one so far. `reach` says how near, as a share of the
  range of prices.
- In `differential-q`, the estimate of the average reward has `eta` times the step size of Q.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.agent import Agent
from spectrum_agents.interface import Interface
from spectrum_agents.progress import Progress
from spectrum_agents.tabular import update_rule
from spectrum_env import checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.envs.metering import count_compiled_steps
from spectrum_env.envs.task import Task
from spectrum_env.simulator.cells.step_rule import as_records
from spectrum_env.simulator.streams import new_streams
from spectrum_env.sizes import MAX_STATE_ACTION_PAIRS


class _TabularAgent(Agent):
    """Learns from one unbroken trajectory."""

    def _check_settings(self) -> None:
        for name in ("step_size", "step_size_scale", "eta"):
            if name in self.settings:
                checks.number(name, self.settings[name], positive=True)
        for name in ("step_size", "warm_up", "epsilon", "reach"):
            checks.fraction(name, self.settings[name])

    def check_task(self, task: Task) -> None:
        super().check_task(task)
        pairs = task.simulator.count_states() * (task.price_levels or 0)
        checks.integer(f"for {self.name}, states × price_levels", pairs, 1, MAX_STATE_ACTION_PAIRS)

    def _start(self, interface: Interface) -> None:
        levels = interface.price_range.levels
        assert levels is not None
        self._tables = update_rule.new_tables(interface.cell_observer, levels)

    @abstractmethod
    def _eta(self) -> float:
        """The step size of the reward rate, as a multiple of that of the action values."""

    def _rule(self) -> update_rule.Rule:
        settings = self.settings
        levels = self._tables.values.shape[1]
        return update_rule.Rule(
            eta=self._eta(),
            step_size=float(settings["step_size"]),
            step_size_scale=float(settings["step_size_scale"]),
            warm_up=float(settings["warm_up"]),
            epsilon=float(settings["epsilon"]),
            reach=round(settings["reach"] * (levels - 1)),
        )

    def _learn(self, task: Task, progress: Progress, seeds: np.random.SeedSequence) -> None:
        cell_simulator = task.cell_simulator
        cell = cell_simulator.cell
        prices = task.price_range.grid()
        start_seed, exploration_seed, cell_seed = seeds.spawn(3)
        simulator = update_rule.Simulator(
            streams=new_streams(exploration_seed, cell_seed),
            loads=as_records(cell_simulator.loads()),
            prices=prices,
            demands=task.demands(prices),
            phase_stride=cell_simulator.observer.phase_stride,
        )
        state = cell_simulator.starts().draw_one(np.random.default_rng(start_seed).random())
        rule = self._rule()

        while progress.remaining:
            steps = progress.next_stop - progress.done
            stretch = update_rule.Stretch(progress.done, progress.next_stop, progress.total)
            counts = np.zeros((len(cell.phases), cell.channels + 1, len(prices)), np.int64)
            count_compiled_steps(task, steps)
            state = update_rule.learn(self._tables, rule, simulator, stretch, state, counts)
            _report_decisions(progress, counts, prices)
            progress.advance(steps)
        if not np.isfinite(self._tables.reward_rate[0]):
            raise ArithmeticError(f"{self.name} diverged; lower its step_size or eta")

    def _act(self, states: Integers, deterministic: bool) -> NDArray[Any]:
        tried = self._tables.visits[states] > 0
        advantages = np.where(tried, self._tables.advantages[states], -np.inf)
        # Ties go to the highest price, so a state never seen rejects.
        return advantages.shape[1] - 1 - advantages[:, ::-1].argmax(axis=1)

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return self._tables._asdict()


def _report_decisions(progress: Progress, counts: Integers, prices: Floats) -> None:
    if progress.has_curve:
        phases, occupancies, levels = np.nonzero(counts)
        times = counts[phases, occupancies, levels]
        progress.report_decisions(phases, occupancies, prices[levels], times)


class DifferentialQ(_TabularAgent):
    name = "differential-q"

    def _eta(self) -> float:
        return float(self.settings["eta"])


class RviQ(_TabularAgent):
    name = "rvi-q"

    def _eta(self) -> float:
        return 1 / int(np.isfinite(self._tables.values).sum())
