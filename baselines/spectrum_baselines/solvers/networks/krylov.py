"""Solving A x = b, to a share of b, given only a function that writes A y into an array."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from spectrum_env.arrays import Floats
from spectrum_env.numerics.jit import threaded
from spectrum_env.numerics.threads import Block, in_blocks, rows_of, zeros

ITERATIONS = 500
Product = Callable[[Floats, Floats], Floats]
Method = Callable[[Product, Floats, float], Floats]


def bicgstab(times: Product, right: Floats, share: float) -> Floats:
    """Van der Vorst's method, in place: SciPy's temporaries cost half as much as the products."""
    size = len(right)
    x, v, t, residual, direction = zeros((5, size), np.float64)
    add_multiple(residual, 1.0, right)
    add_multiple(direction, 1.0, right)
    rho = dot(right, right)
    goal = share**2 * rho
    for _ in range(ITERATIONS):
        alpha = rho / dot(right, times(direction, v))
        if not _total(in_blocks(_shrink, size, residual, alpha, v)) > goal:
            add_multiple(x, alpha, direction)
            break
        along, squares = _total(in_blocks(_project, size, residual, times(residual, t)))
        omega = along / squares
        last_rho = rho
        steps = alpha, direction, omega, t
        squares, rho = _total(in_blocks(_move, size, x, residual, *steps, right))
        if not squares > goal:
            break
        in_blocks(_turn, size, direction, residual, rho / last_rho * alpha / omega, omega, v)
    return x


def dot(first: Floats, second: Floats) -> float:
    """Not by BLAS, whose digits depend on its threads, and whose threads spin long afterwards."""

    def of_block(block: Block) -> float:
        rows = slice(*block)
        return np.einsum("n,n", first[rows], second[rows])

    return sum(in_blocks(of_block, len(first)))


def _total(by_block: ArrayLike) -> Floats:
    """In NumPy's floats, since a breakdown of the method divides by 0."""
    return np.sum(by_block, axis=0)


@threaded
def _shrink(block: Block, residual: Floats, alpha: float, v: Floats) -> float:
    """The residual after the first step, which `_move` then takes. Returns its square."""
    squares = 0.0
    for index in rows_of(block):
        residual[index] -= alpha * v[index]
        squares += residual[index] ** 2
    return squares


@threaded
def _project(block: Block, residual: Floats, t: Floats) -> tuple[float, float]:
    along = squares = 0.0
    for index in rows_of(block):
        along += residual[index] * t[index]
        squares += t[index] ** 2
    return along, squares


@threaded
def _move(
    block: Block,
    x: Floats,
    residual: Floats,
    alpha: float,
    direction: Floats,
    omega: float,
    t: Floats,
    right: Floats,
) -> tuple[float, float]:
    """Take both steps. Returns the new residual's products with itself and with `right`."""
    squares = rho = 0.0
    for index in rows_of(block):
        x[index] += alpha * direction[index] + omega * residual[index]
        left = residual[index] - omega * t[index]
        residual[index] = left
        squares += left**2
        rho += left * right[index]
    return squares, rho


@threaded
def _turn(
    block: Block, direction: Floats, residual: Floats, beta: float, omega: float, v: Floats
) -> None:
    for index in rows_of(block):
        direction[index] = residual[index] + beta * (direction[index] - omega * v[index])


def add_multiple(total: Floats, factor: float, x: Floats) -> None:
    """SciPy's `daxpy` would wake a second pool of BLAS threads, which then fights with NumPy's."""
    in_blocks(_add_multiple, len(total), total, factor, x)


@threaded
def _add_multiple(block: Block, total: Floats, factor: float, x: Floats) -> None:
    for index in rows_of(block):
        total[index] += factor * x[index]


def gmres(times: Product, right: Floats, share: float) -> Floats:
    from scipy.sparse.linalg import LinearOperator, lgmres

    if not np.isfinite(right).all():  # the preconditioner overflowed, which the caller will see
        return right
    size = len(right)
    operator = LinearOperator((size, size), lambda y: times(y, np.empty(size)), dtype=float)
    return lgmres(operator, right, rtol=share, maxiter=1 + ITERATIONS // 20)[0]
