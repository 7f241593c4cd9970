"""A cell's step rule, written once.

The single environment calls `tick` as plain Python; `kernels` compiles the same function for
batches, simulation and tabular learning. One uniform number decides a tick. Scaled by the tick
rate, it falls in one of these stretches:

    | primary arrival | departure | secondary arrival | nothing | phase change |
"""

from dataclasses import dataclass

import numpy as np

from spectrum_env.arrays import Records
from spectrum_env.cell import AnyCell
from spectrum_env.simulator.dynamics import BLOCKED, EVENTS, MOVES, SOLD, Event
from spectrum_env.sizes import MAX_PHASES

_PHASE_CHANGE = Event.PHASE_CHANGE.value


@dataclass(frozen=True, slots=True)
class Load:
    """All that `tick` needs to know about one phase."""

    phase: int
    channels: int
    expected_reward: bool
    tick_rate: float
    service_rate: float
    primary_rate: float
    penalty: float
    reward_offset: float
    leaving_rate: float
    switch_edges: tuple[float, ...]  # cumulative rates to phases 0, 1, ...
    # By outcome. They ride here so that compiled code reads arrays; a tuple would branch.
    events: tuple[int, ...] = EVENTS
    moves: tuple[int, ...] = MOVES
    sold: tuple[float, ...] = SOLD
    blocked: tuple[float, ...] = BLOCKED


def loads_of(cell: AnyCell, expected_reward: bool = False) -> list[Load]:
    """One for each phase."""
    tick_rate = cell.tick_rate
    loads = []
    for index, phase in enumerate(cell.phases):
        switch_rates = np.pad(cell.switch_rates[index], (0, MAX_PHASES - len(cell.phases)))
        edges = tuple(np.cumsum(switch_rates).tolist())
        load = Load(
            phase=index,
            channels=cell.channels,
            expected_reward=expected_reward,
            tick_rate=tick_rate,
            service_rate=cell.service_rate,
            primary_rate=phase.primary_rate,
            penalty=phase.penalty,
            reward_offset=cell.reward_offset,
            leaving_rate=edges[-1],
            switch_edges=edges,
        )
        loads.append(load)
    return loads


def as_records(loads: list[Load]) -> Records:
    """The loads in the form that compiled code reads, under the same attribute names."""
    first = {name: np.asarray(getattr(loads[0], name)) for name in Load.__slots__}
    layout = np.dtype([(name, v.dtype, v.shape) for name, v in first.items()], align=True)
    return np.array([tuple(getattr(load, name) for name in first) for load in loads], layout)


def tick(
    load: Load, occupancy: int, price: float, demand: float, uniform: float
) -> tuple[int, int, float, int]:
    """One step from `occupancy`. Returns the next phase, next occupancy, reward and event."""
    draw = uniform * load.tick_rate
    departures_end = load.primary_rate + occupancy * load.service_rate
    full = occupancy == load.channels
    # Counted and looked up, not branched on: a processor cannot predict a random draw. Compiled,
    # these conditions are no branches, and Python adds integers sooner than booleans.
    outcome = 4 if full else 0
    outcome += 1 if draw >= load.primary_rate else 0
    outcome += 1 if draw >= departures_end else 0
    outcome += 1 if draw >= departures_end + demand else 0

    if load.expected_reward:
        reward = (-load.primary_rate * load.penalty if full else demand * price) / load.tick_rate
    else:
        reward = load.sold[outcome] * price - load.blocked[outcome] * load.penalty
    reward += load.reward_offset

    # The first test lets the compiler drop this branch where the load never changes.
    if load.leaving_rate > 0 and load.tick_rate - draw < load.leaving_rate:
        phase = 0
        while load.switch_edges[phase] <= load.tick_rate - draw:
            phase += 1
        return phase, occupancy, reward, _PHASE_CHANGE
    return load.phase, occupancy + load.moves[outcome], reward, load.events[outcome]
