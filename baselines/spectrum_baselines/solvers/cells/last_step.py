"""Which prices a policy posts in the long run, if it acts on the last event and the last price.

Such a policy has no memory of its own, so (occupancy, phase, price now posted) is a Markov chain:
an event moves the first two, and the policy answers what it then sees with the next price.

The chain may have several closed classes, as when a policy repeats its last price. So it is started
as the environment starts, and ended with a vanishing chance at each tick. The time that it spends
in each state is then the long-run average, and elimination finds it without any subtraction.
"""

import numpy as np
from numpy.typing import ArrayLike

from spectrum_baselines.errors import NotExactError
from spectrum_env import Event
from spectrum_env.arrays import Floats
from spectrum_env.cell import AnyCell
from spectrum_env.numerics.banded import eliminate, time_spent
from spectrum_env.simulator.cells.starts import primary_only_distribution
from spectrum_env.simulator.prices import demand_table
from spectrum_env.sizes import MAX_BAND_ENTRIES

ENDING_CHANCE = 1e-100
TOO_MANY_PRICES = "it acts on the last event or price, and there are too many prices to follow"


def check_size(cell: AnyCell, levels: int) -> None:
    """Raise NotExactError if the chain of a policy that posts so many prices is too large."""
    states = (cell.channels + 1) * len(cell.phases) * levels
    if states * (2 * _reach(cell, levels) + 1) > MAX_BAND_ENTRIES:
        raise NotExactError(TOO_MANY_PRICES)


def _reach(cell: AnyCell, levels: int) -> int:
    """How far a state's number can change in one tick."""
    return (len(cell.phases) + 1) * levels


def time_at_levels(cell: AnyCell, prices: Floats, first: Floats, later: Floats) -> Floats:
    """The long-run share of time in each [phase, occupancy, level].

    Args:
        cell: the model.
        prices: the price at each level.
        first: the chance of each level after a reset, by [phase, occupancy, level].
        later: likewise after a step, by [event, last level, phase, occupancy, level].
    """
    band = _transitions(cell, prices, later)
    start = primary_only_distribution(cell)[..., np.newaxis] * first
    by_occupancy = start.swapaxes(0, 1)
    eliminate(band, np.full(len(band), ENDING_CHANCE))
    time = time_spent(band, by_occupancy.ravel()).reshape(by_occupancy.shape)
    return time.swapaxes(0, 1) / time.sum()


def _transitions(cell: AnyCell, prices: Floats, later: Floats) -> Floats:
    """One tick's chances, as a band. States are numbered by occupancy, phase and then level."""
    phases = len(cell.phases)
    levels = len(prices)
    numbers = np.arange((cell.channels + 1) * phases * levels).reshape(-1, phases, levels)
    reach = _reach(cell, levels)
    band = np.zeros((numbers.size, 2 * reach + 1))
    occupancies = np.arange(cell.channels + 1)[:, np.newaxis]
    has_room = occupancies < cell.channels

    def add(event: Event, rates: ArrayLike, phase: int, next_phase: int, move: int) -> None:
        """`rates` are by [occupancy, level], and 0 wherever the move would leave the cell."""
        reached = np.clip(occupancies[:, 0] + move, 0, cell.channels)
        answers = later[event, :, next_phase][:, reached].swapaxes(0, 1)
        sources = numbers[:, phase, :, np.newaxis]
        targets = numbers[reached, next_phase, np.newaxis, :]
        chances = np.expand_dims(rates, -1) / cell.tick_rate * answers
        band[sources, targets - sources + reach] += chances

    departures = occupancies * cell.service_rate
    for phase, demands in enumerate(demand_table(cell.curves, prices)):
        primary_rate = cell.phases[phase].primary_rate
        sales = has_room * demands
        switch_rates = np.array(cell.switch_rates[phase])
        idle = cell.tick_rate - primary_rate - departures - sales - switch_rates.sum()
        add(Event.PRIMARY_ADMITTED, has_room * primary_rate, phase, phase, move=1)
        add(Event.PRIMARY_BLOCKED, ~has_room * primary_rate, phase, phase, move=0)
        add(Event.SECONDARY_ADMITTED, sales, phase, phase, move=1)
        add(Event.DEPARTURE, departures, phase, phase, move=-1)
        add(Event.NOTHING, np.maximum(idle, 0.0), phase, phase, move=0)
        for next_phase in np.flatnonzero(switch_rates).tolist():
            add(Event.NOTHING, switch_rates[next_phase], phase, next_phase, move=0)
    return band
