"""The forms of an agent's observations and actions, and how its file stores them."""

from dataclasses import asdict, dataclass
from typing import Any

from spectrum_env.envs.task import Task
from spectrum_env.simulator.cells.observer import CellObserver
from spectrum_env.simulator.networks.observer import NetworkObserver
from spectrum_env.simulator.networks.prices import PriceRanges
from spectrum_env.simulator.prices import PriceRange
from spectrum_env.simulator.protocols import Observer, PriceSpace

# The file's key for `shows_last_step`. It is written only if True, since format 1 does not have it.
LAST_STEP_KEY = "shows_past"


@dataclass(frozen=True)
class Interface:
    """All that every agent knows of its environment: the forms of observations and actions."""

    observer: Observer
    price_range: PriceSpace

    @classmethod
    def of(cls, task: Task) -> "Interface":
        return cls(task.observer, task.price_range)

    @property
    def cell_observer(self) -> CellObserver:
        """The observer with a cell's own attributes, for agents that do not take networks."""
        assert isinstance(self.observer, CellObserver)
        return self.observer

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of an environment that has these forms."""
        arguments: dict[str, Any] = {
            "price_levels": self.price_range.levels,
            "observation": self.observer.form,
        }
        if self.observer.shows_last_step:
            arguments["hidden"] = True
        arguments["observe_phase"] = self.observer.phases > 1
        return arguments

    @property
    def format_version(self) -> int:
        """The lowest version of the agent file that can hold these forms."""
        if self.observer.shows_last_step:
            return 3
        return 1 if isinstance(self.observer, CellObserver) else 2

    def to_data(self) -> dict[str, Any]:
        """The entries "observer" and "price_range" of the file's header."""
        data = asdict(self)
        data["observer"].pop("shows_last_step", None)
        if self.observer.shows_last_step:
            data["observer"][LAST_STEP_KEY] = True
        return data

    @classmethod
    def from_data(cls, observer: dict[str, Any], offered: dict[str, Any]) -> "Interface":
        """The inverse of `to_data`, given its two entries."""
        if "uses" in observer:
            return cls(_network_observer(observer), _network_prices(offered))
        return cls(_cell_observer(observer), PriceRange(**offered))


def _cell_observer(stored: dict[str, Any]) -> CellObserver:
    fields = dict(stored)
    shows_last_step = fields.pop(LAST_STEP_KEY, False)
    return CellObserver(**fields, shows_last_step=shows_last_step)


def _network_observer(stored: dict[str, Any]) -> NetworkObserver:
    capacities = tuple(stored["capacities"])
    uses = tuple(tuple(row) for row in stored["uses"])
    return NetworkObserver(stored["form"], capacities, uses)


def _network_prices(stored: dict[str, Any]) -> PriceRanges:
    return PriceRanges(tuple(stored["min_price"]), tuple(stored["max_price"]), stored["levels"])
