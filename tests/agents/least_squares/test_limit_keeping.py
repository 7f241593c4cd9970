"""bid-price under a limit on blocking. Its targets are in benchmarks/learning.py."""

import numpy as np
import pytest
from helpers import LIMITED, make

from spectrum_agents import load_agent, make_agent
from spectrum_agents.registry import AGENTS
from spectrum_baselines import score
from spectrum_env import scenario


def test_it_follows_the_limit_that_it_is_given():
    agent = make_agent("bid-price", updates=10)
    for limit in (0.005, 0.02):  # selling freely would block 4%
        env = make(LIMITED, max_blocking=limit)
        assert 0.75 < score(agent.learn(env, 400_000), env).primary_blocking / limit < 1.15
    agent.save("agent.npz")
    assert score(load_agent("agent.npz"), env).score == score(agent, env).score


@pytest.mark.parametrize(("name", "limit"), [("day-night", 0.04), ("voice-video", 0.02)])
def test_it_keeps_the_limit_of_each_phase_or_type(name, limit):
    model = scenario(name, penalty=0, max_blocking=limit)
    result = score(make_agent("bid-price", updates=10).learn(model, 500_000), model)
    worst = np.max([*result.primary_blocking_by_phase, *result.primary_blocking_by_type])
    assert 0.7 < worst / limit < 1.2


@pytest.mark.parametrize("name", sorted(AGENTS.keys() - {"bid-price", "phase-filter", "blind"}))
def test_the_other_agents_refuse_a_limit(name):
    """phase-filter takes only hidden loads, which cannot have one. blind learns nothing."""
    with pytest.raises(ValueError, match=f"{name} cannot keep a limit .* use bid-price"):
        make_agent(name).learn(LIMITED, 10)
