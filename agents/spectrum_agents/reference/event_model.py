"""An agent that finds out which events its actions affect, and treats the others as luck.

A step's *event* is the change in the observation, together with the side of the commonest reward on
which its reward lies. The agent takes some of its actions at random, and now and then it refits:

1. It tests, on the random steps, which events depend on which entry of the action.
2. It estimates how each action changes the probability and the reward of those events. The other
   events are pooled over the actions, so their noise has no say in the choice of an action.
3. It fits an average-reward critic by least squares. Each stored step is corrected from the action
   that was taken to the greedy one, so all the data serves every round of policy iteration.
4. It then takes the action whose events bring the most reward plus change in value.

An entry of the observation with at most five values, such as a flag, is a *context*. Each
combination of such entries gets its own estimates and its own critic, if there are at most 25
combinations. If events come in bursts that the observation does not explain, the agent first fits a
hidden Markov model. Its regime then counts as one more context, and the policy keeps a belief about
it, so its score is simulated. It looks for regimes only while it has seen at most 500 states.

The script reads no `info`, and does not know what an entry, an action or a reward means. It does
not even assume that neighbouring actions are alike. But it does assume all of this:

1. The task never ends, and its actions are `Discrete` or `MultiDiscrete`. If the task was
   registered with a time limit, the agent trains without that limit.
2. The observation holds a few counts, or multiples of counts, which change in at most 200 ways. So
   it cannot take a task with continuous states.
3. An action has the same effect in every state of a context. So on our tasks it needs the
   "fraction" form of observation, which the commands give it. In the "thermometer" form, a sale
   changes a different entry in every state.
4. The observation space declares the true bounds of the counts, and a change that would pass a
   bound does not happen at all, as when a call is blocked. A queue whose space is `Box(-inf, inf)`
   breaks this, and so does a warehouse that takes in as much of a delivery as still fits.
5. The effects of the action's entries add up, and so do the values of the observation's entries.
   The critic is a sum of piecewise-linear functions, one for each entry.
6. An entry that every step overwrites, such as the last event, matters only if it has few values.
   It may then affect what an action does, but not the value of the state.

A task that breaks one of the first two is refused. If a task breaks one of the others, you get no
warning, and the agent may learn a policy that is far from optimal, or that earns nothing at all.

It is also slow to notice an event that it causes, if that event looks just like one that is luck. A
sale at the price 0 pays nothing, so it looks like the arrival of a subscriber. Until the random
steps show the difference, the agent may take that price for a way to reject calls, and those steps
then mislead its critic. This matters where sales are a small share of all events, as in horizon-4,
and with only a few thousand steps.

Its settings are in the class `Settings`, and it needs only NumPy and SciPy.
To make it your own, copy this file to my_model.py and run: spectrum-env benchmark my_model:train
To try it on a task of your own, pass that task's id, as in
`train(ScriptRun("MyQueue-v0", steps=100_000))`. `train` saves what it learned as plain arrays in
event_model.npz, which goes in the current folder unless you give the run another.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple, TypeVar

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from numpy.lib.npyio import NpzFile
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, sparse, special, stats
from scipy.spatial.distance import cdist

from spectrum_agents import ScriptRun
from spectrum_baselines import BatchPolicy

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
Table = TypeVar("Table", Floats, Integers)

ACTOR_FILE = "event_model.npz"
FORMAT_VERSION = 1  # of that file

ROUNDING = 1e-6  # a difference below this share of an entry's size is a rounding error
TINY = 1e-100  # keeps a divisor from being 0
RIDGE = 1e-6  # settles what the data leave open, such as a constant in the values
MOST_OUTCOMES = 200
PRIOR_STEPS = 100  # how strongly a context's estimates are drawn to those of all contexts
MOST_STATES_WITH_REGIMES = 500
BURST_STEPS = 100  # the length of the stretches in which bursts are looked for
CLEAR_Z = 5.0  # a difference of so many standard errors is not put down to chance
SAMPLED_STEPS = 3_000_000  # a refit stops its rounds of EM once they have covered so many steps
MOST_EM_ROUNDS = 20
FITTING_SWEEPS = 5
FIRST_REFIT = 500  # steps
FEWEST_STEPS_EACH = 200  # a small budget is spread over fewer copies


@dataclass(frozen=True)
class Settings:
    """Change any of these with --set NAME=VALUE."""

    n_envs: int = 256  # copies of the environment; a small budget gets fewer
    exploration: float = 0.1  # the share of random actions falls to this
    exploring_steps: int = 2000  # after so many steps, that share is a half
    refit_growth: float = 0.5  # it refits whenever its data has grown by this share
    significance: float = 1e-4  # of the tests for dependence
    context_values: int = 5  # an entry with at most so many values may change what actions do
    knots: int = 32  # of the critic, for each entry of the observation
    smoothing: float = 1.0  # the penalty on the critic's bends is this times √steps
    rounds: int = 3  # of policy iteration, in each refit
    regimes: int = 3  # of the hidden Markov model; 1 turns it off
    pooling: bool = True  # false lets every event depend on the action

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type is int and not (type(value) is int and value >= 1):
                raise ValueError(f"{field.name} must be a positive integer; got {value!r}")
            if field.type is float and not (type(value) in (int, float) and 0 < value < np.inf):
                raise ValueError(f"{field.name} must be a positive number; got {value!r}")
            if field.name in ("exploration", "significance") and value > 1:
                raise ValueError(f"{field.name} must be at most 1; got {value!r}")
            if field.type is bool and type(value) is not bool:
                raise ValueError(f"{field.name} must be true or false; got {value!r}")
        if self.knots < 2:
            raise ValueError(f"knots must be at least 2; got {self.knots}")
        if self.regimes > self.context_values:
            raise ValueError(
                f"regimes is {self.regimes}, but must be at most context_values, "
                f"which is {self.context_values}; lower the first or raise the second"
            )


# The task, and the steps taken in it


class Spaces(NamedTuple):
    """An *option* is one level of one entry of the action. The options are numbered in a row."""

    observation_shape: Integers
    low: Floats
    high: Floats
    levels: Integers  # for each entry of the action
    first_action: Integers

    @classmethod
    def of(cls, observations: object, actions: object) -> "Spaces":
        if not isinstance(actions, Discrete | MultiDiscrete):
            raise NotImplementedError(
                "this script needs discrete actions, such as a grid of prices"
            )
        if isinstance(observations, Box):
            low, high = observations.low, observations.high
        elif isinstance(observations, Discrete | MultiDiscrete):
            low, high = observations.start, observations.start + sizes(observations) - 1
        else:
            raise NotImplementedError("this script needs Box or discrete observations")
        low, high = as_rows([low, high])
        shape = np.array(observations.shape, np.int64)
        return cls(shape, low, high, sizes(actions).ravel(), np.asarray(actions.start))

    @property
    def first_options(self) -> Integers:
        return np.cumsum(self.levels) - self.levels

    def by_entry(self) -> list[slice]:
        return list(map(slice, self.first_options, np.cumsum(self.levels)))

    def best_options(self, gains: Floats) -> Integers:
        best = [own.start + gains[:, own].argmax(axis=1) for own in self.by_entry()]
        return np.column_stack(best)

    def actions(self, options: Integers) -> Integers:
        levels = options - self.first_options
        return self.first_action + levels.reshape(len(options), *self.first_action.shape)

    def allows(self, observations: Floats, changes: Floats) -> Booleans:
        """By observation and change, whether the result would lie within the bounds."""
        allowed = np.ones((len(observations), len(changes)), bool)
        for change, entry in np.argwhere(changes[:, : len(self.low)]):
            after = observations[:, entry] + 0.99 * changes[change, entry]  # safe from rounding
            allowed[:, change] &= (after > self.low[entry]) & (after < self.high[entry])
        return allowed


class Steps(NamedTuple):
    """A row for each step, by time and then by copy. A state is a distinct observation's number."""

    states: Integers
    options: Integers  # a column for each entry of the action
    were_random: Booleans
    rewards: Floats
    next_states: Integers


