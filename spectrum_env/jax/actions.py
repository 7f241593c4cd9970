"""From an action to the prices that it posts, and the demand at them."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from spectrum_env.checks import how_many
from spectrum_env.jax.params import EnvParams
from spectrum_env.jax.step_rule import Offer


def offer_of(params: EnvParams, phase: Array, action: ArrayLike) -> tuple[Offer, Array]:
    """Also returns whether the action is allowed, since compiled code cannot raise an error.

    An entry that is not allowed posts the choke price.
    """
    tables = params._tables
    entries = _checked_entries(params, action)
    types = jnp.arange(len(entries))
    last = tables.prices.shape[1] - 1

    def at(levels: Array) -> Offer:
        return Offer(tables.prices[types, levels], tables.secondary_chances[phase, types, levels])

    if params._form.price_levels is not None:
        levels = entries.astype(int)  # int32 would wrap a huge int64 round to a valid level
        is_allowed = (levels >= 0) & (levels <= last)
        return at(jnp.where(is_allowed, levels, last)), is_allowed.all()

    # A gradient would leave out what the price does to the demand, so none is given.
    points = jax.lax.stop_gradient(entries).astype(jnp.float32)
    is_allowed = ~jnp.isnan(points)
    positions = (jnp.where(is_allowed, points, 1).clip(-1, 1) + 1) / 2 * last
    below = jnp.minimum(positions.astype(jnp.int32), last - 1)
    weights = positions - below

    def between(lower: Array, upper: Array) -> Array:
        return (1 - weights) * lower + weights * upper

    return jax.tree.map(between, at(below), at(below + 1)), is_allowed.all()


def _checked_entries(params: EnvParams, action: ArrayLike) -> Array:
    """The action with an entry for each type of call. Its shape and dtype are known under `jit`."""
    form = params._form
    entries = jnp.asarray(action)
    if entries.ndim > 1 or entries.size != form.types:
        raise ValueError(
            f"expected one action of {how_many(form.types, 'number')}; got an array of shape "
            f"{entries.shape}. To step a batch, use jax.vmap"
        )
    is_integer = jnp.issubdtype(entries.dtype, jnp.integer)
    if form.price_levels is not None and not is_integer:
        raise ValueError(
            f"action must be an integer from 0 to {form.price_levels - 1}; got {entries.dtype}. "
            "For continuous prices, pass price_levels=None to make"
        )
    if not (is_integer or jnp.issubdtype(entries.dtype, jnp.floating)):
        raise ValueError(f"action must be a number from -1 to 1; got {entries.dtype}")
    return entries.reshape(form.types)
