"""Carrying out jobs in processes on this machine."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import cloudpickle
import loky

from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_lab.experiments.workers import (
    Failure,
    Outcomes,
    RunFiles,
    attempt,
    pickled_with_source,
)
from spectrum_lab.runs.training import Job

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
POLL_SECONDS = 0.5
DIED = Failure("its process died: it crashed, was killed or ran out of memory")


class RunningJob(NamedTuple):
    job: Job
    steps: int  # at its last checkpoint


def run_locally(
    jobs: Sequence[Job], workers: int | None, on_progress: Callable[[list[RunningJob]], None]
) -> Outcomes:
    """Each worker is a pool of one, so that a crash takes down only the run that caused it."""
    waiting = deque(jobs)
    running: dict[Future[RunFiles | Failure], tuple[Job, loky.ProcessPoolExecutor]] = {}
    idle: list[loky.ProcessPoolExecutor] = []
    scratch = TemporaryDirectory(ignore_cleanup_errors=True)

    def steps_file(job: Job) -> Path:
        return Path(scratch.name, job.spec.folder_name)

    try:
        while waiting or running:
            while waiting and len(running) < (workers or loky.cpu_count()):
                pool = idle.pop() if idle else _new_pool()
                job = waiting.popleft()
                future = _submit(pool, job, steps_file(job))
                running[future] = (job, pool)
            finished = wait(running, POLL_SECONDS, FIRST_COMPLETED).done
            if not finished:
                on_progress(
                    [RunningJob(job, _read_steps(steps_file(job))) for job, _ in running.values()]
                )
            for future in finished:
                job, pool = running.pop(future)
                if future.exception() is None:
                    idle.append(pool)
                    yield job, future.result()
                else:
                    pool.shutdown(kill_workers=True)
                    yield job, DIED
    finally:
        for pool in idle:
            pool.shutdown()
        for _, pool in running.values():
            pool.shutdown(kill_workers=True)
        scratch.cleanup()


def _submit(
    pool: loky.ProcessPoolExecutor, job: Job, steps_file: Path
) -> Future[RunFiles | Failure]:
    """A local worker imports the agent, which can then pickle itself as usual.

    A class that was passed as an object may have been changed since its import, so it comes too.
    """
    pickled_job = cloudpickle.dumps(job)
    with_source = pickled_with_source(job) if job.is_live_class else None
    return pool.submit(attempt, pickled_job, with_source, partial(_write_steps, steps_file))


def _write_steps(path: Path, point: CurvePoint) -> None:
    """Tells the parent how far a run is. A file cannot block a worker or outlive the command."""
    with suppress(OSError):
        path.write_text(str(point.steps))


def _read_steps(path: Path) -> int:
    try:
        return int(path.read_text())
    except (OSError, ValueError):
        return 0


def _new_pool() -> loky.ProcessPoolExecutor:
    return loky.ProcessPoolExecutor(
        1, initializer=_follow_parent, initargs=(os.getpid(),), env=ONE_THREAD
    )


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # standard output is kept for the command's own answer
    threading.Thread(target=watch, daemon=True).start()
