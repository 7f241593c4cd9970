"""Starting the fresh process of a run, waiting for it, and clearing up after it."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from spectrum_env.registration import METER_VARIABLE
from spectrum_lab.runs.folders import LOG_FILE, next_free
from spectrum_lab.runs.outcome import Failure, Outcome
from spectrum_lab.runs.provenance.sources import Sources
from spectrum_lab.runs.record import RUN_FILE
from spectrum_lab.runs.users.meter import RunMeter
from spectrum_lab.runs.users.packing import PackedAgent
from spectrum_lab.runs.users.scratch import AGENT_FILE, Findings, Kind, Order, StepCounter

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
POLL_SECONDS = 0.2
DIED = "its process died: it crashed, was killed or ran out of memory"
# A script, and not `python -m`, so that the user's functions can be put in its module.
LAUNCHER = """\
__import__("sys").path[:] = {path!r}
__import__("importlib").import_module("spectrum_lab.runs.users.process").start(globals())
"""


def supervise(
    order: Order, agent: PackedAgent, on_steps: Callable[[int], object]
) -> Outcome | Failure:
    """Do the run. None of its processes is left when this returns, or raises."""
    counter = StepCounter.create(order.scratch)
    process = _launch(order, agent)
    try:
        while process.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(POLL_SECONDS)
            on_steps(counter.steps)
    finally:
        _kill_with_children(process)

    own_record = order.folder / RUN_FILE  # the script's, which must not pass for ours
    if own_record.exists():
        own_record.rename(next_free(order.folder / f"own-{RUN_FILE}"))
    answer = order.read_answer()
    if answer is None:
        answer = Failure(f"{DIED} (exit status {process.returncode})")
        with suppress(OSError), (order.folder / LOG_FILE).open("a") as log:
            print(answer.cause, file=log)
    return answer


def sources_of(order: Order) -> Sources:
    """What the finished run's processes read."""
    findings = Findings(order.scratch)
    packages = [name for (name,) in findings.of(Kind.PACKAGE)]
    return Sources.of(findings.of(Kind.FILE), packages)


def _launch(order: Order, agent: PackedAgent) -> "subprocess.Popen[bytes]":
    scratch = order.scratch
    order.write()
    (scratch / AGENT_FILE).write_bytes(pickle.dumps(agent))
    meter_file = scratch / "meter.pickle"
    meter_file.write_bytes(pickle.dumps(partial(RunMeter, scratch)))
    launcher = scratch / "run.py"
    search_path = [os.path.abspath(folder) for folder in sys.path]
    launcher.write_text(LAUNCHER.format(path=search_path), "utf-8")

    variables = {"PYTHONHASHSEED": "0", "PYTHONIOENCODING": "utf-8:backslashreplace"}
    variables |= os.environ
    variables |= ONE_THREAD | {METER_VARIABLE: str(meter_file)}
    variables |= {"PYTHONUNBUFFERED": "1", "PYTHONFAULTHANDLER": "1"}
    order.folder.mkdir(parents=True, exist_ok=True)
    with (order.folder / LOG_FILE).open("ab") as log:
        return subprocess.Popen(
            [sys.executable, launcher],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=variables,
            start_new_session=True,
        )


def _kill_with_children(process: "subprocess.Popen[bytes]") -> None:
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()