class StateNumbers:
    """Numbers the distinct observations, so that each is stored and worked on only once."""

    def __init__(self) -> None:
        self._numbers: dict[bytes, int] = {}

    def of(self, observations: Floats) -> Integers:
        keys = observations.view(f"V{observations[0].nbytes}").ravel().tolist()
        return np.array([self._numbers.setdefault(key, len(self._numbers)) for key in keys])

    def observations(self) -> Floats:
        return np.frombuffer(b"".join(self._numbers)).reshape(len(self._numbers), -1)


def sizes(space: Discrete | MultiDiscrete) -> Integers:
    return np.asarray(space.n if isinstance(space, Discrete) else space.nvec, np.int64)


def as_rows(observations: ArrayLike) -> Floats:
    array = np.array(observations, np.float64, order="C")
    return array.reshape(len(array), -1)


def one_hot(columns: Integers, width: int, values: ArrayLike = 1.0) -> sparse.csr_array:
    """A matrix whose row i holds `values[i]` at the one or more `columns[i]`."""
    starts = np.arange(len(columns) + 1) * columns[0].size
    filled = np.full(columns.shape, values, np.float64)
    return sparse.csr_array((filled.ravel(), columns.ravel(), starts), (len(columns), width))


def distinct_rows(rows: Table, tolerances: ArrayLike = 0.0) -> tuple[Table, Integers]:
    """The rows that differ by more than rounding, and for each given row, its number among them."""
    numbers = np.zeros(len(rows), np.int64)
    for column, tolerance in zip(rows.T, np.full(rows.shape[1], tolerances), strict=True):
        values = np.unique(column)
        starts = values[1:][np.diff(values) > tolerance]
        numbers = numbers * (len(starts) + 1) + np.searchsorted(starts, column, side="right")
        _, firsts, numbers = np.unique(numbers, return_index=True, return_inverse=True)
    return rows[firsts], numbers


