"""Fitting the phases of a hidden Markov chain to a log of events, by expectation-maximisation.

The forward and backward passes of Baum and Welch share each tick out among the phases. Each chance
is then its events over its exposure, and each phase's sales are smoothed into a falling curve.
Time is counted in ticks, so the tick rate need not be known.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.sale_chances import MOST_KNOTS, sale_chances
from spectrum_baselines.hidden.beliefs import (
    BLOCKED,
    DEPARTURE,
    NOTHING,
    PRIMARY,
    SALE,
    Chances,
    chance_in_phase,
)
from spectrum_env.arrays import Floats
from spectrum_env.numerics.jit import compiled

RAREST = 1e-9  # chance in a tick, so that nothing is ever ruled out


class Log(NamedTuple):
    """Indexed [copy, tick]. The occupancy and the price's level are those before the event."""

    occupancies: NDArray[np.int32]
    levels: NDArray[np.int16]
    events: NDArray[np.int8]
    rewards: NDArray[np.float32]


class Fit(NamedTuple):
    chances: Chances
    shares: Floats  # of the time, by phase
    penalties: Floats  # by phase; 0 until a blocked call shows one
    likelihood: float = -np.inf  # its logarithm, one iteration ago


def first_guess(
    log: Log, phases: int, levels: int, channels: int, generator: np.random.Generator
) -> Fit:
    """The pooled chances, scaled at random in each phase, with phases a few calls long."""
    departure = ((log.events == DEPARTURE).sum() + 1) / (
        log.occupancies.sum(dtype=float) + 3 * channels
    )
    flat = Chances(
        np.full(1, 0.1), np.full((levels, 1), 0.1), departure, np.zeros((1, 1)), channels
    )
    pooled = improved(Fit(flat, np.ones(1), np.zeros(1)), log).chances
    ranks = np.linspace(0.6, 1.4, phases)
    leaving = min(departure, 0.1) * generator.uniform(0.05, 0.5)
    chances = pooled._replace(
        primary=pooled.primary * ranks,
        sales=pooled.sales * generator.uniform(0.6, 1.4, phases),
        switches=leaving / phases * (1 - np.eye(phases)),
    )
    return Fit(chances, np.full(phases, 1 / phases), np.zeros(phases))


def improved(fit: Fit, log: Log) -> Fit:
    """One iteration."""
    totals, offers, sales, switches, likelihood = _expected_counts(fit.chances, fit.shares, log)
    time, arrivals, blocked, lost = totals
    best_guess = np.zeros((1, MOST_KNOTS))
    curves = [sale_chances(*tallies, best_guess)[0] for tallies in zip(sales, offers, strict=True)]
    chances = fit.chances._replace(
        primary=np.maximum(arrivals / (time + 1), RAREST),
        sales=np.column_stack([np.append(np.maximum(c[:-1], RAREST), 0.0) for c in curves]),
        switches=np.maximum(switches / (time[:, np.newaxis] + 1), RAREST) * (1 - np.eye(len(time))),
    )
    pooled_penalty = lost.sum() / (blocked.sum() or 1)
    penalties = (lost + pooled_penalty) / (blocked + 1)
    return Fit(chances, (time + 1) / (time + 1).sum(), penalties, likelihood)


def mixed(old: Fit, new: Fit, share: float) -> Fit:
    """That share of the way from one fit to another with the same order of phases."""
    pairs: Any = zip((*old.chances[:-1], *old[1:3]), (*new.chances[:-1], *new[1:3]), strict=True)
    *chances, shares, penalties = ((1 - share) * before + share * after for before, after in pairs)
    return Fit(Chances._make([*chances, old.chances.channels]), shares, penalties)


@compiled
def _expected_counts(chances: Chances, shares: Floats, log: Log) -> tuple[Any, ...]:
    """By phase: ticks, primary calls, blocked ones and their penalties; offers; sales; switches."""
    (copies, length), (levels, phases) = log.events.shape, chances.sales.shape
    totals, switches = np.zeros((4, phases)), np.zeros((phases, phases))
    offers, sales = np.zeros((phases, levels)), np.zeros((phases, levels))
    forward, staying, scales = (
        np.empty((length + 1, phases)),
        np.empty((length, phases)),
        np.empty(length),
    )
    backward, earlier, likelihood = np.empty(phases), np.empty(phases), 0.0
    occupancies, posted, events, rewards = log
    primary, sale_chance, departure, moving, channels = chances
    leaving = moving.sum(axis=1)
    for copy in range(copies):
        forward[0] = shares
        for t in range(length):
            occupancy, level, event = occupancies[copy, t], posted[copy, t], events[copy, t]
            total = 0.0
            for i in range(phases):
                sale = (occupancy < channels) * sale_chance[level, i]
                chance = chance_in_phase(event, primary[i], sale, occupancy * departure, leaving[i])
                staying[t, i] = max(chance, RAREST)
                weight = forward[t, i] * staying[t, i]
                for j in range(phases if event == NOTHING else 0):
                    weight += forward[t, j] * moving[j, i]
                forward[t + 1, i] = weight
                total += weight
            scales[t] = 1 / total
            for i in range(phases):
                forward[t + 1, i] *= scales[t]
        likelihood -= np.log(scales).sum()

        backward[:] = 1.0
        for t in range(length - 1, -1, -1):
            level, event = posted[copy, t], events[copy, t]
            is_open = occupancies[copy, t] < channels
            for i in range(phases):
                onward = staying[t, i] * backward[i]
                for j in range(phases if event == NOTHING else 0):
                    onward += moving[i, j] * backward[j]
                    switches[i, j] += forward[t, i] * moving[i, j] * backward[j] * scales[t]
                earlier[i] = onward * scales[t]
                share = forward[t, i] * earlier[i]
                totals[0, i] += share
                totals[1, i] += share * ((event == PRIMARY) | (event == BLOCKED))
                totals[2, i] += share * (event == BLOCKED)
                totals[3, i] -= share * (event == BLOCKED) * rewards[copy, t]
                offers[i, level] += share * is_open
                sales[i, level] += share * (event == SALE)
            for i in range(phases):
                backward[i] = earlier[i]
    return totals, offers, sales, switches, likelihood
