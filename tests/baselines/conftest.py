import numpy as np
import pytest

from spectrum_baselines.solvers import solving
from spectrum_baselines.solvers.networks import chain, elimination, iteration


def forget():
    chain._chains.cache_clear()
    solving._optima.cache_clear()


@pytest.fixture(params=["elimination", "sweeps", "multigrid"])
def method(request, monkeypatch):
    """Each way to solve the linear equations, on networks small enough to check.

    With a wider scope it would reach the other tests, whose networks are too large to eliminate.
    """
    monkeypatch.setattr(elimination, "is_affordable", lambda _: request.param == "elimination")
    monkeypatch.setattr(elimination, "is_last_resort", lambda _: False)
    monkeypatch.setattr(iteration, "LONG", 0 if request.param == "multigrid" else np.inf)
    forget()
    yield
    forget()
