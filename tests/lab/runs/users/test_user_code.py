import os
import sys
from pathlib import Path

import oracles
import pytest
from helpers import without_workers
from pytest import approx

from spectrum_env import Cell
from spectrum_lab import compare
from spectrum_lab.runs.provenance.code_digest import source_digest
from spectrum_lab.runs.provenance.sources import package_digest
from spectrum_lab.runs.users.loading import borrowed_agent, find_agent

AGENT = """
{top}
class Agent:
    def __init__(self, seed): pass
    def learn(self, env, steps): pass
    def predict(self, busy, state=None, episode_start=None, deterministic=True):
        {inside}
        return (13 if busy < {limit} else 20), None
"""


@pytest.fixture(autouse=True)
def helper_modules():
    Path("kit").mkdir()
    Path("kit/limits.py").write_text("LIMIT = 15")
    Path("kit/relay.py").write_text(
        "def limit():\n    from . import limits\n    return limits.LIMIT"
    )
    yield
    for name in ("tuned", "kit", "kit.limits", "kit.relay"):
        sys.modules.pop(name, None)


def agent(top="", inside="pass", limit="kit.limits.LIMIT"):
    Path("tuned.py").write_text(AGENT.format(top=top, inside=inside, limit=limit))
    return find_agent("tuned:Agent")


@pytest.mark.parametrize(
    "style",
    [
        {"top": "import kit.limits"},
        {"inside": "import kit.limits"},
        {"top": "from kit import relay", "limit": "relay.limit()"},
    ],
)
def test_an_edit_to_any_module_that_it_imports_changes_the_digest(style):
    cls = agent(**style)
    before = source_digest(cls)
    Path("kit/unused.py").write_text("")
    assert source_digest(cls) == before
    Path("kit/limits.py").write_text("LIMIT = 9")
    assert source_digest(cls) != before


@pytest.mark.slow
@pytest.mark.usefixtures("no_drawing")
def test_a_value_set_in_a_live_module_reaches_the_worker():
    cls = agent("import kit.limits")

    def profit():
        (run,) = compare([cls], seeds=1, steps=1, out="out").runs["paper"]["Agent"]
        return run.final.profit

    with without_workers():
        assert profit() == approx(oracles.profit(Cell(), [6.5] * 15 + [10] * 5))
    sys.modules["kit.limits"].LIMIT = 9
    assert profit() == approx(oracles.profit(Cell(), [6.5] * 9 + [10] * 11))


def test_an_environment_variable_that_it_names_changes_the_digest(monkeypatch):
    cls = agent("import os", limit="int(os.environ.get('TUNED_LIMIT', 15))")
    before = source_digest(cls)
    monkeypatch.setenv("UNNAMED", "1")
    assert source_digest(cls) == before
    monkeypatch.setenv("TUNED_LIMIT", "9")
    assert source_digest(cls) != before


def test_what_an_import_does_to_the_command_s_process_is_undone():
    agent_source = AGENT.format(top="", inside="pass", limit=15)
    Path("tuned.py").write_text(
        f"import os\nos.environ['SET'] = '1'\nos.chdir('kit'){agent_source}"
    )
    folder = Path.cwd()
    with borrowed_agent("tuned:Agent"):
        assert (Path.cwd(), "SET" in os.environ) == (folder, False)


def test_a_program_that_is_named_like_a_library_is_not_taken_for_it(monkeypatch):
    expected = package_digest("numba")
    Path("bin").mkdir()
    Path("bin/numba").write_text("#!/usr/bin/env python")
    monkeypatch.syspath_prepend("bin")
    assert package_digest("numba") == expected
