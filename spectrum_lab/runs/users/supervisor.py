"""Starting the fresh process of a run, waiting for it, and finding out how it ended."""

import math
import pickle
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from spectrum_env.registration import METER_VARIABLE
from spectrum_lab.runs.folders import LOG_FILE, next_free
from spectrum_lab.runs.outcome import Failure, Outcome
from spectrum_lab.runs.processes import temporary
from spectrum_lab.runs.processes.launching import DIED, Launched, Surroundings, launched
from spectrum_lab.runs.provenance.sources import Sources
from spectrum_lab.runs.record import RUN_FILE
from spectrum_lab.runs.users.meter import RunMeter
from spectrum_lab.runs.users.packing import PackedAgent
from spectrum_lab.runs.users.scratch import AGENT_FILE, Findings, Kind, Order, StepCounter

PROGRAM = "spectrum_lab.runs.users.process"
METER_FILE = "meter.pickle"
POLL_SECONDS = 0.2
EXIT_SECONDS = 30  # for loggers to flush, after the score. A thread may keep a process for ever.
CUT_OFF = "its exit handlers were cut off"


def supervise(
    order: Order,
    agent: PackedAgent,
    surroundings: Surroundings,
    project: Path,
    on_steps: Callable[[int], object],
) -> tuple[Outcome | Failure, Sources]:
    """Do the run. None of its processes is left when this returns, or raises.

    `project` is as `Sources.of_run` takes it.
    """
    scratch = order.scratch
    with temporary.naming_a_full_disk():
        order.write()
        (scratch / AGENT_FILE).write_bytes(pickle.dumps(agent))
        (scratch / METER_FILE).write_bytes(pickle.dumps(partial(RunMeter, scratch)))
        counter = StepCounter.create(scratch)
    variables = {**surroundings.variables, METER_VARIABLE: str(scratch / METER_FILE)}
    surroundings = surroundings._replace(variables=variables)
    order.folder.mkdir(parents=True, exist_ok=True)
    with closing(counter):
        with launched(PROGRAM, scratch, order.folder / LOG_FILE, surroundings) as script:
            has_exited = _wait_for_exit(script, counter, on_steps)
        answer = _answer(order, counter, script.ending)
    if isinstance(answer, Outcome) and not has_exited:
        answer = answer._replace(notes=(*answer.notes, CUT_OFF))

    own_record = order.folder / RUN_FILE  # the script's, which must not pass for ours
    if own_record.exists():
        own_record.rename(next_free(order.folder / f"own-{RUN_FILE}"))
    findings = Findings(scratch, counter)
    packages = [name for (name,) in findings.of(Kind.PACKAGE)]
    return answer, Sources.of_run(findings.of(Kind.FILE), packages, surroundings.folder, project)


def _wait_for_exit(
    script: Launched, counter: StepCounter, on_steps: Callable[[int], object]
) -> bool:
    """False if it is still there `EXIT_SECONDS` after its answer."""
    deadline = math.inf
    while not script.wait(POLL_SECONDS):
        on_steps(counter.steps)
        if counter.is_exiting:
            deadline = min(deadline, time.monotonic() + EXIT_SECONDS)
        if time.monotonic() > deadline:
            return False
    return True


def _answer(order: Order, counter: StepCounter, ending: str) -> Outcome | Failure:
    answer = order.read_answer()
    if isinstance(answer, Outcome) and not counter.has_lost_writes:
        return answer
    if counter.has_lost_writes or temporary.is_temporary_disk_full():
        cause = temporary.full_disk_cause()
    elif isinstance(answer, Failure):
        return answer
    else:
        cause = f"{DIED} ({ending})"
    with suppress(OSError), (order.folder / LOG_FILE).open("a", encoding="utf-8") as log:
        print(cause, file=log)
    return Failure(cause)
