import os
import signal
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest
from helpers import (
    COMMAND,
    NO_DRAWING,
    SAMPLE_AGENTS,
    is_alive,
    results,
    stamps,
    strict_json,
    wait_until,
    with_warm_starts,
)

from spectrum_env.numerics.threads import thread_count
from spectrum_lab import compare, load_comparison
from spectrum_lab.experiments import workers

LINE = ["compare", "rvi-q", "mine:Wanderer", "--steps", "500", "--first-seed", "1", "--seeds", "3"]
LINE += ["--checkpoints", "10"]
COMMAND_WITHOUT_DRAWING = [
    sys.executable,
    "-c",
    NO_DRAWING + "from spectrum_lab.cli import main; main()",
]
pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.skipif(sys.platform != "linux", reason="they use Linux's signals and limits"),
]


@pytest.fixture
def start():
    """Starts processes, each in a group of its own, and ends whatever is left of them."""
    started = []

    def launch(*line, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
        # A shell's background jobs ignore Ctrl-C, and would pass that on.
        hear_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        options |= {"start_new_session": True, "preexec_fn": hear_ctrl_c}
        started.append(subprocess.Popen(line, **options))
        return started[-1]

    yield launch
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def held():
    return [int(path.name.partition("-")[2]) for path in Path().glob("held-*")]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "mine.py").write_text(SAMPLE_AGENTS)
    line = [*COMMAND_WITHOUT_DRAWING, *LINE, "--out", "out", "--workers", "1", "--json"]
    printed = subprocess.run(line, cwd=folder, check=True, capture_output=True).stdout
    assert len(strict_json(printed)["leaderboard"]) == 5
    assert len(results(folder / "out")) == 4
    return results(folder / "out")


@pytest.mark.slow
def test_a_worker_solves_on_one_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    with workers._new_pool() as pool:
        assert pool.submit(thread_count).result() == 1


@pytest.mark.slow
def test_a_worker_that_has_grown_is_replaced_without_a_warning(recwarn):
    with workers._new_pool() as pool:
        first = pool.submit(os.getpid).result()
        pool.submit(exec, "import sys; sys.kept = b'x' * 400_000_000")
        pool.submit(time.sleep, 1.1)  # loky looks at most once a second
        assert pool.submit(os.getpid).result() != first
    assert not recwarn.list


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "steps", "seeds"),
    [("a2c", 8192, [0, 1]), ("stable_baselines3:A2C", 50, [1])],  # whose runs share no process
)
def test_sb3_results_do_not_depend_on_the_workers(agent, steps, seeds):
    """A new worker does the runs in one order, and this process does them in another."""
    run = partial(compare, agent, steps=steps, checkpoints=2, workers=1)
    assert run(seeds=seeds, out="there").missing == []
    with with_warm_starts(torch=True):
        run(seeds=[1], out="here")
        run(seeds=seeds, out="here")
    assert results("here") == results("there") != {}


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["ctrl-c", "kill"])
def test_an_interrupted_command_finishes_only_what_is_missing(cli, start, unbroken, ending):
    Path("hold").touch()
    Path("temporary").mkdir()
    variables = os.environ | {"TMPDIR": os.path.abspath("temporary")}
    process = start(*COMMAND, *LINE, "--out", "out", "--workers", "2", env=variables)
    wait_until(lambda: len(held()) == 2 and len(stamps("out")) == 4)
    status, _, errors = cli(*LINE, "--out", "out")
    assert (status, "another command is writing" in errors) == (1, True)
    if ending == "kill":
        process.kill()
    else:
        os.killpg(process.pid, signal.SIGINT)
    assert process.wait(60) == {"kill": -9, "ctrl-c": 130}[ending]
    wait_until(lambda: not any(map(is_alive, held())))
    wait_until(lambda: not os.listdir("temporary"), 20)
    assert len(load_comparison("out").missing) == 2

    finished = stamps("out")
    Path("hold").unlink()
    Path("out/runs/.left-by-a-killed-writer.partial").mkdir()
    with with_warm_starts():
        assert cli(*LINE, "--out", "out")[0] == 0
    assert results("out") == unbroken
    assert finished.items() < stamps("out").items()
    assert len(list(Path("out/runs").iterdir())) == 6


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_a_full_disk_leaves_no_half_run(cli, start, unbroken):
    import resource

    Path("hold").touch()
    with open("errors.txt", "w") as errors:
        process = start(*COMMAND, *LINE, "--out", "out", "--workers", "1", stderr=errors)
    wait_until(held)
    # From here on the system refuses the command's writes part way, as a full disk does.
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (4000, 4000))
    Path("hold").unlink()
    assert process.wait(60) == 1
    assert "File too large" in Path("errors.txt").read_text().splitlines()[-1]
    assert len(stamps("out")) == 4
    assert [entry.error for entry in load_comparison("out").missing] == [None, None]
    assert cli(*LINE, "--out", "out")[0] == 0
    assert results("out") == unbroken


@pytest.mark.slow
def test_failing_and_crashing_runs_do_not_stop_the_rest(cli):
    status, out, _ = cli(
        "compare",
        "mine:Fragile",
        "--seeds",
        3,
        "--steps",
        50,
        "--workers",
        1,
        "--out",
        "out",
        "--json",
    )
    assert status == 1
    assert [entry["error"][:16] for entry in strict_json(out)["missing"]] == [
        "KeyError: 'no lu",
        "its process died",
    ]
    assert len(stamps("out")) == 1
    assert "no luck" in Path("out/report.html").read_text("utf-8")
    assert any("Traceback" in log.read_text() for log in Path("out/errors").iterdir())


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(start, unbroken, tmp_path_factory):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, quiet = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    start(sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", str(port), *quiet)
    # Each worker has a folder of its own, with another module of the same name.
    for _ in range(2):
        folder = tmp_path_factory.mktemp("worker")
        (folder / "mine.py").write_text("raise ImportError('an old copy')")
        start(
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--nthreads",
            "1",
            "--no-nanny",
            *quiet,
            cwd=folder,
        )
    Path("hold").touch()
    process = start(*COMMAND_WITHOUT_DRAWING, *LINE, "--out", "out", "--scheduler", address)
    wait_until(held)
    run_process = psutil.Process(held()[0])
    keeper = run_process.parent()
    keeper.parent().kill()
    wait_until(lambda: not is_alive(run_process.pid))
    Path("hold").unlink()
    assert process.wait(180) == 0
    assert results("out") == unbroken
