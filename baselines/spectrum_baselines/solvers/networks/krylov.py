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
    rho = dot(right, right)
    goal = share**2 * rho
    for _ in range(ITERATIONS):
        alpha = rho / dot(right, times(direction, v))
        if not _move(x, residual, alpha, direction, v) > goal:
            break
        omega = dot(residual, times(residual, t)) / dot(t, t)
        if not _move(x, residual, omega, residual, t) > goal:
            break
        last_rho = rho
        rho = dot(right, residual)
        _turn(direction, residual, rho / last_rho * alpha / omega, omega, v)
    return x


def dot(first: Floats, second: Floats) -> float:
    """Not by BLAS, whose threads would spin on the other cores throughout the sweeps."""
    return np.einsum("n,n", first, second)


@compiled
def _move(x: Floats, residual: Floats, length: float, direction: Floats, image: Floats) -> float:
    """Step along `direction`, whose product with A is `image`. Returns the squared residual."""
    squares = 0.0
    for index in range(len(x)):
        x[index] += length * direction[index]
        residual[index] -= length * image[index]
        squares += residual[index] ** 2
    return squares


@compiled
def _turn(direction: Floats, residual: Floats, beta: float, omega: float, v: Floats) -> None:
    for index in range(len(direction)):
        direction[index] = residual[index] + beta * (direction[index] - omega * v[index])


@compiled
def add_multiple(total: Floats, factor: float | Floats, x: Floats) -> None:
    """SciPy's `daxpy` would wake a second pool of BLAS threads, which then fights with NumPy's."""
    for index in range(len(total)):
        total[index] += factor * x[index]


def gmres(times: Product, right: Floats, share: float) -> Floats:
    from scipy.sparse.linalg import LinearOperator, lgmres

    if not np.isfinite(right).all():  # the preconditioner overflowed, which the caller will see
        return right
    size = len(right)
    operator = LinearOperator((size, size), lambda y: times(y, np.empty(size)), dtype=float)
    return lgmres(operator, right, rtol=share, maxiter=1 + ITERATIONS // 20)[0]
