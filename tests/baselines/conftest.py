import pytest

from spectrum_baselines.unwrapping import probing


@pytest.fixture
def short_probes(monkeypatch):
    """Shortens the random walk with which `score` looks for memory, which is most of its time."""
    monkeypatch.setattr(probing, "RANDOM_WALK_STEPS", 50)