def nearest(known: Floats, rows: Floats) -> Integers:
    """Columns that are the same in all the known rows play no part."""
    return cdist(rows, known, "cityblock").argmin(axis=1)


def lasting_entries(observations: Floats, steps: Steps) -> Booleans:
    """Those that a step adds to or leaves alone. The others are *fleeting*: it overwrites them."""
    before = observations[steps.states[steps.were_random]].T
    after = observations[steps.next_states[steps.were_random]].T
    lasting = []
    for old, new in zip(before, after, strict=True):
        changes, _ = distinct_rows(as_rows(new - old), ROUNDING * np.abs(new).max())
        is_counter = len(changes) < len(np.unique(new))
        persists = np.var(new - old) < np.var(new)
        lasting.append(is_counter or persists)
    return np.array(lasting)


def few_valued(observations: Floats, most: int) -> Booleans:
    return np.array([len(np.unique(entry)) <= most for entry in observations.T])


def contexts_of(observations: Floats, most_values: int) -> Floats:
    """A *context* is a combination of the entries that have few values, such as flags."""
    contexts, _ = distinct_rows(observations * few_valued(observations, most_values))
    return contexts if len(contexts) <= most_values**2 else contexts[:1]


def outcome(before: Floats, after: Floats, lasting: Booleans) -> Floats:
    """The change in each lasting entry, and the new value of any other."""
    return after - before * lasting


