"""Runs each file of in_jax/ in a process of its own, since JAX's threads do not survive a fork."""

import subprocess
import sys

import pytest
from helpers import ROOT, TESTS, python


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(TESTS.glob("in_jax/test_*.py")), ids=lambda path: path.name)
def test_file(path, tmp_path):
    options = ["-q", "-p", "no:cacheprovider", f"--basetemp={tmp_path / 'inner'}"]
    command = [sys.executable, "-m", "pytest", *options, str(path)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_nothing_else_loads_jax_and_its_absence_is_explained():
    printed = python(
        """
import sys, gymnasium, spectrum_agents, spectrum_baselines, spectrum_lab.cli
spectrum_baselines.score(spectrum_baselines.BatchPolicy(lambda busy: busy), "SpectrumPricing-v0")
assert "jax" not in sys.modules
sys.modules["jax"] = None
from spectrum_agents.registry import script_named
for load in (lambda: __import__("spectrum_env.jax"), lambda: script_named("pqn")):
    try:
        load()
    except ModuleNotFoundError as error:
        print(error)
"""
    )
    assert "install the extra [jax]" in printed
    assert "pqn needs JAX and Optax" in printed
