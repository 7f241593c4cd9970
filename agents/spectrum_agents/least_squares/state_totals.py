"""Transitions summed by the state that they start from, which is all that the critic needs."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from spectrum_agents.least_squares.shape import ProblemShape, Transitions
from spectrum_env.arrays import Floats, Integers


class StateTotals(NamedTuple):
    """A row for each distinct state. All totals but `visits` are sums of weighted steps."""

    states: Integers
    visits: Floats
    rewards: Floats
    arrivals: Floats  # by type
    departures: Floats  # by type
    switches: Floats  # by the phase that they lead to
    blocked: Floats  # primary calls, by type

    @classmethod
    def empty(cls, shape: ProblemShape) -> "StateTotals":
        return cls(
            states=np.zeros((0, shape.types + 1), np.int64),
            visits=np.zeros(0),
            rewards=np.zeros(0),
            arrivals=np.zeros((0, shape.types)),
            departures=np.zeros((0, shape.types)),
            switches=np.zeros((0, shape.phases)),
            blocked=np.zeros((0, shape.types)),
        )

    def plus(self, transitions: Transitions, weights: Floats) -> "StateTotals":
        """These totals with more steps added, each with its weight."""
        states, rows = _distinct(np.concatenate([self.states, transitions.states]))
        old_rows, new_rows = np.split(rows, [len(self.states)])

        visits = np.bincount(new_rows, minlength=len(states)).astype(float)
        rewards = np.bincount(new_rows, weights * transitions.rewards, len(states)).astype(float)
        types = self.arrivals.shape[1]
        moves = np.zeros((len(states), 2 * types + self.switches.shape[1]))
        steps, columns = _moves(transitions, types)
        places = new_rows[steps] * moves.shape[1] + columns
        moves += np.bincount(places, weights[steps], moves.size).reshape(moves.shape)
        arrivals, departures, switches = np.split(moves, [types, 2 * types], axis=1)
        blocked = np.zeros((len(states), types))
        blocking = np.flatnonzero(transitions.is_blocked)
        blocked_places = (new_rows[blocking], transitions.primary_types[blocking])
        np.add.at(blocked, blocked_places, weights[blocking])

        visits[old_rows] += self.visits
        rewards[old_rows] += self.rewards
        arrivals[old_rows] += self.arrivals
        departures[old_rows] += self.departures
        switches[old_rows] += self.switches
        blocked[old_rows] += self.blocked
        return StateTotals(states, visits, rewards, arrivals, departures, switches, blocked)

    def with_expected_sales(self, chances: Floats, prices: Floats) -> "StateTotals":
        """As if each visit also sold to each type with this chance, at this price."""
        return self._replace(
            rewards=self.rewards + self.visits * (chances * prices).sum(axis=1),
            arrivals=self.arrivals + self.visits[:, np.newaxis] * chances,
        )

    def chunks(self, size: int) -> Iterator["StateTotals"]:
        """At most `size` states at a time, in contiguous arrays, as compiled code prefers."""
        for start in range(0, len(self.states), size):
            rows = slice(start, start + size)
            yield StateTotals._make(np.ascontiguousarray(column[rows]) for column in self)


def _distinct(states: Integers) -> tuple[Integers, Integers]:
    """The distinct states, and each given state's row among them.

    Sorting a hash of each state is much faster than sorting the states.
    """
    hashes = states @ _hash_weights(states.shape[1])
    _, firsts, rows = np.unique(hashes, return_index=True, return_inverse=True)
    return states[firsts], rows


@cache
def _hash_weights(size: int) -> Integers:
    return np.random.default_rng(0).integers(2**62, size=size)


def _moves(transitions: Transitions, types: int) -> tuple[Integers, Integers]:
    """The steps in which the state changed, and for each the number of its kind of move.

    Each type's arrival comes first, then each type's departure, then the switch to each phase.
    """
    steps, entries = np.nonzero(transitions.next_states != transitions.states)
    before = transitions.states[steps, entries]
    after = transitions.next_states[steps, entries]
    call_moves = np.where(after > before, entries, types + entries)
    is_switch = entries == types  # the phase is the last entry of a state
    return steps, np.where(is_switch, 2 * types + after, call_moves)
