"""The tests' shared settings and fixtures.

Starting processes and drawing take most of the time of a small run. These fixtures save time:

- `no_workers` does the runs of our own agents in the test's process. A user's agent always gets a
  process of its own, but on Linux that is then a fork of one that has already loaded NumPy and
  numba. Mark the test `with_torch` if the agent imports PyTorch.
- `no_drawing` builds figures, but neither lays them out nor draws them. To check a new kind of
  figure, have one test call `draw_without_rendering()` on the figures that the fixture gives it.
- `no_figures` does not even build them, for a test in which they do not matter at all.
- `short_probes` suits a test that scores many plain functions, if memory is not its subject.

Mark a test `slow` if it takes several seconds, so that `./run quick` leaves it out.

If a test passes an agent as an object, define that agent in lab/experiments/sample_agents.py rather
than in the test's file. The run's process imports the file that defines the agent, and importing
one test file can lead it to import all the others, which takes seconds.

test_in_jax.py runs each file of in_jax/ in a process of its own. You can also name one, as in
`./run test tests/in_jax/test_pqn.py`.
"""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.update(MPLBACKEND="Agg", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", PJRT_NPROC="1")
# Without these, numba's thread pool raises torch's threads too, and they compete with the tests.
os.environ.update(MKL_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
# The tests start hundreds of interpreters, which should not each compile the packages again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
search_path = [str(Path(__file__).with_name("startup")), os.environ.get("PYTHONPATH")]
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, search_path))
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# With torch and numba loaded, frequent collections take 7% of the suite's time.
gc.set_threshold(50_000)

collect_ignore = ["in_jax"]  # unless it is named; test_in_jax.py runs it


def pytest_collection_modifyitems(items):
    """These tests are the longest. If they came last, one core would wait for the other."""
    items.sort(key=lambda item: item.path.name not in ("test_docs.py", "test_in_jax.py"))


@pytest.fixture(autouse=True, scope="session")
def own_cache(tmp_path_factory):
    """Shared by the processes of one session, and not with the user's."""
    folder = tmp_path_factory.getbasetemp()
    is_parallel = "PYTEST_XDIST_WORKER" in os.environ
    os.environ["SPECTRUM_CACHE_DIR"] = str((folder.parent if is_parallel else folder) / "cache")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))


@pytest.fixture
def no_workers(request):
    """For tests that are not about how processes start, each of which takes seconds."""
    from helpers import with_warm_starts

    with with_warm_starts(torch=request.node.get_closest_marker("with_torch") is not None):
        yield


@pytest.fixture
def no_drawing():
    """For tests that are not about pictures: figures are built, but their files stay empty.

    Gives the list of the figures that would have been drawn.
    """
    from helpers import without_drawing

    figures = []
    with without_drawing(figures):
        yield figures


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of how runs are done, whose reports need not even build their figures."""
    monkeypatch.setattr("spectrum_lab.reports.page._picture", lambda *arguments: "")


@pytest.fixture
def short_probes(monkeypatch):
    """Shortens the random walk with which `score` looks for memory, which is most of its time."""
    monkeypatch.setattr("spectrum_baselines.policies.queries.RANDOM_WALK_STEPS", 50)


@pytest.fixture
def brief_ppo(monkeypatch):
    """Stops SB3's PPO after two rollouts. Gives the list of the steps that it was asked for."""
    from stable_baselines3 import PPO

    asked = []
    learn = PPO.learn

    def learn_briefly(model, total_timesteps, *arguments, **options):
        asked.append(total_timesteps)
        return learn(model, 2 * model.n_envs * model.n_steps, *arguments, **options)

    monkeypatch.setattr(PPO, "learn", learn_briefly)
    return asked


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process, and gives its status, output and errors."""
    from spectrum_lab.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def answer(cli):
    """Runs a command that must succeed, and gives its JSON."""
    from helpers import strict_json

    def run(*arguments):
        status, out, errors = cli(*arguments, "--json")
        assert status == 0, errors
        return strict_json(out)

    return run
