"""The most profitable policy that keeps every limit, by Dantzig and Wolfe's decomposition.

Any weighted mean of policies' profits and blocking is reached by a policy that mixes their prices.
So a small linear program finds the best mix of the policies met so far, which is a lower bound on
the optimum. Its multipliers are penalties for blocked calls. The optimum under those penalties,
with no limits, is the next policy, and its Lagrangian is an upper bound. The search ends when the
bounds meet. It needs nothing but the ordinary solvers, so it serves every kind of model.

Each limit is written as overshoot = blocking / limit − 1 ≤ 0, so that all have the same scale. A
multiplier is then the shadow penalty times the blocked calls per unit time that the limit allows.

On random small models, the tests hold the profit and the shadow penalties to 1e-6 of those that one
large linear program gives.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spectrum_baselines.errors import ConvergenceError, UnkeptLimitError
from spectrum_baselines.solvers.accuracy import ROUNDING
from spectrum_baselines.solvers.chain import Chain
from spectrum_baselines.solvers.price_mix import PriceMix
from spectrum_baselines.solvers.solution import Optimum
from spectrum_env import status_line
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import BlockingLimits, with_penalties
from spectrum_env.network import Model, Network
from spectrum_env.simulator.networks.states import TooManyStatesError, count_states
from spectrum_env.sizes import LARGEST_NUMBER, MAX_LIMITED_STATES

MOST_ROUNDS = 5_000
GROWTH = 4  # of the cap on the multipliers, whenever the best mix would rather pay it
NEARLY_SOLVED = 0.1  # a gap, as a share of the cap, after which that cap has shown all it can
NEGLIGIBLE_OVERSHOOT = 1e-11  # since HiGHS works to about 1e-10
HIGHS_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "presolve": False}
DUAL_TOLERANCES = (1e-9, 1e-7, 1e-5)  # tried in turn, since nearly equal policies can defeat one
PROFIT_IN_PROGRAM = 1e3  # what a typical profit is scaled to, as those tolerances are absolute

SolveWithoutLimits = Callable[[Model], Optimum]


class LimitSearchResult(NamedTuple):
    mix: PriceMix
    shadow_penalties: Floats
    relaxed: Optimum  # under those penalties
    iterations: int


class _Trial(NamedTuple):
    """A policy that the search has met. Its table is not kept, since it can be solved again."""

    multipliers: Floats | None  # for which it is optimal; None for rejecting every call
    profit: float
    overshoot: Floats

    def lagrangian(self, multipliers: Floats) -> float:
        return self.profit - float(multipliers @ self.overshoot)


class _BestMix(NamedTuple):
    weights: Floats
    profit: float  # less what its overshoot costs at the cap
    multipliers: Floats
    keeps_limits: bool


def check_size(model: Model) -> None:
    """Several limits can take hundreds of solves, so their models must be smaller than others."""
    if isinstance(model, Network):
        try:
            is_small = count_states(model) <= MAX_LIMITED_STATES
        except TooManyStatesError:
            is_small = False
    else:
        phases = len(model.phases)
        is_small = phases == 1 or phases * (model.channels + 1) <= MAX_LIMITED_STATES
    if not is_small:
        raise ValueError(
            "with max_blocking, a network or a changing load can be solved and scored only up to "
            f"{MAX_LIMITED_STATES:,} states, and this one has more; use penalties instead"
        )


def blocking_without_sales(chain: Chain) -> Floats:
    """Each stream's blocking if every secondary call is rejected."""
    return chain.blocking_by_stream(chain.stationary(np.zeros(chain.shape)))


