"""The chance that a tick sells at each price, from counts pooled over all states with room.

It is a broken line through the last price's 0, with a normal prior on its bends. The data choose
how strong that prior is, so a smooth demand shares evidence between prices more than a jagged one.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from spectrum_env.arrays import Floats

MOST_KNOTS = 41
BEND_SIZES = np.geomspace(1e-3, 1, 10)  # as shares of the highest chance


def sale_chances(sales: Floats, offers: Floats, deviates: Floats) -> Floats:
    """One falling curve for each row of standard normal `deviates`; zeros give the best guess."""
    levels, knots = len(sales), min(len(sales), MOST_KNOTS)
    places = np.linspace(0, knots - 1, levels)[:, np.newaxis]
    basis = np.maximum(1 - np.abs(places - np.arange(knots - 1)), 0.0)
    rough = _falling((sales + 0.5) / (offers + 2), offers + 2)
    weights = offers / np.maximum(rough * (1 - rough), 1 / (offers + 2))
    scale = rough[0]
    evidence = basis.T @ (weights[:, np.newaxis] * basis)
    pull = basis.T @ (weights * sales / np.maximum(offers, 1))
    bends = np.diff(np.eye(knots), 2, axis=0)[:, :-1]

    fits = []
    for size in BEND_SIZES:
        prior = (bends.T @ bends / size**2 + 0.1 * np.eye(knots - 1) / knots) / scale**2
        root = np.linalg.cholesky(prior + evidence)
        half = np.linalg.solve(root, pull)
        likelihood = half @ half + np.linalg.slogdet(prior)[1] - 2 * np.log(root.diagonal()).sum()
        fits.append((likelihood, size, root, half))
    _, _, root, half = max(fits, key=lambda fit: fit[:2])
    curves = basis @ np.linalg.solve(root.T, half[:, np.newaxis] + deviates[:, : knots - 1].T)
    return np.array(
        [np.append(_falling(curve[:-1], weights[:-1] + 1), 0.0) for curve in curves.T]
    ).clip(0, 1)


def _falling(values: Floats, weights: Floats) -> Floats:
    return isotonic_regression(values, weights=weights, increasing=False).x
