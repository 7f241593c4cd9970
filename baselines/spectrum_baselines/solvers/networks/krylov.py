"""Solving A x = b, to a share of b, given only a function that writes A y into an array."""

from collections.abc import Callable

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_env.numerics.jit import compiled

ITERATIONS = 500
Product = Callable[[Floats, Floats], Floats]
Method = Callable[[Product, Floats, float], Floats]


def bicgstab(times: Product, right: Floats, share: float) -> Floats:
    """Van der Vorst's method, in place: SciPy's temporaries cost half as much as the products."""
    x = np.zeros(len(right))
    v = np.empty(len(right))
    t = np.empty(len(right))
    residual = right.copy()
    direction = right.copy()
    rho = right @ right
    goal = share**2 * rho
    for _ in range(ITERATIONS):
        alpha = rho / (right @ times(direction, v))
        add_multiple(x, alpha, direction)
        add_multiple(residual, -alpha, v)
        if not residual @ residual > goal:
            break
        omega = (residual @ times(residual, t)) / (t @ t)
        add_multiple(x, omega, residual)
        add_multiple(residual, -omega, t)
        if not residual @ residual > goal:
            break
        last_rho = rho
        rho = right @ residual
        add_multiple(direction, -omega, v)
        direction *= rho / last_rho * alpha / omega
        direction += residual
    return x


@compiled
def add_multiple(total: Floats, factor: float | Floats, x: Floats) -> None:
    """SciPy's `daxpy` would wake a second pool of BLAS threads, which then fights with NumPy's."""
    for index in range(len(total)):
        total[index] += factor * x[index]


def gmres(times: Product, right: Floats, share: float) -> Floats:
    from scipy.sparse.linalg import LinearOperator, lgmres

    size = len(right)
    operator = LinearOperator((size, size), lambda y: times(y, np.empty(size)), dtype=float)
    return lgmres(operator, right, rtol=share, maxiter=1 + ITERATIONS // 20)[0]