class LimitSearch:
    """`tolerance` is the gap between the bounds at which it ends, as a share of the profit."""

    def __init__(self, chain: Chain, solve: SolveWithoutLimits, tolerance: float) -> None:
        self._chain = chain
        self._solve = solve
        self._tolerance = tolerance
        self._limits = BlockingLimits(chain.cell)
        self._limited = np.flatnonzero(self._limits.is_limited)
        self._allowed = self._limits.max_blocking[self._limited]
        self._iterations = 0

        rejecting = blocking_without_sales(chain)
        if self._limits.are_kept(rejecting):  # if only within rounding, then that is the limit
            self._allowed = np.maximum(self._allowed, rejecting[self._limited])
        self._trials = [_Trial(None, 0.0, self._overshoot(rejecting))]
        # The least upper bound so far, the multipliers that gave it, and their optimum.
        self._upper_bound = np.inf
        self._multipliers = np.zeros(len(self._limited))
        self._relaxed = self._try(self._multipliers)

    def run(self) -> LimitSearchResult:
        """Raises UnkeptLimitError, with no message, if no policy keeps the limits."""
        if (self._trials[-1].overshoot <= 0).all():
            weights = np.array([0.0, 1.0])
        else:
            weights = self._close_the_gap()
        used = np.flatnonzero(weights)
        tables = [self._table_of(self._trials[index]) for index in used]
        mix = PriceMix.of(self._chain, tables, weights[used], self._relaxed.price_levels)
        shadow_penalties = self._shadow_penalties(self._multipliers)
        return LimitSearchResult(mix, shadow_penalties, self._relaxed, self._iterations)

    def _close_the_gap(self) -> Floats:
        """Returns the weight of each trial in the optimum."""
        revenue = self._relaxed.revenue or float(np.max(self._chain.cell.max_price))
        # No policy earns less, so an upper bound well below this proves that none keeps the limits.
        least_profit = -float(self._limits.penalties @ self._limits.primary_rates)
        cap = revenue
        for number in range(1, MOST_ROUNDS + 1):
            mix = _best_mix(self._trials, cap, revenue)
            status_line.note(f"limits, round {number}, at most {self._upper_bound:.9g}")
            is_new = self._try_both(mix)
            if self._upper_bound < least_profit - revenue:
                raise UnkeptLimitError
            gap = self._upper_bound - mix.profit
            if not mix.keeps_limits:
                if not is_new or gap <= NEARLY_SOLVED * cap:
                    cap *= GROWTH
            elif not is_new or gap <= max(self._tolerance * abs(mix.profit), ROUNDING * revenue):
                return np.pad(mix.weights, (0, len(self._trials) - len(mix.weights)))
        raise ConvergenceError(
            f"the search for the shadow penalties had not converged after {MOST_ROUNDS} rounds: "
            f"the optimal profit is at most {self._upper_bound:.10g}"
        )

    def _try_both(self, mix: _BestMix) -> bool:
        """Try the mix's own multipliers, and a steadier guess. Returns whether the first gained.

        The guess is the mean of the multipliers behind the mix. Where blocking changes smoothly
        with the penalty, that is the secant method, which gains digits far faster.
        """
        pairs = [
            (weight, trial.multipliers)
            for weight, trial in zip(mix.weights, self._trials, strict=True)
            if weight and trial.multipliers is not None
        ]
        known = max(trial.lagrangian(mix.multipliers) for trial in self._trials)
        self._try(mix.multipliers)
        is_new = self._trials[-1].lagrangian(mix.multipliers) > known
        if len(pairs) > 1:
            weights, multipliers = zip(*pairs, strict=True)
            guess = np.average(multipliers, axis=0, weights=weights)
            self._try(np.where(mix.multipliers > 0, guess, 0.0))
        return is_new

    def _try(self, multipliers: Floats) -> Optimum:
        relaxed = self._optimum_for(multipliers)
        self._iterations += relaxed.iterations
        profit = self._chain.profit(relaxed._stationary, relaxed._prices, relaxed._demands)
        trial = _Trial(multipliers, profit, self._overshoot(relaxed._blocking_by_stream))
        self._trials.append(trial)
        if trial.lagrangian(multipliers) < self._upper_bound:
            self._upper_bound = trial.lagrangian(multipliers)
            self._multipliers = multipliers
            self._relaxed = relaxed
        return relaxed

    def _overshoot(self, blocking: Floats) -> Floats:
        return blocking[self._limited] / self._allowed - 1

    def _shadow_penalties(self, multipliers: Floats) -> Floats:
        allowed_calls = self._allowed * self._limits.primary_rates[self._limited]
        penalties = np.zeros(len(self._limits.penalties))
        penalties[self._limited] = multipliers / allowed_calls
        return penalties

    def _optimum_for(self, multipliers: Floats) -> Optimum:
        penalties = self._limits.penalties + self._shadow_penalties(multipliers)
        if penalties.max() > LARGEST_NUMBER:
            raise ConvergenceError(f"the shadow penalty would be above {LARGEST_NUMBER:g}")
        return self._solve(with_penalties(self._chain.cell, penalties))

    def _table_of(self, trial: _Trial) -> Floats:
        if trial.multipliers is None:
            return self._chain.layout.checked_prices(self._chain.cell.max_price)
        if trial.multipliers is self._multipliers:
            return self._relaxed._prices
        return self._optimum_for(trial.multipliers)._prices


def _best_mix(trials: list[_Trial], cap: float, typical_profit: float) -> _BestMix:
    """The mix may overshoot a limit at the cost `cap`, so no multiplier is larger than that."""
    from scipy.optimize import linprog

    overshoots = np.array([trial.overshoot for trial in trials]).T
    count = len(overshoots)
    gains = np.array([*(trial.profit for trial in trials), *[-cap] * count])
    scale = PROFIT_IN_PROGRAM / typical_profit
    solve = partial(
        linprog,
        -scale * gains,
        A_ub=np.hstack([overshoots, -np.eye(count)]),
        b_ub=np.zeros(count),
        A_eq=[[1.0] * len(trials) + [0.0] * count],
        b_eq=[1.0],
        method="highs-ds",
    )
    for tolerance in DUAL_TOLERANCES:
        found = solve(options=HIGHS_OPTIONS | {"dual_feasibility_tolerance": tolerance})
        if found.success:
            break
    if not found.success:
        raise ConvergenceError(f"the search for the shadow penalties failed: {found.message}")
    weights, paid_overshoots = np.split(np.maximum(found.x, 0.0), [len(trials)])
    return _BestMix(
        weights=weights / weights.sum(),
        profit=float(gains @ found.x),
        multipliers=np.clip(-found.ineqlin.marginals / scale, 0.0, cap),
        keeps_limits=bool((paid_overshoots <= NEGLIGIBLE_OVERSHOOT).all()),
    )
