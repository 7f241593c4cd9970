"""Carrying out jobs in worker processes, on this machine or on a Dask cluster.

Only the command writes run.json, so a run that has lost its command can never pass for finished.
"""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import loky

from spectrum_lab.runs.jobs import Job
from spectrum_lab.runs.outcome import Failure, RunFiles
from spectrum_lab.runs.training import execute
from spectrum_lab.runs.users.supervisor import DIED, ONE_THREAD

Outcomes = Generator[tuple[Job, RunFiles | Failure], None, None]
POLL_SECONDS = 0.5
CONNECT_SECONDS = 10


def attempt(run: Callable[[], RunFiles | Failure]) -> RunFiles | Failure:
    """Call `execute` with its arguments bound, and return any error as a `Failure`."""
    try:
        return run()
    except (Exception, SystemExit) as error:
        return Failure.of(error)


class RunningJob(NamedTuple):
    job: Job
    steps: int


def run_locally(
    jobs: Sequence[Job],
    workers: int | None,
    runs_folder: Path,
    shared: Path,
    on_progress: Callable[[list[RunningJob]], None],
) -> Outcomes:
    """Each worker is a pool of one, so that a crash takes down only the run that caused it.

    A user's code writes in its own folder within `runs_folder`. `shared` is as `execute` takes it.
    """
    waiting = deque(jobs)
    running: dict[Future[RunFiles | Failure], tuple[Job, loky.ProcessPoolExecutor]] = {}
    idle: list[loky.ProcessPoolExecutor] = []

    def steps_file(job: Job) -> Path:
        return shared / job.spec.folder_name

    try:
        while waiting or running:
            while waiting and len(running) < (workers or loky.cpu_count()):
                pool = idle.pop() if idle else _new_pool()
                job = waiting.popleft()
                workplace = runs_folder.resolve() / job.spec.folder_name
                report = partial(_write_steps, steps_file(job))
                future = pool.submit(attempt, partial(execute, job, workplace, shared, report))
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
                    yield job, Failure(DIED)
    finally:
        for pool in idle:
            pool.shutdown()
        for _, pool in running.values():
            pool.shutdown(kill_workers=True)


def _write_steps(path: Path, steps: int, score: float | None) -> None:
    """Tells the parent how far a run is. A file cannot block a worker or outlive the command."""
    with suppress(OSError):
        path.write_text(str(steps))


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


def run_on_cluster(jobs: Sequence[Job], scheduler: str) -> Outcomes:
    """Dask itself runs a job again if its worker is lost."""
    try:
        from distributed import Client, as_completed
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            'a scheduler needs Dask; install the extra with pip install "spectrum-env[cluster]" '
            '(in a clone: pip install ".[cluster]")'
        ) from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {scheduler!r}: {error}") from None
    with client:
        futures = {}
        for job in jobs:
            run = partial(execute, job.for_another_machine())
            futures[client.submit(attempt, run, pure=False)] = job
        for future in as_completed(list(futures), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Failure.of(error)
            yield futures.pop(future), outcome
            future.release()
