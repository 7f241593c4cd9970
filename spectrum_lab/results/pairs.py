"""Each pair of agents, head to head.

In version 2 of the suite, agents are compared on the clipped scores of the five families in the
mean. So there are no pairs if only `size` or `limit` was run. Two agents with the same seeds have
the same models. Their difference gets Student's interval for paired samples, and the chance that
one is better is the share of those models on which it wins. With different seeds, each run is
compared with all the other's runs on the same task. The interval of the difference then has the
half-width √(a² + b²), where a and b are those of the two agents' own intervals before any cut.
Either way, the interval is cut off at −1 and at 1.

If an agent shares only some of its draws with a published one, both are first cut down to those
draws. Their difference is then not that of the two mean scores in the table.

In version 1 and in `compare`, the seeds need not match. An agent's *margins* are the distances from
its mean score to the two ends of its interval. The two agents' margins are combined as the root of
the sum of their squares, or simply added if one agent has several tasks near 0 in version 1. Both
ways err on the wide side.

For the chance of being better, version 1 compares negative scores as they are. An agent that has no
score on a task counts as 0 there, and ties with any run of the other that scored 0 or less. In
`compare`, such a scenario is left out instead, and a negative score does not count as 0 in the
mean.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from statistics import fmean
from typing import NamedTuple

import numpy as np

from spectrum_lab.formatting import NO_VALUE, Table, printable, with_note
from spectrum_lab.results.drawn_summary import DrawnRow, clipped_in_mean, on_draws
from spectrum_lab.results.statistics import (
    Estimate,
    chance_of_better,
    difference,
    mean_over_tasks,
    plain_mean,
)
from spectrum_lab.results.summary import PUBLISHED_MARK, Row, Summary

HEADINGS = ["First", "Second", "P(first is better)", "Difference", "95% interval"]


@dataclass(frozen=True)
class Pair:
    """Two agents on the same tasks.

    Attributes:
        agents: the labels of the first and the second.
        chance_of_better: the probability that a run of the first beats a run of the second,
            with a tie as half, averaged over the tasks. In version 2 of the suite, the two runs
            are on the same draw, unless the agents have different seeds.
        difference: the first's mean score minus the second's.
        interval: the 95% interval of `difference`; None if a task has a single seed, or if one of
            the two has no score at all.
        notes: for each of the two, how many of its runs are missing, and whether it has other
            draws than the first, or shares only some; empty if none of that applies.
    """

    agents: tuple[str, str]
    chance_of_better: float
    difference: float
    interval: tuple[float, float] | None
    notes: tuple[str, str] = ("", "")


class Contestant(NamedTuple):
    """An agent's label, its seeds' scores by task, and its note for a `Pair`."""

    label: str
    scores: Mapping[str, Sequence[float]]
    note: str


def pairs_of(contestants: Sequence[Contestant]) -> list[Pair]:
    """Outside a benchmark."""
    pairs = (_pair(*two, is_benchmark=False) for two in combinations(contestants, 2))
    return [pair for pair in pairs if pair]


def suite_pairs(rows: Sequence[Row], notes: Mapping[str, str]) -> list[Pair]:
    """Of a benchmark's agents."""
    pairs = (
        _pair_of_rows(first, second, (notes[first.agent], notes[second.agent]))
        for first, second in combinations(rows, 2)
    )
    return [pair for pair in pairs if pair]


def pairs_with_published(summary: Summary, notes: Mapping[str, str]) -> list[Pair]:
    """Each agent against each published one that was run on all its tasks, with the same budget."""
    if not summary._has_standard_budgets():
        return []
    pairs = []
    for ours, theirs in product(summary.agents, summary._whole_published()):
        note = ""
        if isinstance(ours, DrawnRow) and isinstance(theirs, DrawnRow):
            shared = [seed for seed in ours.seeds if seed in theirs.seeds]
            if shared and ours.seeds != theirs.seeds:
                ours, theirs = on_draws(ours, shared), on_draws(theirs, shared)
                note = f"{len(shared)} shared {'draw' if len(shared) == 1 else 'draws'}"
        pairs.append(_pair_of_rows(ours, theirs, (notes[ours.agent], note)))
    return [pair for pair in pairs if pair]


def _pair_of_rows(first: Row, second: Row, notes: tuple[str, str]) -> Pair | None:
    if isinstance(first, DrawnRow) and isinstance(second, DrawnRow):
        return _drawn_pair(first, second, notes)
    ours, theirs = (
        Contestant(row.agent, {name: task.scores for name, task in row.tasks.items()}, note)
        for row, note in zip((first, second), notes, strict=True)
    )
    return _pair(ours, theirs, is_benchmark=True)


def _pair(first: Contestant, second: Contestant, is_benchmark: bool) -> Pair | None:
    """In a benchmark a task with no scores counts as 0, and elsewhere it is left out."""
    tasks = [t for t in first.scores if is_benchmark or (first.scores[t] and second.scores[t])]
    if not tasks:
        return None
    chance = fmean(_chance(first.scores[task], second.scores[task]) for task in tasks)
    gap = difference(_mean(first, tasks, is_benchmark), _mean(second, tasks, is_benchmark))
    return Pair((first.label, second.label), chance, *gap, notes=(first.note, second.note))


def _drawn_pair(first: DrawnRow, second: DrawnRow, notes: tuple[str, str]) -> Pair | None:
    """Over the tasks of the mean score. Agents that have the same draws meet on each of them."""
    ours = clipped_in_mean(first)
    theirs = clipped_in_mean(second)
    if not (ours.size and theirs.size):
        return None
    if first.seeds == second.seeds:
        chance = chance_of_better((ours - theirs).ravel(), np.zeros(1))
        gap = plain_mean((ours - theirs).mean(axis=0))
    else:
        chance = fmean(map(chance_of_better, ours, theirs))
        gap = difference(plain_mean(ours.mean(axis=0)), plain_mean(theirs.mean(axis=0)))
        notes = (notes[0], ", ".join(filter(None, [notes[1], "other draws"])))
    return Pair((first.agent, second.agent), chance, *_within_one(gap), notes=notes)


def _within_one(gap: Estimate) -> Estimate:
    """Cuts the interval off at ±1. A simulated score may pass 1, so it still holds the value."""
    if gap.interval is None:
        return gap
    most = max(1.0, abs(gap.value))
    low, high = gap.interval
    return Estimate(gap.value, (max(low, -most), min(high, most)))


def _chance(first: Sequence[float], second: Sequence[float]) -> float:
    if first and second:
        return chance_of_better(first, second)
    # Floored as in the mean score, or a crash would beat any run that loses money.
    return chance_of_better(_floored(first), _floored(second))


def _floored(scores: Sequence[float]) -> list[float]:
    return [max(score, 0.0) for score in scores] or [0.0]


def _mean(contestant: Contestant, tasks: list[str], is_benchmark: bool) -> Estimate:
    return mean_over_tasks([contestant.scores[task] for task in tasks], floored=is_benchmark)


def _noted(name: str, note: str) -> str:
    """A published agent's name already ends in brackets, and its note joins them."""
    if note and name.endswith(PUBLISHED_MARK):
        return f"{name.removesuffix(')')}, {note})"
    return with_note(name, note)


def as_table(pairs: list[Pair]) -> Table:
    rows = []
    for pair in pairs:
        names = map(_noted, map(printable, pair.agents), pair.notes)
        interval = " to ".join(f"{end:+.3f}" for end in pair.interval or ()) or NO_VALUE
        rows.append([*names, f"{pair.chance_of_better:.2f}", f"{pair.difference:+.3f}", interval])
    return Table(HEADINGS, rows)
