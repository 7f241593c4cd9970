"""A long run of a filter on the true chain, in compiled code."""

from functools import partial

import numpy as np

from spectrum_baselines.hidden.beliefs import NOTHING, update
from spectrum_baselines.hidden.filtering import Filter, best_level, new_scratch
from spectrum_baselines.scoring.compiled_runs import CompiledRun
from spectrum_baselines.scoring.gaps import RegretGaps
from spectrum_env.arrays import Floats, Integers, Records
from spectrum_env.cell import AnyCell
from spectrum_env.numerics.jit import compiled
from spectrum_env.simulator.cells.kernels import tick
from spectrum_env.simulator.cells.observer import SEEN_EVENTS
from spectrum_env.simulator.cells.starts import CellStarts
from spectrum_env.simulator.cells.step_rule import as_records, loads_of
from spectrum_env.simulator.streams import new_streams, uniform


def filter_run(policy: Filter, cell: AnyCell, gaps: RegretGaps) -> CompiledRun:
    """Counts minus each decision's gap, averaged over the belief, which has less noise still."""
    loads = as_records(loads_of(cell))
    best_surplus = np.ascontiguousarray(gaps.best_surplus().T) / cell.tick_rate
    belief = policy.prior.copy()
    state = np.array(CellStarts(cell).draw_one(0.5))
    return CompiledRun(partial(_run, policy, loads, best_surplus, new_streams(0), belief, state))


@compiled
def _run(
    policy: Filter,
    loads: Records,
    best_surplus: Floats,
    streams: Records,
    belief: Floats,
    state: Integers,
    steps: int,
) -> float:
    """Minus the money lost. `belief` and `state`, the phase and occupancy, move in place."""
    phase, occupancy = state
    chances = policy.chances
    sales = chances.sales
    costs = policy.costs
    scratch = new_scratch(policy)
    lost = 0.0
    for _ in range(steps):
        level = best_level(policy, belief, occupancy, scratch)
        price = policy.prices[level]
        if occupancy < len(costs):  # in a full cell no price loses anything
            for believed in range(len(belief)):
                earned = sales[level, believed] * (price - costs[occupancy, believed])
                lost += belief[believed] * (best_surplus[occupancy, believed] - earned)
        load = loads[phase]
        demand = sales[level, phase] * load.tick_rate
        before = occupancy
        phase, occupancy, _reward, event = tick(load, occupancy, price, demand, uniform(streams[0]))
        seen_event = event if event < SEEN_EVENTS else NOTHING
        update(chances, belief, before, level, seen_event, scratch[0])
    state[0] = phase
    state[1] = occupancy
    return -lost
