"""Where a network's episode starts: its stationary distribution with no secondary calls.

That is a product of Poisson weights, cut to the states that fit, so it can be drawn without
listing the states. Independent draws that happen to fit follow it exactly. If none does, as under
overload, Gibbs sampling approaches it.
"""

from collections.abc import Mapping

import numpy as np

from spectrum_env import checks
from spectrum_env.arrays import Floats, Integers, Records
from spectrum_env.network import Network
from spectrum_env.numerics.jit import compiled
from spectrum_env.simulator.protocols import ResetOptions
from spectrum_env.simulator.starts import known_options, poisson_logs
from spectrum_env.simulator.streams import new_streams, uniform

INDEPENDENT_TRIES = 1000
GIBBS_SWEEPS = 300


class NetworkStarts:
    """A network's `Starts`. Its phase is always 0."""

    def __init__(self, network: Network) -> None:
        self._uses = np.array(network.uses)
        self._capacities = np.array(network.capacities)
        logs = [
            np.logaddexp.accumulate(poisson_logs(call.primary_rate, call.service_rate, most))
            for call, most in zip(network.calls, network.most_calls, strict=True)
        ]
        self._logs = np.concatenate(logs)
        self._edges = np.cumsum([0, *map(len, logs)])

    def check(self, options: Mapping[str, object] | None) -> ResetOptions:
        given = known_options(options, ["occupancy"])
        if not given:
            return {}
        listed = checks.listed("occupancy", given["occupancy"])
        counts = np.array([checks.integer("each occupancy", n, 0, 2**31) for n in listed], np.int64)
        if len(counts) != len(self._uses) or (counts @ self._uses > self._capacities).any():
            raise ValueError(
                f"occupancy must be {len(self._uses)} counts that fit together; got {listed}"
            )
        return {"occupancy": counts}

    def draw(self, uniforms: Floats, fixed: ResetOptions) -> tuple[int, Integers]:
        if fixed:
            return 0, np.tile(fixed["occupancy"], (len(uniforms), 1))
        # A draw takes many random numbers, so each uniform one seeds a stream of its own.
        streams = new_streams(0).repeat(len(uniforms))
        streams["high"] = (uniforms * 2.0**53).astype(np.uint64)
        streams["low"] ^= streams["high"]
        return 0, _draw(self._logs, self._edges, self._uses, self._capacities, streams)

    def draw_one(self, uniform: float, fixed: ResetOptions | None = None) -> tuple[int, Integers]:
        phase, counts = self.draw(np.array([uniform]), fixed or {})
        return phase, counts[0]


@compiled
def _draw(
    logs: Floats, edges: Integers, uses: Integers, capacities: Integers, streams: Records
) -> Integers:
    """`logs[edges[k] + m]` is the logarithm of the Poisson weight of 0 to m calls of type k."""
    counts = np.zeros((len(streams), len(uses)), np.int64)
    for row in range(len(streams)):
        free = capacities.copy()
        for turn in range(INDEPENDENT_TRIES + GIBBS_SWEEPS):
            is_gibbs = turn >= INDEPENDENT_TRIES
            if turn <= INDEPENDENT_TRIES:  # each try, and the first sweep, starts from empty
                counts[row] = 0
                free[:] = capacities
            for kind in range(len(uses)):
                first = edges[kind]
                room = edges[kind + 1] - first - 1
                for resource in range(len(free)):
                    free[resource] += counts[row, kind] * uses[kind, resource]
                    if is_gibbs and uses[kind, resource]:
                        room = min(room, free[resource] // uses[kind, resource])
                level = logs[first + room] + np.log1p(-uniform(streams[row]))
                counts[row, kind] = np.searchsorted(logs[first : first + room], level)
                for resource in range(len(free)):
                    free[resource] -= counts[row, kind] * uses[kind, resource]
            if not is_gibbs and free.min() >= 0:
                break
    return counts
