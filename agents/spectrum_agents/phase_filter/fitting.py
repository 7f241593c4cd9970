"""Fitting the phases of a hidden Markov chain to a history of events, by expectation-maximisation.

The forward and backward passes of Baum and Welch share each tick out among the phases. Each chance
is then its events over its exposure, and each phase's sales are smoothed into a falling curve.
Time is counted in ticks, so the tick rate need not be known.
"""

from typing import NamedTuple, TypeVar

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
from spectrum_env.numerics.jit import compiled, inlined

RAREST = 1e-9  # chance in a tick, so that nothing is ever ruled out
Numbers = TypeVar("Numbers", float, Floats)


class History(NamedTuple):
    """Indexed [copy, tick]. The occupancy and the price's level are those before the event."""

    occupancies: NDArray[np.int32]
    levels: NDArray[np.int16]
    events: NDArray[np.int8]
    rewards: NDArray[np.float32]


class Fit(NamedTuple):
    chances: Chances
    shares: Floats  # of the time, by phase
    penalties: Floats  # by phase; 0 until a blocked call shows one
    log_likelihood: float = -np.inf  # one iteration ago


class _ExpectedCounts(NamedTuple):
    """What happened in each phase, in expectation. The first index is the phase."""

    ticks: Floats
    primary_calls: Floats
    blocked_calls: Floats
    penalties: Floats  # the money paid for those
    offers: Floats  # by price level: the ticks with a free channel
    sales: Floats  # by price level
    switches: Floats  # by the next phase


class _ForwardPass(NamedTuple):
    """Along one copy's history. The first index is the tick."""

    beliefs: Floats  # over the phases, before the tick; a last row is for the end
    event_chances: Floats  # of the tick's event in each phase, with no change of phase
    scales: Floats  # 1 over the chance of the event, given all before it


def first_guess(
    history: History, phases: int, levels: int, channels: int, generator: np.random.Generator
) -> Fit:
    """The pooled chances, scaled at random in each phase, with phases a few calls long."""
    departures = (history.events == DEPARTURE).sum()
    call_ticks = history.occupancies.sum(dtype=float)
    departure = (departures + 1) / (call_ticks + 3 * channels)
    one_phase = Chances(
        primary=np.full(1, 0.1),
        sales=np.full((levels, 1), 0.1),
        departure=departure,
        switches=np.zeros((1, 1)),
        channels=channels,
    )
    pooled = em_step(Fit(one_phase, shares=np.ones(1), penalties=np.zeros(1)), history).chances
    leaving = min(departure, 0.1) * generator.uniform(0.05, 0.5)
    chances = pooled._replace(
        primary=pooled.primary * np.linspace(0.6, 1.4, phases),
        sales=pooled.sales * generator.uniform(0.6, 1.4, phases),
        switches=leaving / phases * (1 - np.eye(phases)),
    )
    return Fit(chances, shares=np.full(phases, 1 / phases), penalties=np.zeros(phases))


def em_step(fit: Fit, history: History) -> Fit:
    """One iteration of expectation-maximisation."""
    counts, log_likelihood = _expected_counts(fit.chances, fit.shares, history)
    ticks = counts.ticks + 1  # so that a phase that is never seen divides nothing by 0
    sales = [_sales_curve(*pair) for pair in zip(counts.sales, counts.offers, strict=True)]
    off_diagonal = 1 - np.eye(len(ticks))
    chances = fit.chances._replace(
        primary=np.maximum(counts.primary_calls / ticks, RAREST),
        sales=np.column_stack(sales),
        switches=np.maximum(counts.switches / ticks[:, np.newaxis], RAREST) * off_diagonal,
    )
    pooled_penalty = counts.penalties.sum() / (counts.blocked_calls.sum() or 1)
    penalties = (counts.penalties + pooled_penalty) / (counts.blocked_calls + 1)
    return Fit(chances, ticks / ticks.sum(), penalties, log_likelihood)


def _sales_curve(sales: Floats, offers: Floats) -> Floats:
    """The best guess of a sale's chance at each price. Only the choke price has none."""
    (curve,) = sale_chances(sales, offers, deviates=np.zeros((1, MOST_KNOTS)))
    return np.append(np.maximum(curve[:-1], RAREST), 0.0)


