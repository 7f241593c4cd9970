"""Drawing a cell. Each family's function takes the dice, and the value of its dial.

With no other sales, admitting a call at the occupancy n costs K E(C) / E(n) in later penalties,
where E(n) is Erlang's blocking of the primary calls on n channels. That cost rises with n. The
penalty K is chosen so that a sale at some price pays up to a chosen occupancy. A price on offer
therefore pays in an empty cell, and so the optimal profit is positive.
"""

import math
from dataclasses import replace

from spectrum_env.cell import Cell, ModulatedCell
from spectrum_env.draws.demands import HIGHEST_SELLING_PRICE, Shape
from spectrum_env.draws.dice import Dice, rounded

CHANNELS = (8, 80)
BLOCKING = (0.001, 0.1)  # of the primary calls, with no sales
CHOKE_PRICES = (1, 1000)
# The highest secondary rate, as a multiple of √C, by which the occupancy usually varies.
DEMAND_SIZES = (2, 8)
PAYING_SHARES = (0.7, 0.98)  # of the time, in which a sale at the knee pays
BISECTIONS = 50


def plain_cell(dice: Dice) -> Cell:
    channels = round(dice.log_uniform(*CHANNELS))
    return _paying_at_the_knee(dice, channels, dice.log_uniform(*BLOCKING), Shape.drawn(dice))


def noisy_cell(dice: Dice, paying_share: float) -> Cell:
    """Outside that share of the time, no price pays at all.

    The knee is high, or only prices that hardly anyone accepts would ever pay.
    """
    channels = round(dice.log_uniform(20, 80))  # a smaller cell has no states that are so rare
    shape = Shape.drawn(dice, knees=(0.7, 0.9))
    cell = _without_penalty(dice, channels, dice.log_uniform(*BLOCKING), shape)
    return _with_penalty(cell, HIGHEST_SELLING_PRICE, paying_share)


def large_cell(dice: Dice, channels: float) -> Cell:
    """Blocking falls as 1 / √C, which keeps a cell about as often nearly full at every size."""
    blocking = dice.log_uniform(*BLOCKING) * math.sqrt(20 / channels)
    return _paying_at_the_knee(dice, int(channels), blocking, Shape.drawn(dice))


def offset_cell(dice: Dice, choke_prices: float) -> Cell:
    cell = plain_cell(dice)
    return replace(cell, reward_offset=rounded(dice.sign() * choke_prices * cell.max_price))


def hidden_cell(dice: Dice, phase_length: float) -> ModulatedCell:
    """In the second phase callers pay a few times as much, but there are far fewer of them."""
    channels = round(dice.log_uniform(8, 40))  # with more, the ceiling takes seconds
    shape = Shape.drawn(dice, knees=(0.1, 0.3))
    cheap = _paying_at_the_knee(dice, channels, dice.log_uniform(*BLOCKING), shape)
    factor = dice.uniform(2.4, 3)
    dear_shape = shape._replace(knee=factor * shape.knee)
    dear = dear_shape.demand(cheap.max_price, cheap.demand(0.0) / factor**2)
    rate = rounded(1 / phase_length)
    phases = [cheap, replace(cheap, demand=dear)]
    return ModulatedCell(phases, [[0, rate], [rate, 0]], hidden=True)


def limited_cell(dice: Dice, times_least: float) -> Cell:
    """The limit takes the penalty's place. The least possible blocking is that with no sales."""
    channels = round(dice.log_uniform(*CHANNELS))
    cell = _without_penalty(dice, channels, dice.log_uniform(0.001, 0.02), Shape.drawn(dice))
    least = _erlang(cell.primary_rate, channels)[-1]
    return replace(cell, max_blocking=rounded(times_least * least))


def _paying_at_the_knee(dice: Dice, channels: int, blocking: float, shape: Shape) -> Cell:
    cell = _without_penalty(dice, channels, blocking, shape)
    return _with_penalty(cell, shape.knee, dice.uniform(*PAYING_SHARES))


def _without_penalty(dice: Dice, channels: int, blocking: float, shape: Shape) -> Cell:
    choke_price = dice.log_uniform(*CHOKE_PRICES)
    highest_rate = math.sqrt(channels) * dice.log_uniform(*DEMAND_SIZES)
    demand = shape.demand(choke_price, highest_rate)
    return Cell(channels, _rate_that_blocks(blocking, channels), penalty=0, demand=demand)


def _with_penalty(cell: Cell, price_share: float, paying_share: float) -> Cell:
    """A sale at that share of the choke price then pays for about that share of the time."""
    erlang = _erlang(cell.primary_rate, cell.channels)
    # The share of time with at most n calls. Of that time, E(n) is spent with exactly n.
    at_most = [1.0] * (cell.channels + 1)
    for count in range(cell.channels, 0, -1):
        at_most[count - 1] = at_most[count] * (1 - erlang[count])
    last = min(range(cell.channels), key=lambda count: abs(at_most[count] - paying_share))
    # In penalties, and between the last sale that pays and the first that does not.
    cost = erlang[-1] / math.sqrt(erlang[last] * erlang[last + 1])
    return replace(cell, penalty=rounded(price_share * cell.max_price / cost))


def _erlang(rate: float, channels: int) -> list[float]:
    """The share of blocked calls with each number of channels, from 0."""
    blocking = [1.0]
    for count in range(1, channels + 1):
        overflow = rate * blocking[-1]
        blocking.append(overflow / (count + overflow))
    return blocking


def _rate_that_blocks(blocking: float, channels: int) -> float:
    low = 0.0
    high = 2.0 * channels
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        if _erlang(middle, channels)[-1] < blocking:
            low = middle
        else:
            high = middle
    return rounded(low)
