"""All that is written about an agent outside its own module agrees with the registry."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest
from helpers import ROOT, make, python

from spectrum_agents import agent as agent_module
from spectrum_agents.agent import agent_class
from spectrum_agents.registry import AGENTS, MODEL_AGENTS, NETWORK_AGENTS, SCRIPTS
from spectrum_baselines import LearningCurve, score
from spectrum_lab.results.tracks import track_of_ours

DOCS = (ROOT / "docs" / "agents.md").read_text("utf-8")
SETTINGS = ROOT / "agents" / "spectrum_agents" / "settings.toml"


@pytest.mark.parametrize("name", AGENTS)
def test_each_class_has_its_registered_name(name):
    assert getattr(agent_class(name), "name", None) == name, f'give its class name = "{name}"'


def test_each_agent_has_its_settings():
    tables = tomllib.loads(SETTINGS.read_text("utf-8"))
    with_steps = {name for name, table in tables.items() if "steps" in table}
    assert with_steps == AGENTS.keys(), "each agent needs a table with `steps` in settings.toml"


def test_the_network_agents_are_listed():
    supporting = {name for name in AGENTS if agent_class(name).supports_networks}
    assert set(NETWORK_AGENTS) == supporting - {"blind"}, "update NETWORK_AGENTS in registry.py"


def test_each_agent_has_its_row_in_the_docs():
    found = {}
    row = r"^\| (`[^|]+`)( †)? \| (\w+) \| (yes|no) \|"
    for names, mark, track, answer in re.findall(row, DOCS, re.M):
        for name in re.findall(r"`([^`]+)`", names):
            found[name] = (track, answer == "yes")
            assert bool(mark) == (name in MODEL_AGENTS)
    expected = {
        name: (track_of_ours(name, {}), name in SCRIPTS or agent_class(name).supports_networks)
        for name in AGENTS | SCRIPTS
    }
    assert found == expected, "each agent needs a row in the table of docs/agents.md"


def test_the_agent_to_start_from_works(monkeypatch):
    defined = runpy.run_path(str(Path(__file__).with_name("best_price.py")))
    monkeypatch.setattr(agent_module, "default_settings", lambda name: {"steps": 20_000})
    env = make(channels=2, primary_rate=0.1, penalty=0)
    curve = LearningCurve(env, checkpoints=4)
    agent = defined["BestPrice"]().learn(env, curve=curve)
    assert agent.steps == curve.points[-1].steps == 20_000
    assert curve.points[-1].cumulative_regret > 0
    assert score(agent, env).score > 0.8


@pytest.mark.slow
def test_the_advice_to_install_sb3_names_the_agents_that_need_it():
    printed = python(
        "import sys; sys.modules['stable_baselines3'] = None\n"
        "try: import spectrum_agents.sb3\n"
        "except ModuleNotFoundError as error: print(error)"
    )
    named, _, advice = printed.partition(" need Stable-Baselines3; ")
    wrapping_sb3 = [name for name in AGENTS if hasattr(agent_class(name), "algorithm")]
    assert re.split(", | and ", named) == wrapping_sb3
    assert "spectrum-env[sb3]" in advice
