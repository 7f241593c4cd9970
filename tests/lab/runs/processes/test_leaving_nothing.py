"""However a script or its command ends, no process, temporary folder or shared memory is left."""

import os
import signal
import subprocess
import sys
from multiprocessing.shared_memory import SharedMemory
from pathlib import Path

import psutil
import pytest
from helpers import is_alive, wait_until

from spectrum_lab.runs.processes import keeper
from spectrum_lab.runs.processes.launching import Surroundings, launched

LITTERING = """
import os, subprocess, sys, tempfile, time
from multiprocessing.shared_memory import SharedMemory
from pathlib import Path

STUBBORN = "import signal, time; signal.signal(signal.SIGTERM, signal.SIG_IGN); time.sleep(600)"
SLEEP = [sys.executable, "-Sc", STUBBORN]

def orphan(**options):
    start = f"import subprocess as s; print(s.Popen({SLEEP!r}, stdout=-3, **{options!r}).pid)"
    return int(subprocess.check_output([sys.executable, "-Sc", start]))

def start(namespace):
    memory = SharedMemory(create=True, size=8)
    children = [os.getpid(), subprocess.Popen(SLEEP).pid, orphan(start_new_session=True)]
    if sys.platform == "linux":
        children.append(orphan(start_new_session=True, env={}))
    with tempfile.TemporaryDirectory():
        Path("partial").write_text(" ".join(map(str, [memory.name, *children])))
        os.rename("partial", "litter")
        while not Path("go").exists():
            time.sleep(0.01)
    if Path("go").read_text() == "crash":
        os._exit(3)
"""
COMMAND = """
from pathlib import Path
from spectrum_lab.runs.processes.launching import Surroundings, launched
from spectrum_lab.runs.processes.temporary import temporary_folder

with temporary_folder() as scratch:
    with launched("littering", scratch, Path("log"), Surroundings.here()) as script:
        script.wait(600)
"""


def log_of(body):
    Path("script.py").write_text(f"import signal, sys\ndef start(namespace):\n  {body}")
    Path("scratch").mkdir()
    with launched("script", Path("scratch").resolve(), Path("log"), Surroundings.here()) as script:
        assert script.wait(120)
    return Path("log").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["return", "crash", "terminate", "kill", "kill its keeper"])
def test_nothing_is_left(ending):
    Path("littering.py").write_text(LITTERING)
    Path("temporary").mkdir()
    variables = os.environ | {"TMPDIR": os.path.abspath("temporary")}
    with subprocess.Popen([sys.executable, "-c", COMMAND], env=variables) as command:
        wait_until(Path("litter").exists, 60)
        memory, *children = Path("litter").read_text().split()
        children = list(map(int, children))
        assert all(map(is_alive, children))
        if ending == "kill its keeper":
            psutil.Process(children[0]).parent().kill()
            for unmarked in children[3:]:  # which only the keeper could have found
                psutil.Process(unmarked).kill()
        elif ending in ("terminate", "kill"):
            getattr(command, ending)()
        else:
            Path("partial").write_text(ending)
            os.rename("partial", "go")
    wait_until(lambda: not any(map(is_alive, children)), 20)
    wait_until(lambda: not list(Path("temporary").glob("spectrum-env-*")), 20)
    wait_until(lambda: not has_memory(memory), 20)
    if ending != "kill its keeper":
        said = "exit handlers" if ending in ("terminate", "kill") else "left running were ended"
        wait_until(lambda: said in Path("log").read_text(), 20)
        assert os.name == "nt" or os.listdir("temporary") == []


def has_memory(name):
    if sys.platform == "linux":  # where opening it would make it ours to free
        return Path("/dev/shm", name).exists()
    try:
        SharedMemory(name).close()
    except FileNotFoundError:
        return False
    return True


def test_a_huge_log_keeps_its_start_and_its_end():
    log = log_of("print('first'); [print('x' * 999_999) for _ in range(30)]; 1 / 0")
    assert len(log) < keeper.LOG_START_BYTES + keeper.LOG_END_BYTES + 200
    assert (log.split()[0], "bytes were left out" in log) == ("first", True)
    assert log.splitlines()[-1].startswith("ZeroDivisionError")


def test_a_script_hears_ctrl_c_even_if_its_command_ignores_it():
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        log = log_of("print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert log == "True\n"
