"""The seven families of drawn tasks. Each turns one dial through four levels.

A draw starts from an *ordinary* cell, whose ranges are at the top of cells.py. Its demand is
S-shaped, and has about halved at a price called the *knee*. A sale *pays* if its price is above the
later penalties that it causes, in a cell that makes no other sales. The families change that recipe
as follows:

- `data` uses ordinary cells as they are.
- `noise` has 20 to 80 channels, and a knee at 70% to 90% of the choke price. Its penalty is set so
  that no price at all pays outside the dial's share of the time.
- `horizon` multiplies the blocking with no sales by √(20 / C), so that its cells are about equally
  often close to full at every size C.
- `offset` adds its constant to an ordinary cell, with either sign equally likely.
- `memory` has 8 to 40 channels, and a knee at 10% to 30% in its first phase. In the second phase
  the knee is k times as high, and the demand is divided by k², with k from 2.4 to 3.
- `size` has one resource, of which a call holds 1 to 4 units (networks.py). The resource is as
  large as it can be with at most 300, 3,000, 30,000 or 300,000 states. Each type's knee is 1.1 to 3
  times the mean cost of selling to it.
- `limit` has no penalty, and its blocking with no sales is 0.1% to 2%.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from spectrum_env import checks
from spectrum_env.draws import cells, networks
from spectrum_env.draws.dice import Dice
from spectrum_env.network import Model

LARGEST_DRAW = 2**32 - 1


class Family(NamedTuple):
    """Its four tasks differ only in the dial, since one draw gives them all the same dice.

    Attributes:
        dial: what changes from level to level, in a few words.
        values: the dial's value at each level, from the easiest.
        model: builds a model from the dice and one of those values.
    """

    description: str
    dial: str
    values: tuple[float, ...]
    model: Callable[[Dice, float], Model]


FAMILIES = {
    "data": Family(
        description="An ordinary cell, with fewer and fewer steps to learn from.",
        dial="budget of steps",
        values=(100_000, 30_000, 10_000, 3_000),
        model=lambda dice, steps: cells.plain_cell(dice),  # the suite keeps the budget
    ),
    "noise": Family(
        description="Sales pay only in rare states, so their gain is lost in the noise.",
        dial="share of time when a sale can pay",
        values=(0.8, 0.4, 0.1, 0.02),
        model=cells.noisy_cell,
    ),
    "horizon": Family(
        description="The larger the cell, the more steps pass before a sale shows its cost.",
        dial="channels",
        values=(100, 300, 1_000, 3_000),
        model=cells.large_cell,
    ),
    "offset": Family(
        description="A positive or negative constant is added to every reward.",
        dial="size of the offset ÷ choke price",
        values=(0.1, 1, 10, 100),
        model=cells.offset_cell,
    ),
    "memory": Family(
        description="Demand changes between two hidden phases, which must be inferred from events.",
        dial="length of a phase ÷ length of a call",
        values=(3, 10, 30, 300),
        model=cells.hidden_cell,
    ),
    "size": Family(
        description="Several types of call share one resource, and each has its own price.",
        dial="types of call",
        values=(2, 3, 4, 6),
        model=networks.shared_link,
    ),
    "limit": Family(
        description="There is no penalty, but a limit on the share of blocked primary calls.",
        dial="limit ÷ least possible blocking",
        values=(4, 2, 1.5, 1.2),
        model=cells.limited_cell,
    ),
}


class DrawnTask(NamedTuple):
    family: str
    value: float  # of the dial


DRAWN_TASKS = {
    f"{name}-{level}": DrawnTask(name, value)
    for name, family in FAMILIES.items()
    for level, value in enumerate(family.values, 1)
}


def by_family(tasks: Iterable[str]) -> dict[str, list[str]]:
    families: dict[str, list[str]] = {}
    for task in tasks:
        families.setdefault(DRAWN_TASKS[task].family, []).append(task)
    return families


def drawn_model(task: str, draw: int | None) -> Model:
    if draw is None:
        raise ValueError(
            f"{task} has a different model for every draw, so choose one, as in draw=1000 or "
            "--draw 1000"
        )
    draw = checks.integer("draw", draw, 0, LARGEST_DRAW)
    family, value = DRAWN_TASKS[task]
    return FAMILIES[family].model(Dice(f"{family} {draw}"), value)