class Data(NamedTuple):
    """What a refit works from."""

    observations: Floats  # by state
    steps: Steps
    lasting: Booleans
    spaces: Spaces
    copies: int

    def outcomes(self, entries: Booleans) -> tuple[Floats, Integers]:
        """The distinct outcomes, as far as these entries show them, and each step's number."""
        count = len(self.observations)
        pairs = self.steps.states * count + self.steps.next_states
        pairs, pair_of = np.unique(pairs, return_inverse=True)
        before, after = self.observations[pairs // count], self.observations[pairs % count]
        tolerances = ROUNDING * np.abs(self.observations).max(axis=0)
        found, number_of = distinct_rows(outcome(before, after, self.lasting) * entries, tolerances)
        if len(found) > MOST_OUTCOMES:
            raise NotImplementedError(
                f"this script needs an observation that changes in at most {MOST_OUTCOMES} ways, "
                f"as a few counts do; this one changed in {len(found):,}"
            )
        return found, number_of[pair_of]


# What the actions do


class Effects(NamedTuple):
    """What each option adds, over a typical option, by context, option and change."""

    changes: Floats
    contexts: Floats
    probabilities: Floats
    rewards: Floats  # already multiplied by the probability

    def gains(self, contexts: Integers, allowed: Booleans, rises: Floats) -> Floats:
        """By state and option. `rises` is what each change would add to the state's value."""
        worths = np.hstack([allowed, allowed * rises])
        gains = np.empty((len(contexts), self.rewards.shape[1]))
        for context in np.unique(contexts):
            rows = contexts == context
            effects = np.hstack([self.rewards[context], self.probabilities[context]])
            gains[rows] = worths[rows] @ effects.T
        return gains


class Tally(NamedTuple):
    """By quantity, context, option and event. The quantities are the event's count and reward."""

    trials: Floats  # the steps in which the event could have happened
    sums: Floats
    squares: Floats

    def of(self, options: slice) -> "Tally":
        return Tally(*(table[:, :, options] for table in self))


def pooled_mean(sums: Floats, trials: Floats) -> Floats:
    """Over the second axis, which is kept."""
    return sums.sum(axis=1, keepdims=True) / (trials.sum(axis=1, keepdims=True) + TINY)


def dependence(random: Tally, significance: float) -> tuple[Floats, Booleans]:
    """For one entry of the action: by level and event, the belief that the level matters to it.

    Also returns the events that depend on the entry at large. An event that depends on one level
    alone is still pooled over the others.
    """
    trials, sums, squares = (table.sum(axis=1) for table in random)
    variances = np.maximum(pooled_mean(squares, trials) - pooled_mean(sums, trials) ** 2, TINY)
    means = sums / (trials + TINY)
    squared_z = (means - np.median(means, axis=1, keepdims=True)) ** 2 * trials / variances
    # Never quite 0, so that weak evidence still breaks ties between levels.
    beliefs = special.expit(np.log(significance) + squared_z.max(axis=0) / 2)

    # A chi-squared test, which leaves out the level that stands out most.
    levels = len(beliefs)
    is_kept = np.arange(levels)[:, np.newaxis] != squared_z.argmax(axis=1, keepdims=True)
    centre = pooled_mean(is_kept * sums, is_kept * trials)
    spread = (is_kept * trials * (means - centre) ** 2 / variances).sum(axis=1)
    at_large = spread.max(axis=0) > stats.chi2.isf(significance, max(levels - 2, 1))
    return np.where(at_large, 1.0, beliefs), at_large


def agree(random: Tally, every: Tally) -> Booleans:
    """By event, whether all steps tell the same as the random ones, which no state can bias."""
    expected = random.trials * every.sums / (every.trials + TINY)
    variances = random.trials * every.squares / (every.trials + TINY)
    are_close = (random.sums - expected) ** 2 <= CLEAR_Z**2 * variances
    return np.asarray(are_close.all(axis=(0, 1, 2)))


def effects_of_entry(random: Tally, every: Tally, settings: Settings) -> Floats:
    """By quantity, context, level and event."""
    beliefs, at_large = dependence(random, settings.significance)
    uses_every = at_large & agree(random, every)
    trials = np.where(uses_every, every.trials, random.trials)
    sums = np.where(uses_every, every.sums, random.sums)
    means = (sums + PRIOR_STEPS * pooled_mean(sums, trials)) / (trials + PRIOR_STEPS)
    effects = means - np.median(means, axis=2, keepdims=True)
    return beliefs * effects if settings.pooling else effects


def fit_effects(data: Data, settings: Settings) -> Effects:
    """The rewards must be measured from the commonest one."""
    observations, steps, lasting, spaces, _ = data
    changes, change_of = data.outcomes(entries=lasting)
    events = 3 * change_of + np.sign(steps.rewards).astype(int) + 1  # three for each change
    contexts = contexts_of(observations, settings.context_values)
    context_of = nearest(contexts, observations)

    # A step is a trial of each change that the bounds allow. At a bound, staying put also takes the
    # place of the changes that cannot happen, so it is measured only away from the bounds.
    is_trial = spaces.allows(observations, changes)
    freedom = is_trial.sum(axis=1)
    most_freedom = ndimage.maximum(freedom, context_of, np.arange(len(contexts)))
    is_trial[:, ~changes.any(axis=1)] = (freedom == most_freedom[context_of])[:, np.newaxis]

    def tally(rows: Booleans | slice) -> Tally:
        states = steps.states[rows]
        shape = (len(contexts), spaces.levels.sum(), 3 * len(changes))
        cells = context_of[states, np.newaxis] * shape[1] + steps.options[rows]
        taken = one_hot(cells, shape[0] * shape[1]).T.tocsr()
        trials = (taken @ one_hot(states, len(observations)) @ is_trial).repeat(3, axis=1)
        is_counted = is_trial[states, change_of[rows]]
        moments = np.empty((3, *shape))  # of the rewards
        for power in range(3):
            happened = one_hot(events[rows], shape[2], is_counted * steps.rewards[rows] ** power)
            moments[power] = (taken @ happened).toarray().reshape(shape)
        return Tally(trials.reshape(1, *shape), sums=moments[[0, 1]], squares=moments[[0, 2]])

    random = tally(steps.were_random)
    every = tally(slice(None))
    parts = [effects_of_entry(random.of(own), every.of(own), settings) for own in spaces.by_entry()]
    by_event = np.concatenate(parts, axis=2)
    probabilities, rewards = by_event.reshape(*by_event.shape[:3], -1, 3).sum(axis=-1)
    return Effects(changes, contexts, probabilities, rewards)


# What the states are worth


class Critic(NamedTuple):
    """In each context, a sum of piecewise-linear functions, one of each lasting entry."""

    knots: Floats
    knot_entries: Integers
    critic_contexts: Floats
    weights: Floats  # the height at each knot, by context

    def places(self, observations: Floats) -> Iterator[tuple[Integers, Floats]]:
        """By entry: the column of the knot to its left, and how far it is towards the next."""
        first = nearest(self.critic_contexts, observations) * len(self.knots)
        for entry in np.unique(self.knot_entries):
            own = np.flatnonzero(self.knot_entries == entry)
            knots = self.knots[own]
            values = observations[:, entry].copy()  # faster in one piece
            left = np.searchsorted(knots[1:-1], values)
            share = (values - knots[left]) / np.diff(knots)[left]
            rounded = share.round()  # at a knot, an exact 0 halves the size of the features
            yield first + own[0] + left, np.where(np.abs(share - rounded) < 1e-4, rounded, share)

    def features(self, observations: Floats) -> sparse.csr_array:
        columns = []
        heights = []
        for left, share in self.places(observations):
            columns += [left, left + 1]
            heights += [1 - share, share]
        features = one_hot(np.transpose(columns), len(self.weights), np.transpose(heights))
        features.eliminate_zeros()
        return features

    def values(self, observations: Floats) -> Floats:
        """The features times the weights, in a fraction of the time."""
        slopes = np.diff(self.weights)
        values = np.zeros(len(observations))
        for left, share in self.places(observations):
            values += self.weights[left] + share * slopes[left]
        return values

    def roughness(self, strides: Floats) -> Floats:
        """The quadratic form that sums the squared bends, with slopes per stride of each entry."""
        bends = []
        for entry in np.unique(self.knot_entries):
            own = self.knot_entries == entry
            rises = np.diff(np.eye(len(own))[own], axis=0)
            slopes = strides[entry] * rises / np.diff(self.knots[own])[:, np.newaxis]
            bends.append(np.diff(slopes, axis=0))
        stacked = np.vstack(bends)
        return np.kron(np.eye(len(self.critic_contexts)), stacked.T @ stacked)


def blank_critic(data: Data, visits: Floats, settings: Settings) -> Critic:
    """Knots are densest where the visits are, but rare values get more than their share."""
    knots: list[float] = []
    entries: list[int] = []
    for entry in np.flatnonzero(data.lasting):
        values, numbers = np.unique(data.observations[:, entry], return_inverse=True)
        if len(values) == 1:
            values = values + np.arange(2)
        elif len(values) > settings.knots:
            widths = np.sqrt(np.bincount(numbers, visits + 1))
            middles = np.cumsum(widths) - widths / 2
            evenly = np.linspace(0, widths.sum(), settings.knots)
            places = np.interp(evenly, middles, np.arange(len(values)))
            values = values[np.unique(np.rint(places).astype(int))]
        knots += list(values)
        entries += [int(entry)] * len(values)
    contexts = contexts_of(data.observations * data.lasting, settings.context_values)
    weights = np.zeros(len(contexts) * len(knots))
    return Critic(np.array(knots), np.array(entries), contexts, weights)


def fit_critic(data: Data, effects: Effects, settings: Settings) -> Critic:
    """Least-squares policy iteration. It starts from the policy that took the steps."""
    observations, steps, _, spaces, _ = data
    by_state = one_hot(steps.states, len(observations)).T.tocsr()  # adds up each state's steps
    visits = by_state.sum(axis=1)
    critic = blank_critic(data, visits, settings)
    features = critic.features(observations)
    mean_features = visits @ features / visits.sum()
    strides = np.abs(effects.changes).max(axis=0)
    penalty = settings.smoothing * np.sqrt(visits.sum()) * critic.roughness(strides)
    penalty += RIDGE * np.eye(len(penalty))

    # How each change would move each state's features.
    allowed = spaces.allows(observations, effects.changes)
    moved = (critic.features(observations + change) for change in effects.changes)
    rises = sparse.vstack([after - features for after in moved])
    rise_rows = np.arange(allowed.size).reshape(allowed.shape, order="F")  # by state and change

    # What the steps from each state brought, and which options they took.
    arrivals = by_state @ one_hot(steps.next_states, len(observations))
    seen_drift = (arrivals - sparse.diags_array(visits)) @ features
    seen_rewards = by_state @ steps.rewards
    contexts = nearest(effects.contexts, observations)
    first_cells = contexts[:, np.newaxis] * spaces.levels.sum()
    probabilities = np.concatenate(effects.probabilities)
    rewards = np.concatenate(effects.rewards)
    taken = by_state @ one_hot(first_cells[steps.states] + steps.options, len(rewards))

    def evaluated(choices: sparse.csr_array) -> Floats:
        """LSTD, on the steps as they would have been with these choices."""
        swapped = choices - taken
        earned = seen_rewards + (swapped @ rewards * allowed).sum(axis=1)
        more_changes = one_hot(rise_rows, allowed.size, swapped @ probabilities * allowed)
        drift = seen_drift + more_changes @ rises
        # With the features centred, the average reward drops out of the equations.
        matrix = (features.T @ drift).toarray() - np.outer(mean_features, drift.sum(axis=0))
        return np.linalg.solve(penalty - matrix, features.T @ earned - mean_features * earned.sum())

    weights = evaluated(taken)
    for _ in range(settings.rounds):
        gains = effects.gains(contexts, allowed, (rises @ weights)[rise_rows])
        greedy = first_cells + spaces.best_options(gains)
        weights = evaluated(one_hot(greedy, len(rewards), visits[:, np.newaxis]))
    return critic._replace(weights=weights)


# Hidden regimes


class Regimes(NamedTuple):
    """A hidden Markov model. An outcome's odds are a product over the state and the options.

    The *factors* of that product are numbered with the known states first, and then the options.
    """

    lasting: Booleans
    known_states: Floats
    outcomes: Floats
    odds: Floats  # by factor, outcome and regime
    switching: Floats  # the probability of each regime, given the one before

    def factors(self, observations: Floats, options: Integers) -> Integers:
        states = nearest(self.known_states, observations)
        return np.column_stack([states, len(self.known_states) + options])

    def chances(self, factors: Integers) -> Floats:
        products = self.odds[factors].prod(axis=1)
        return products / products.sum(axis=1, keepdims=True)

    def updated(self, beliefs: Floats, before: Floats, options: Integers, after: Floats) -> Floats:
        """Bayes' rule for one step of each copy."""
        seen = nearest(self.outcomes, outcome(before, after, self.lasting))
        chances = self.chances(self.factors(before, options))
        beliefs = beliefs * chances[np.arange(len(seen)), seen]
        return beliefs / beliefs.sum(axis=1, keepdims=True) @ self.switching


def bursts(steps: Steps, outcomes: Integers) -> Floats | None:
    """By time and copy, the recent excess of the outcome that most clearly comes in bursts.

    If the state and the action explain all that can be explained, then no surprise foretells
    another, and the result is None.
    """
    _, cases = distinct_rows(np.column_stack([steps.states, steps.options]))
    clearest, excess = CLEAR_Z, None
    stretches = np.arange(0, len(outcomes), BURST_STEPS)
    for kind in range(outcomes.max() + 1):
        happened = outcomes == kind
        usual = np.bincount(cases, happened.ravel()) / np.bincount(cases)
        surprises = happened - usual[cases].reshape(happened.shape)
        squared_sums = np.add.reduceat(surprises, stretches) ** 2
        cross_products = squared_sums - np.add.reduceat(surprises**2, stretches)
        error = np.linalg.norm(cross_products) + 1  # without the 1, a rare outcome might pass
        z = cross_products.sum() / error
        if z > clearest:
            clearest, excess = z, ndimage.uniform_filter1d(surprises, BURST_STEPS, axis=0)
    return excess


def sampled_paths(likelihoods: Floats, switching: Floats, generator: Generator) -> Integers:
    """Regimes by time and copy, drawn from their posterior by filtering and backward sampling."""
    beliefs = likelihoods.copy()
    for time in range(1, len(beliefs)):
        beliefs[time] *= beliefs[time - 1] @ switching
        beliefs[time] /= beliefs[time].sum(axis=1, keepdims=True)
    beliefs /= generator.exponential(size=beliefs.shape)  # the largest is then a random draw
    paths = beliefs.argmax(axis=2)
    for time in reversed(range(len(paths) - 1)):
        paths[time] = (beliefs[time] * switching.T[paths[time + 1]]).argmax(axis=1)
    return paths


def switching_of(paths: Integers, count: int) -> Floats:
    switches = np.ones((count, count))
    np.add.at(switches, (paths[:-1], paths[1:]), 1)
    # A regime that may be brief ends up standing for single outcomes, so none may be.
    leavings = switches.sum(axis=1) - switches.diagonal()
    np.fill_diagonal(switches, np.maximum(switches.diagonal(), BURST_STEPS * leavings))
    return switches / switches.sum(axis=1, keepdims=True)


class Cases(NamedTuple):
    """The steps as the hidden Markov model sees them. A *case* is a known state with an action."""

    data: Data
    known_states: Floats
    outcomes: Floats
    states: Floats  # by case
    options: Integers  # by case
    case_of: Integers  # by time and copy
    outcome_of: Integers  # by time and copy

    @classmethod
    def of(
        cls,
        data: Data,
        known_states: Floats,
        known_of: Integers,
        outcomes: Floats,
        outcome_of: Integers,
    ) -> "Cases":
        taken: Integers = np.column_stack([known_of[data.steps.states], data.steps.options])
        cases, case_of = distinct_rows(taken)
        states, options = known_states[cases[:, 0]], cases[:, 1:]
        case_of = case_of.reshape(outcome_of.shape)
        return cls(data, known_states, outcomes, states, options, case_of, outcome_of)

    def paths_under(self, model: Regimes, generator: Generator) -> Integers:
        chances = model.chances(model.factors(self.states, self.options))
        outcome_of = nearest(model.outcomes, self.outcomes)[self.outcome_of]
        return sampled_paths(chances[self.case_of, outcome_of], model.switching, generator)

    def model_of(self, paths: Integers, count: int) -> Regimes:
        """The model with `count` regimes that best explains the steps, given their regimes."""
        seen = np.zeros((len(self.states), len(self.outcomes), count))
        np.add.at(seen, (self.case_of, self.outcome_of, paths), 1)
        factor_count = len(self.known_states) + self.data.spaces.levels.sum()
        odds = np.ones((factor_count, len(self.outcomes), count))
        switching = switching_of(paths, count)
        model = Regimes(self.data.lasting, self.known_states, self.outcomes, odds, switching)

        def totals_by(factor: Integers, counts: Floats) -> Floats:
            totals = np.full(odds.shape, 0.5)  # so that nothing is held to be impossible
            np.add.at(totals, factor, counts)
            return totals

        factors = model.factors(self.states, self.options)
        for factor in list(factors.T) * FITTING_SWEEPS:  # iterative proportional fitting
            expected = model.chances(factors) * seen.sum(axis=1, keepdims=True)
            odds *= totals_by(factor, seen) / totals_by(factor, expected)
        return model


def fit_regimes(
    data: Data, earlier: Regimes | None, settings: Settings, generator: Generator
) -> tuple[Regimes, Integers] | None:
    """By stochastic EM, with a likely regime for each time and copy. None if no regimes show."""
    count = settings.regimes
    known_states, known_of = distinct_rows(data.observations * data.lasting)
    if count == 1 or len(known_states) > MOST_STATES_WITH_REGIMES:
        return None
    telling = data.lasting | few_valued(data.observations, settings.context_values)
    outcomes, outcome_of = data.outcomes(entries=telling)
    outcome_of = outcome_of.reshape(-1, data.copies)
    if earlier is None:
        excess = bursts(data.steps, outcome_of)
        if excess is None:
            return None
        paths = np.searchsorted(np.quantile(excess, np.arange(1, count) / count), excess)

    # Sorting the steps into cases is slow, so it waits until regimes have shown.
    cases = Cases.of(data, known_states, known_of, outcomes, outcome_of)
    if earlier is not None:
        paths = cases.paths_under(earlier, generator)
    for _ in range(min(1 + SAMPLED_STEPS // paths.size, MOST_EM_ROUNDS)):
        model = cases.model_of(paths, count)
        paths = cases.paths_under(model, generator)
    return model, paths


def with_regime(observations: Floats, regimes: ArrayLike) -> Floats:
    return np.column_stack([observations, np.broadcast_to(regimes, len(observations))])


def revealed(data: Data, paths: Integers) -> tuple[Floats, Steps]:
    """The observations and steps, had the regimes been shown in place of the fleeting entries."""
    count = paths.max() + 1
    shown, number_of = distinct_rows(data.observations * data.lasting)
    observations = with_regime(shown.repeat(count, axis=0), np.tile(np.arange(count), len(shown)))
    next_paths = np.vstack([paths[1:], paths[-1]])
    states = number_of[data.steps.states] * count + paths.ravel()
    next_states = number_of[data.steps.next_states] * count + next_paths.ravel()
    return observations, data.steps._replace(states=states, next_states=next_states)


# Acting and learning

Memory = tuple[Floats, Floats, Integers]  # the beliefs, and the last observations and options


class Model:
    """All that has been learned. With regimes, it is itself a policy with memory."""

    def __init__(
        self, spaces: Spaces, effects: Effects, critic: Critic, regimes: Regimes | None = None
    ) -> None:
        self.spaces, self.effects, self.critic, self.regimes = spaces, effects, critic, regimes
        if regimes is not None:
            each = [self.gains(regimes.known_states, one) for one in range(len(regimes.switching))]
            self.gains_by_regime = np.stack(each, axis=-1)  # by known state, option and regime

    def gains(self, observations: Floats, regime: int = 0) -> Floats:
        """By observation and option: the expected reward plus change in value, less a constant."""
        states = with_regime(observations, regime)
        changes = self.effects.changes
        after = self.critic.values(np.concatenate(states + changes[:, np.newaxis]))
        rises = after.reshape(len(changes), -1) - self.critic.values(states)
        contexts = nearest(self.effects.contexts, states)
        return self.effects.gains(contexts, self.spaces.allows(states, changes), rises.T)

    def greedy(self, observations: Floats, beliefs: Floats | None = None) -> Integers:
        """The best options. If there are regimes, each one's gains count by the belief in it."""
        if self.regimes is None:
            return self.spaces.best_options(self.gains(observations))
        assert beliefs is not None
        by_regime = self.gains_by_regime[nearest(self.regimes.known_states, observations)]
        return self.spaces.best_options((by_regime * beliefs[:, np.newaxis]).sum(axis=-1))

    def predict(
        self,
        observation: ArrayLike,
        state: Memory | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Integers, Memory]:
        """Act on one observation or a batch, as a recurrent model of Stable-Baselines3 does."""
        assert self.regimes is not None
        observations = np.array(observation, np.float64).reshape(-1, self.spaces.low.size)
        beliefs = np.ones((len(observations), len(self.regimes.switching)))
        if state is not None:
            beliefs = self.regimes.updated(*state, observations)
        if episode_start is not None:
            beliefs[np.ravel(episode_start).astype(bool)] = 1.0
        options = self.greedy(observations, beliefs)
        actions = self.spaces.actions(options)
        is_batch = np.ndim(observation) > len(self.spaces.observation_shape)
        return actions if is_batch else actions[0], (beliefs, observations, options)

    def as_policy(self) -> "BatchPolicy | Model":
        def actions(observations: ArrayLike) -> Integers:
            return self.spaces.actions(self.greedy(as_rows(observations)))

        return BatchPolicy(actions) if self.regimes is None else self


def refit(data: Data, earlier: Model | None, settings: Settings, generator: Generator) -> Model:
    found = fit_regimes(data, earlier.regimes if earlier else None, settings, generator)
    if found is None:
        regimes = None
        observations, steps = with_regime(data.observations, 0), data.steps
    else:
        regimes, paths = found
        observations, steps = revealed(data, paths)
    rewards, times = np.unique(steps.rewards[steps.were_random], return_counts=True)
    steps = steps._replace(rewards=steps.rewards - rewards[times.argmax()])
    data = Data(observations, steps, np.append(data.lasting, True), data.spaces, data.copies)
    effects = fit_effects(data, settings)
    return Model(data.spaces, effects, fit_critic(data, effects, settings), regimes)


def train(run: ScriptRun) -> BatchPolicy | Model:
    """Learn for `run.steps` steps, save the model in `run.folder`, and return its policy."""
    settings = Settings(**run.settings)
    generator = np.random.default_rng(run.seed)
    copies = min(settings.n_envs, max(run.steps // FEWEST_STEPS_EACH, 1))
    envs = gymnasium.make_vec(run.env_id, copies, max_episode_steps=-1)  # the task never ends
    spaces = Spaces.of(envs.single_observation_space, envs.single_action_space)

    numbers = StateNumbers()
    history: list[Steps] = []
    model = None
    next_refit = float(FIRST_REFIT)
    beliefs = np.ones((copies, settings.regimes))
    observations = as_rows(envs.reset(seed=run.seed * copies)[0])  # copy i takes this seed plus i
    states = numbers.of(observations)
    for taken in range(copies, run.steps + 1, copies):
        # Uniform at all times, or one entry could get the credit for the events of another.
        levels = generator.integers(spaces.levels, size=(copies, len(spaces.levels)))
        options = spaces.first_options + levels
        are_random = np.ones(copies, bool)
        if model is not None:
            early_share = settings.exploring_steps / (settings.exploring_steps + taken)
            are_random = generator.random(copies) < max(early_share, settings.exploration)
            options[~are_random] = model.greedy(observations, beliefs)[~are_random]

        shown, rewards, terminated, truncated, _ = envs.step(spaces.actions(options))
        if terminated.any() or truncated.any():
            raise NotImplementedError("this script needs a task that never ends")
        before, observations = observations, as_rows(shown)
        next_states = numbers.of(observations)
        history.append(Steps(states, options, are_random, rewards.astype(np.float64), next_states))
        states = next_states
        if model is not None and model.regimes is not None:
            beliefs = model.regimes.updated(beliefs, before, options, observations)

        if taken >= next_refit or taken + copies > run.steps:
            steps = Steps(*map(np.concatenate, zip(*history, strict=True)))
            history = [steps]
            seen = numbers.observations()
            data = Data(seen, steps, lasting_entries(seen, steps), spaces, copies)
            model = refit(data, model, settings, generator)
            run.checkpoint(model.as_policy())
            next_refit = (1 + settings.refit_growth) * taken

    assert model is not None
    parts = (model.spaces, model.effects, model.critic, model.regimes)
    arrays = {name: array for part in parts if part for name, array in part._asdict().items()}
    np.savez_compressed(run.folder / ACTOR_FILE, format_version=FORMAT_VERSION, **arrays)
    return model.as_policy()


def load_policy(folder: str | Path) -> BatchPolicy | Model:
    """The policy that `train` saved in a run's folder."""
    path = Path(folder, ACTOR_FILE)
    with path.open("rb") as file, NpzFile(file) as saved:
        if saved["format_version"] != FORMAT_VERSION:
            raise ValueError(f"{path} has a newer format than this script; upgrade spectrum-env")
        spaces = Spaces(*(saved[name] for name in Spaces._fields))
        effects = Effects(*(saved[name] for name in Effects._fields))
        critic = Critic(*(saved[name] for name in Critic._fields))
        regimes = Regimes(*(saved[name] for name in Regimes._fields)) if "odds" in saved else None
    return Model(spaces, effects, critic, regimes).as_policy()
