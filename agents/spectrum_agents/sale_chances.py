"""The chance that a tick sells at each price, from counts pooled over all states with room.

It is a broken line through the last price's 0, with a normal prior on its bends. The data choose
how strong that prior is, so a smooth demand shares evidence between prices more than a jagged one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from spectrum_env.arrays import Floats

MOST_KNOTS = 41
BEND_SIZES = np.geomspace(1e-3, 1, 10)  # as shares of the highest chance


class _Posterior(NamedTuple):
    """A normal distribution over the heights of the knots, but for the last, which is 0."""

    evidence: float  # twice the log marginal likelihood of its prior, up to a constant
    cholesky: Floats  # L, where the precision is L Lᵀ
    whitened_mean: NDArray[np.floating[Any]]  # Lᵀ times the mean


def sale_chances(sales: Floats, offers: Floats, deviates: Floats) -> Floats:
    """One falling curve for each row of standard normal `deviates`; zeros give the best guess."""
    levels = len(sales)
    knots = min(levels, MOST_KNOTS)
    places = np.linspace(0, knots - 1, levels)[:, np.newaxis]
    basis = np.maximum(1 - np.abs(places - np.arange(knots - 1)), 0.0)

    # Each frequency is weighted by the inverse of its variance, at a rough guess of its chance.
    rough = _falling((sales + 0.5) / (offers + 2), offers + 2)
    weights = offers / np.maximum(rough * (1 - rough), 1 / (offers + 2))
    precision = basis.T @ (weights[:, np.newaxis] * basis)
    weighted_frequencies = basis.T @ (weights * sales / np.maximum(offers, 1))
    posterior = _likeliest_posterior(precision, weighted_frequencies, highest_chance=rough[0])

    whitened = posterior.whitened_mean[:, np.newaxis] + deviates[:, : knots - 1].T
    curves = basis @ np.linalg.solve(posterior.cholesky.T, whitened)
    falling = [np.append(_falling(curve[:-1], weights[:-1] + 1), 0.0) for curve in curves.T]
    return np.array(falling).clip(0, 1)


def _likeliest_posterior(
    precision: Floats, weighted_frequencies: Floats, highest_chance: float
) -> _Posterior:
    """Under the prior that explains the data best. Ties go to the one with larger bends."""
    knots = len(precision) + 1
    bends = np.diff(np.eye(knots), 2, axis=0)[:, :-1]
    posteriors = []
    for size in BEND_SIZES:
        prior = (bends.T @ bends / size**2 + 0.1 * np.eye(knots - 1) / knots) / highest_chance**2
        cholesky = np.linalg.cholesky(prior + precision)
        whitened_mean = np.linalg.solve(cholesky, weighted_frequencies)
        prior_log_det = np.linalg.slogdet(prior).logabsdet
        posterior_log_det = 2 * np.log(cholesky.diagonal()).sum()
        evidence = whitened_mean @ whitened_mean + prior_log_det - posterior_log_det
        posteriors.append(_Posterior(evidence, cholesky, whitened_mean))
    return max(reversed(posteriors), key=lambda posterior: posterior.evidence)


def _falling(values: Floats, weights: Floats) -> Floats:
    return isotonic_regression(values, weights=weights, increasing=False).x
