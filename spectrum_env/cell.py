"""The cell: channels, the two kinds of calls, and load that may change between phases."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from spectrum_env import checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.checks import Checked
from spectrum_env.custom_demand import CustomDemand
from spectrum_env.demand import Demand, LinearDemand
from spectrum_env.sizes import MAX_BAND_ENTRIES, MAX_CHANNELS, MAX_PHASES

NO_LIMIT_WHILE_HIDDEN = (
    "max_blocking cannot be used with a hidden load, because the best policy that keeps a limit "
    "without seeing the phase is not known; show the phase, or use a penalty in place of the limit"
)


class _Phased(Checked):
    """What all other code works on. A plain cell is the case of one phase that never ends."""

    channels: int
    service_rate: float
    reward_offset: float
    phases: Sequence["Cell"]
    switch_rates: Sequence[Sequence[float]]

    @property
    def curves(self) -> list[Demand]:
        """The demand of each phase."""
        return [phase.demand for phase in self.phases]

    @property
    def min_price(self) -> float:
        """The lowest price that can be posted, in money per call."""
        return self.phases[0].demand.min_price

    @property
    def max_price(self) -> float:
        """The choke price: posting it rejects every secondary call."""
        return max(phase.demand.max_price for phase in self.phases)

    @property
    def tick_rate(self) -> float:
        """The rate v of the uniformized chain (Eq. 4): environment steps per unit time."""
        busiest = max(
            phase.demand(self.min_price) + phase.primary_rate + sum(switches)
            for phase, switches in zip(self.phases, self.switch_rates, strict=True)
        )
        return busiest + self.channels * self.service_rate


@dataclass(frozen=True)
class Cell(_Phased):
    """The model of Mutlu, Alanyali and Starobinski. The defaults are the paper's cell.

    Time and money have no fixed units: use the same ones in every field. A cell cannot be changed
    once it is made, and it can be hashed and pickled.

    Args:
        channels: how many calls the cell carries at once.
        primary_rate: primary arrivals per unit time, whatever the price.
        penalty: the money lost for each primary call that finds every channel busy.
        demand: secondary arrivals per unit time at each price: a curve or a plain function.
        service_rate: one over the mean length of a call.
        max_blocking: the largest share of primary calls that may be blocked in the long run, such
            as 0.02; None for no limit. The penalty still applies, so set it to 0 if the limit is
            to take its place. In a `ModulatedCell`, each phase's limit holds for its own calls.
        reward_offset: a constant that environments add to the reward of every step. It changes
            average rewards and discounted values, but no profit, score or optimal price.

    Example:
        >>> Cell(channels=30, primary_rate=18, demand=LinearDemand(max_price=12)).tick_rate
        60.0
    """

    channels: int = 20
    primary_rate: float = 10.0
    penalty: float = 100.0
    demand: Demand = LinearDemand()  # noqa: RUF009 (immutable)
    service_rate: float = 1.0
    max_blocking: float | None = None
    reward_offset: float = 0.0

    def __post_init__(self) -> None:
        self._store(
            channels=checks.integer("channels", self.channels, 1, MAX_CHANNELS),
            primary_rate=checks.number("primary_rate", self.primary_rate),
            penalty=checks.number("penalty", self.penalty),
            demand=as_demand(self.demand),
            service_rate=checks.number("service_rate", self.service_rate, positive=True),
            max_blocking=checks.blocking_limit(self.max_blocking),
            reward_offset=checks.signed_number("reward_offset", self.reward_offset),
        )

    @property
    def phases(self) -> Sequence["Cell"]:  # type: ignore[override]
        return (self,)

    @property
    def switch_rates(self) -> Sequence[Sequence[float]]:  # type: ignore[override]
        return ((0.0,),)


@dataclass(frozen=True)
class ModulatedCell(_Phased):
    """A cell whose load follows a Markov chain of phases.

    Args:
        phases: cells that share channels, service rate, price range and reward offset.
        switch_rates: entry (i, j) is the rate per unit time from phase i to phase j. The diagonal
            is ignored, and every phase must be able to reach every other.
        hidden: if True, no environment shows an agent the phase, or that it has changed.

    Example:
        >>> night, day = Cell(primary_rate=4), Cell(primary_rate=14)
        >>> ModulatedCell([night, day], switch_rates=[[0, 0.1], [0.2, 0]]).channels
        20
    """

    phases: Sequence[Cell]
    switch_rates: Sequence[Sequence[float]]
    hidden: bool = False

    def __post_init__(self) -> None:
        phases = _checked_phases(self.phases)
        self._store(
            phases=phases,
            switch_rates=_checked_switch_rates(self.switch_rates, len(phases)),
            hidden=checks.flag("hidden", self.hidden),
            channels=phases[0].channels,
            service_rate=phases[0].service_rate,
        )
        if self.hidden and any(phase.max_blocking for phase in phases):
            raise ValueError(NO_LIMIT_WHILE_HIDDEN)

    @property
    def reward_offset(self) -> float:  # type: ignore[override]
        """The constant that is added to every reward."""
        return self.phases[0].reward_offset


AnyCell = Cell | ModulatedCell
Kind = TypeVar("Kind")


def is_hidden(cell: object) -> bool:
    return isinstance(cell, ModulatedCell) and cell.hidden


def with_hidden(cell: Kind, hidden: bool) -> Kind | ModulatedCell:
    """The same load, hidden or not. A plain cell is hidden as a load of one phase."""
    if checks.flag("hidden", hidden) == is_hidden(cell):
        return cell
    if not isinstance(cell, Cell | ModulatedCell):
        raise ValueError("only a cell's load can be hidden; a network has no phases")
    return ModulatedCell(cell.phases, cell.switch_rates, hidden)


def demands_in_phases(cell: AnyCell, phases: Integers, prices: Floats) -> Floats:
    """The rate of secondary calls at each price, in the phase that goes with it."""
    demands = np.empty(len(prices))
    for phase, curve in enumerate(cell.curves):
        is_in_phase = phases == phase
        if is_in_phase.any():
            demands[is_in_phase] = curve(prices[is_in_phase])
    return demands


def checked_cell(cell: object) -> AnyCell:
    if not isinstance(cell, Cell | ModulatedCell):
        got = "a Network" if hasattr(cell, "calls") else repr(cell)
        raise TypeError(
            f"cell must be a Cell or a ModulatedCell here, such as scenario('paper'); got {got}"
        )
    return cell


def as_demand(demand: object) -> Demand:
    if isinstance(demand, Demand):
        return demand
    if isinstance(demand, type) or not callable(demand):
        raise ValueError(
            f"demand must be a curve such as LinearDemand(), or a function of price; got {demand!r}"
        )
    return CustomDemand(demand)


def _checked_phases(given: object) -> tuple[Cell, ...]:
    phases = checks.listed("phases", given)
    count = checks.integer("the number of phases", len(phases), 1, MAX_PHASES)
    for index, phase in enumerate(phases):
        if not isinstance(phase, Cell):
            raise ValueError(f"phases[{index}] must be a Cell; got {phase!r}")
        for name in ("channels", "service_rate", "min_price", "max_price", "reward_offset"):
            first = getattr(phases[0], name)
            this = getattr(phase, name)
            # Scaled copies of one curve can round to slightly different choke prices.
            if abs(this - first) > 1e-14 * abs(first):
                raise ValueError(
                    f"phases must share {name}; phase 0 has {first} and phase {index} has {this}"
                )
    most_channels = min(MAX_CHANNELS, MAX_BAND_ENTRIES // count**2)
    checks.integer(f"with {count} phases, channels", phases[0].channels, 1, most_channels)
    return tuple(phases)


def _checked_switch_rates(given: object, count: int) -> tuple[tuple[float, ...], ...]:
    rows = [
        checks.listed("each row of switch_rates", r) for r in checks.listed("switch_rates", given)
    ]
    if [len(row) for row in rows] != [count] * count:
        raise ValueError(f"switch_rates must be a {count} × {count} matrix, one row per phase")
    rates = tuple(_checked_row(row, origin) for origin, row in enumerate(rows))
    reaches = np.linalg.matrix_power((np.array(rates) > 0) | np.eye(count, dtype=bool), count)
    if not reaches.all():
        origin, target = np.argwhere(~reaches)[0]
        raise ValueError(
            "switch_rates must let every phase reach every other; "
            f"phase {origin} never reaches phase {target}"
        )
    return rates


def _checked_row(row: list[object], origin: int) -> tuple[float, ...]:
    return tuple(
        0.0 if target == origin else checks.number(f"switch_rates[{origin}][{target}]", rate)
        for target, rate in enumerate(row)
    )
