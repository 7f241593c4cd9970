import subprocess
import sys
from pathlib import Path

import pytest

# Its first import prints a notice from the old gym, which would otherwise land in a test's errors.
import stable_baselines3  # noqa: F401


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve --channels 0", "channels must be"),
        ("solve --channels 2.5", "not an integer"),
        ("solve --penalty nan", "penalty must be"),
        ("solve --scenario nowhere", "allowed: paper"),
        ("solve --scenario gone.toml", "gone.toml: No such file"),
        ("solve --scenario gaussian --slope 2", "linear demand"),
        ("solve --fit monotone", "has no effect without --demand-csv"),
        ("solve --chanels 3", "--channels"),
        ("train pop", "did you mean 'ppo'"),
        ("train rvi-q --set epsilon", "KEY=VALUE"),
        ("train rvi-q --set epsilon=many", "epsilon must be"),
        ("train rvi-q --set epsilon=nan", "epsilon must be"),
        ("train rvi-q --out /dev/null/run", "/dev/null/run: Not a directory"),
        ("train rvi-q --steps 0", "steps must be"),
        ("train ppo --set batch_size=1", "batch_size"),
        ("train no.such:Agent", "cannot load the agent"),
        ("train posterior-sampling --scenario day-night", "does not support"),
        ("solve --scenario paper --scenario busy", "--scenario takes one value"),
        ("compare rvi-q --out x --penalty 1 --penalty=2", "--penalty takes one value"),
        ("train rvi-q --set reach=0.1 --set reach=0.2", "two values"),
        ("train rvi-q --set steps=5 --steps 6", "not both"),
        ("train rvi-q --set seed=3", "--seed"),
        ("train sac --price-levels 9", "no effect"),
        ("compare rvi-q --out x --workers 2 --scheduler 127.0.0.1:1", "local processes"),
        ("score missing", "does not exist"),
        ("score .", "not a run folder"),
        ("report .", "holds no results"),
        ("compare rvi-q --out x --seeds 0", "--seeds must be"),
        ("compare rvi-q --out x --set dqn.gamma=1", "unknown agent label"),
    ],
)
def test_errors_are_one_line_and_leave_nothing(cli, line, cause):
    status, out, errors = cli(*line.split(), "--json")
    assert (status > 0, out, errors.count("\n")) == (True, "", 1)
    assert errors.startswith("error: ")
    assert cause in errors
    assert not [path for path in Path().rglob("*") if path.is_file()]


@pytest.mark.slow
def test_without_the_extras_the_rest_works_and_errors_name_the_install():
    def run(line):
        code = (
            "import sys; sys.modules.update(stable_baselines3=None, torch=None, distributed=None)\n"
            "from spectrum_lab.cli import main; main()"
        )
        return subprocess.run(
            [sys.executable, "-c", code, *line.split()], capture_output=True, text=True
        )

    assert run("train rvi-q --steps 1000 --out run").returncode == run("score run").returncode == 0
    assert 'pip install "spectrum-env[sb3]"' in run("demo").stderr
    assert (
        'pip install "spectrum-env[cluster]"'
        in run("compare rvi-q --out x --scheduler 127.0.0.1:1").stderr
    )


def test_a_short_file_is_not_taken_for_an_interruption(cli, monkeypatch):
    def read_nothing(*arguments):
        raise EOFError("Ran out of input")

    monkeypatch.setattr("spectrum_env.scenarios.scenario", read_nothing)
    status, _, errors = cli("solve")
    assert (status, "interrupted" in errors, "Ran out of input" in errors) == (1, False, True)
