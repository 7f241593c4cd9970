"""A solution as a policy, which reads an environment's observations and gives its actions."""

from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike, NDArray

from spectrum_baselines.errors import warn_user
from spectrum_baselines.interop import EnvLike, task_of
from spectrum_baselines.solvers.chain import Chain
from spectrum_baselines.solvers.layout import check_phase_is_not_needed
from spectrum_baselines.solvers.price_mix import PriceMix
from spectrum_baselines.solvers.solution import Solution, evaluated
from spectrum_baselines.solvers.solving import chain_of
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import has_limit
from spectrum_env.cell import AnyCell, is_hidden
from spectrum_env.network import Network
from spectrum_env.simulator.cells.observer import CellObserver
from spectrum_env.simulator.networks.observer import NetworkObserver
from spectrum_env.simulator.networks.prices import PriceRanges
from spectrum_env.simulator.prices import PriceRange
from spectrum_env.simulator.protocols import Observer, PriceSpace


@dataclass(frozen=True, eq=False)
class PricePolicy:
    """A table of prices that acts through one environment's observations and actions."""

    chain: Chain
    table: Floats
    observer: Observer
    price_range: PriceSpace
    mix: PriceMix | None = None
    memoryless = True

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], None]:
        """As `Solution.predict`."""
        states = self.observer.decode(observation)
        if deterministic or self.mix is None:
            prices = self.chain.layout.prices_in(self.table, states)
        else:
            prices = self.mix.draw(self.chain, states)
        return self.price_range.nearest_actions(prices), None


def policy_for_env(solution: Solution, env: EnvLike) -> PricePolicy:
    task = task_of(env)
    chain = chain_of(task.cell)
    table = solution._table_for(chain)
    if task.hides_phase:
        check_phase_is_not_needed(table)
    if has_limit(task.cell) and task.price_levels is not None:
        _warn_if_rounding_breaks_a_limit(chain, table, task.price_range)
    return PricePolicy(chain, table, task.observer, task.price_range, solution._mix_for(chain))


def _warn_if_rounding_breaks_a_limit(chain: Chain, table: Floats, offered: PriceSpace) -> None:
    rounded = offered.level_price(offered.nearest_actions(table))
    if evaluated(chain, table).keeps_limit and not evaluated(chain, rounded).keeps_limit:
        warn_user(
            "rounded to this environment's prices, the solution breaks max_blocking; solve with "
            f"price_levels={offered.levels} instead"
        )


def policy_for_observation(solution: Solution, observation: NDArray[Any]) -> PricePolicy:
    """For the solved model, in the form that this observation has."""
    cell = solution.cell
    mix = solution._mix
    table = solution._prices if mix is None else mix.highest
    observer: Observer
    offered: PriceSpace
    if isinstance(cell, Network):
        observer = _network_observer(cell, observation)
        offered = PriceRanges(cell.min_price, cell.max_price, solution.price_levels)
    else:
        observer = _cell_observer(cell, observation)
        offered = PriceRange(cell.min_price, cell.max_price, solution.price_levels)
    if is_hidden(cell):
        check_phase_is_not_needed(table)
    return PricePolicy(solution._chain, table, observer, offered, mix)


def _cell_observer(cell: AnyCell, observation: NDArray[Any]) -> CellObserver:
    if is_hidden(cell):
        observer = CellObserver("fraction", cell.channels, shows_last_step=True)
    else:
        observer = CellObserver("fraction", cell.channels, len(cell.phases))
    if observation.dtype.kind in "iu":
        return observer.in_form("occupancy")
    if observation.shape[-1:] == (observer.size,):
        return observer
    return replace(observer, form="thermometer")


def _network_observer(network: Network, observation: NDArray[Any]) -> NetworkObserver:
    if observation.dtype.kind in "iu":
        form = "occupancy"
    elif observation.shape[-1:] == (len(network.calls) + len(network.capacities),):
        form = "fraction"
    else:
        form = "thermometer"
    return NetworkObserver(form, tuple(network.capacities), network.uses)
