"""Where an episode starts: the stationary distribution of the cell with no secondary calls."""

from collections.abc import Mapping

import numpy as np

from spectrum_env import checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.cell import AnyCell
from spectrum_env.simulator.protocols import Occupancy, ResetOptions
from spectrum_env.simulator.starts import known_options, poisson_logs


def primary_only_distribution(cell: AnyCell) -> Floats:
    """Indexed [phase, occupancy]."""
    rates = np.array([[phase.primary_rate] for phase in cell.phases])
    if len(rates) > 1:
        from spectrum_env.numerics.banded import stationary_distribution

        arrivals = np.repeat(rates, cell.channels, axis=1)
        return stationary_distribution(arrivals, cell.service_rate, np.array(cell.switch_rates))
    # A truncated Poisson distribution. The closed form spares a single environment importing numba.
    logs = poisson_logs(rates.item(), cell.service_rate, cell.channels)
    with np.errstate(under="ignore"):
        weights = np.exp(logs - logs.max())
    return (weights / weights.sum())[np.newaxis]


class CellStarts:
    """A cell's `Starts`. It inverts the cumulative distribution of the states."""

    def __init__(self, cell: AnyCell) -> None:
        self._occupancies = cell.channels + 1
        self._highest = {"occupancy": cell.channels, "phase": len(cell.phases) - 1}
        self._edges = np.concatenate([[0.0], np.cumsum(primary_only_distribution(cell))])

    def check(self, options: Mapping[str, object] | None) -> ResetOptions:
        given = known_options(options, self._highest)
        return {key: checks.integer(key, v, 0, self._highest[key]) for key, v in given.items()}

    def draw(self, uniforms: float | Floats, fixed: ResetOptions) -> tuple[Integers, Occupancy]:
        first = 0
        end = len(self._edges) - 1
        if "phase" in fixed:
            first = int(fixed["phase"]) * self._occupancies
            end = first + self._occupancies
        low = self._edges[first]
        high = self._edges[end]
        states = self._edges.searchsorted(low + uniforms * (high - low), side="right") - 1
        phases, occupancies = divmod(np.minimum(states, end - 1), self._occupancies)
        return phases, fixed.get("occupancy", occupancies)

    def draw_one(self, uniform: float, fixed: ResetOptions | None = None) -> tuple[int, int]:
        phase, occupancy = self.draw(uniform, fixed or {})
        return int(phase), int(occupancy)
