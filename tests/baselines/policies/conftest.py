import pytest

from spectrum_baselines.unwrapping import probing


@pytest.fixture
def short_probes(monkeypatch):
    """The scorer's random walk takes most of its time. Memory is harder to find without it."""
    monkeypatch.setattr(probing, "RANDOM_WALK_STEPS", 50)