def interpolated(old: Fit, new: Fit, share: float) -> Fit:
    """That share of the way from one fit to another with the same order of phases."""

    def between(before: Numbers, after: Numbers) -> Numbers:
        return (1 - share) * before + share * after

    chances = old.chances._replace(
        primary=between(old.chances.primary, new.chances.primary),
        sales=between(old.chances.sales, new.chances.sales),
        departure=between(old.chances.departure, new.chances.departure),
        switches=between(old.chances.switches, new.chances.switches),
    )
    return Fit(chances, between(old.shares, new.shares), between(old.penalties, new.penalties))


@compiled
def _expected_counts(
    chances: Chances, shares: Floats, history: History
) -> tuple[_ExpectedCounts, float]:
    """The E step. Also returns the log-likelihood of the history."""
    copies, length = history.events.shape
    levels, phases = chances.sales.shape
    counts = _ExpectedCounts(
        ticks=np.zeros(phases),
        primary_calls=np.zeros(phases),
        blocked_calls=np.zeros(phases),
        penalties=np.zeros(phases),
        offers=np.zeros((phases, levels)),
        sales=np.zeros((phases, levels)),
        switches=np.zeros((phases, phases)),
    )
    forward = _ForwardPass(
        beliefs=np.empty((length + 1, phases)),
        event_chances=np.empty((length, phases)),
        scales=np.empty(length),
    )
    log_likelihood = 0.0
    for copy in range(copies):
        forward.beliefs[0] = shares
        _forward_pass(chances, history, copy, forward)
        log_likelihood -= np.log(forward.scales).sum()
        _backward_pass(chances, history, copy, forward, counts)
    return counts, log_likelihood


@inlined
def _forward_pass(chances: Chances, history: History, copy: int, forward: _ForwardPass) -> None:
    """Fills `forward`, from the belief in its first row."""
    beliefs, event_chances, scales = forward
    length, phases = event_chances.shape
    leaving = chances.switches.sum(axis=1)
    for t in range(length):
        occupancy = history.occupancies[copy, t]
        level = history.levels[copy, t]
        event = history.events[copy, t]
        departure = occupancy * chances.departure
        total = 0.0
        for i in range(phases):
            sale = (occupancy < chances.channels) * chances.sales[level, i]
            chance = chance_in_phase(event, chances.primary[i], sale, departure, leaving[i])
            event_chances[t, i] = max(chance, RAREST)
            weight = beliefs[t, i] * event_chances[t, i]
            if event == NOTHING:  # which is also how a change of phase looks
                for j in range(phases):
                    weight += beliefs[t, j] * chances.switches[j, i]
            beliefs[t + 1, i] = weight
            total += weight
        scales[t] = 1 / total
        for i in range(phases):
            beliefs[t + 1, i] *= scales[t]


@inlined
def _backward_pass(
    chances: Chances, history: History, copy: int, forward: _ForwardPass, counts: _ExpectedCounts
) -> None:
    """Adds each of the copy's ticks to `counts`, shared out by the posterior of its phase."""
    beliefs, event_chances, scales = forward
    length, phases = event_chances.shape
    # The scaled chance of all later events, given the phase after the tick, and before it.
    after = np.ones(phases)
    before = np.empty(phases)
    for t in range(length - 1, -1, -1):
        level = history.levels[copy, t]
        event = history.events[copy, t]
        has_room = history.occupancies[copy, t] < chances.channels
        is_blocked = event == BLOCKED
        is_primary = (event == PRIMARY) | is_blocked
        for i in range(phases):
            onward = event_chances[t, i] * after[i]
            if event == NOTHING:
                for j in range(phases):
                    switch = chances.switches[i, j]
                    onward += switch * after[j]
                    counts.switches[i, j] += beliefs[t, i] * switch * after[j] * scales[t]
            before[i] = onward * scales[t]
            posterior = beliefs[t, i] * before[i]
            counts.ticks[i] += posterior
            counts.primary_calls[i] += posterior * is_primary
            counts.blocked_calls[i] += posterior * is_blocked
            counts.penalties[i] -= posterior * is_blocked * history.rewards[copy, t]
            counts.offers[i, level] += posterior * has_room
            counts.sales[i, level] += posterior * (event == SALE)
        for i in range(phases):
            after[i] = before[i]
