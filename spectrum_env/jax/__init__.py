"""The environments in pure JAX, with gymnax's interface, for `jit`, `scan` and `vmap`."""

from importlib.util import find_spec

if find_spec("jax") is None:
    raise ModuleNotFoundError(
        "spectrum_env.jax needs JAX; install the extra [jax], or run pip install jax", name="jax"
    )

from spectrum_env.jax.environment import SpectrumPricingJaxEnv
from spectrum_env.jax.making import make
from spectrum_env.jax.observations import EnvState
from spectrum_env.jax.params import EnvParams

__all__ = ["EnvParams", "EnvState", "SpectrumPricingJaxEnv", "make"]
