"""Everything that defines an environment, shared by its single and vector forms.

A run's identity includes every field of its `Task`. So after you add a field, `compare` repeats
older runs rather than reuse them. They still open.
"""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from spectrum_env import checks, scenarios
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import cost_limit, has_limit
from spectrum_env.cell import NO_LIMIT_WHILE_HIDDEN, is_hidden, with_hidden
from spectrum_env.checks import Checked
from spectrum_env.envs.specs import revived
from spectrum_env.network import Model, Network, checked_model
from spectrum_env.simulator.cells.simulator import CellSimulator
from spectrum_env.simulator.networks.simulator import NetworkSimulator
from spectrum_env.simulator.prices import demand_table
from spectrum_env.simulator.protocols import Observer, PriceSpace, Simulator
from spectrum_env.sizes import MAX_ENV_PRICE_LEVELS

REWARDS = ("sampled", "expected")
# What users may take for a live setting of an environment.
PARAMETERS = (
    *scenarios.CELL_FIELDS, "cell", "scenario", "phases", "switch_rates", "tick_rate", "min_price",
    "max_price", "slope", "prices", "price_levels", "observe_phase", "observation", "reward",
    "plain_info", "hidden", "capacities", "calls", "task", "cost_limit",
)  # fmt: skip


@dataclass(frozen=True)
class Task(Checked):
    """A model, and the forms in which an agent meets it. `SpectrumPricingEnv` explains each field.

    Attributes:
        simulator: all that depends on the kind of model.
        prices: the grid of prices on offer; None if they are continuous.
    """

    cell: Model
    price_levels: int | None = 21
    observation: str = "occupancy"
    reward: str = "sampled"
    observe_phase: bool = True
    plain_info: bool = False
    simulator: Simulator = field(init=False, repr=False, compare=False)
    prices: Floats | None = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        checked_model(self.cell)
        if self.price_levels is not None:
            count = checks.integer("price_levels", self.price_levels, 2, MAX_ENV_PRICE_LEVELS)
            self._store(price_levels=count)
        checks.choice("reward", self.reward, REWARDS)
        observe_phase = checks.flag("observe_phase", self.observe_phase)
        self._store(observe_phase=observe_phase and not self.hidden)
        if self.hidden and self.reward != "sampled":
            raise ValueError("expected rewards would reveal a hidden load; use reward='sampled'")
        self._store(plain_info=checks.flag("plain_info", self.plain_info))
        self._store(simulator=self._new_simulator())
        if self.hides_phase and has_limit(self.cell):
            raise ValueError(NO_LIMIT_WHILE_HIDDEN)
        self._store(prices=None if self.price_levels is None else self.price_range.grid())

    def _new_simulator(self) -> Simulator:
        """The one place where the environments choose by the kind of model."""
        forms = (self.price_levels, self.observation, self.reward == "expected")
        if isinstance(self.cell, Network):
            return NetworkSimulator(self.cell, *forms)
        return CellSimulator(self.cell, *forms, self.observe_phase)

    @classmethod
    def from_arguments(
        cls,
        cell: Model | None = None,
        scenario: str | PathLike[str] | None = None,
        default_scenario: str = "paper",
        hidden: bool | None = None,
        draw: int | None = None,
        **arguments: Any,
    ) -> "Task":
        """The task that an environment's keyword arguments describe."""
        allowed = [*checks.field_names(cls), "scenario", "draw", *scenarios.CELL_FIELDS]
        checks.keywords("the environment", arguments, [*allowed, "hidden", "render_mode"])
        cell = revived("cell", cell)
        if "demand" in arguments:
            arguments["demand"] = revived("demand", arguments["demand"])
        if cell is None:
            name = default_scenario if scenario is None else scenario
            cell = scenarios.scenario(name, draw=draw)
        elif scenario is not None:
            raise ValueError("give either cell or scenario, not both")
        elif draw is not None:
            raise ValueError(f"this environment was given a cell, and {scenarios.ONLY_DRAWN}")
        changes = {key: arguments.pop(key) for key in scenarios.CELL_FIELDS if key in arguments}
        cell = scenarios.changed(checked_model(cell), changes)
        task = cls(cell if hidden is None else with_hidden(cell, hidden), **arguments)
        if task.hidden and arguments.get("observe_phase"):
            raise ValueError(
                "this scenario hides its phase; to use observe_phase=True, also pass hidden=False"
            )
        return task

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments that build an environment with this task."""
        return {name: getattr(self, name) for name in checks.field_names(self)}

    @property
    def observer(self) -> Observer:
        return self.simulator.observer

    @property
    def price_range(self) -> PriceSpace:
        return self.simulator.price_range

    @property
    def is_network(self) -> bool:
        return self.simulator.is_network

    @property
    def cell_simulator(self) -> CellSimulator:
        """For code that works on one cell only, and has already refused a network."""
        assert isinstance(self.simulator, CellSimulator)
        return self.simulator

    @property
    def hidden(self) -> bool:
        """Whether even a change of phase goes unreported."""
        return is_hidden(self.cell)

    @property
    def hides_phase(self) -> bool:
        """Whether the load has phases that observations do not tell apart."""
        return self.simulator.hides_phase

    @property
    def cost_limit(self) -> float | tuple[float | None, ...] | None:
        """The highest mean of `info["cost"]` per step that `max_blocking` allows."""
        return cost_limit(self.cell)

    def demands(self, prices: Floats) -> Floats:
        """The rate at each price: in each phase, or for each type at a row of prices of its own."""
        return demand_table(self.cell.curves, prices)
