"""Carrying out jobs in worker processes, on this machine.

Only the command writes run.json, so a run that has lost its command can never pass for finished.
"""

import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import loky
import psutil

from spectrum_baselines.solvers.shared_optima import sharing_optima
from spectrum_lab.runs.jobs import Job
from spectrum_lab.runs.outcome import Failure, RunFiles
from spectrum_lab.runs.processes.launching import DIED, ONE_THREAD
from spectrum_lab.runs.training import OnProgress, execute

Outcomes = Generator[tuple[Job, RunFiles | Failure], None, None]
Chore = Callable[[], object]  # work for a worker that is no run, and whose result is not needed
POLL_SECONDS = 0.5


def attempt(run: Callable[..., Any], **arguments: object) -> Any:
    """Call `execute` or a chore, and return any error as a `Failure`."""
    try:
        return run(**arguments)
    except (Exception, SystemExit) as error:
        return Failure.of(error)


class RunningJob(NamedTuple):
    job: Job
    steps: int


def run_locally(
    jobs: Sequence[Job],
    chores: Sequence[Chore],
    workers: int | None,
    runs_folder: Path,
    shared: Path,
    on_progress: Callable[[list[RunningJob]], None],
) -> Outcomes:
    """A user's code writes in its own folder within `runs_folder`. `execute` explains `shared`."""
    most = workers or loky.cpu_count()
    waiting: deque[Job | Chore] = deque([*jobs, *chores])
    running: dict[Future[Any], Job | Chore] = {}
    with closing(_Workers(most, runs_folder.resolve(), shared)) as pool:
        while waiting or running:
            while waiting and len(running) < most:
                work = waiting.popleft()
                running[pool.start(work)] = work
            finished = wait(running, POLL_SECONDS, FIRST_COMPLETED).done
            if not finished:
                under_way = [work for work in running.values() if isinstance(work, Job)]
                on_progress([RunningJob(job, pool.steps_of(job)) for job in under_way])
            for future in finished:
                work = running.pop(future)
                outcome = pool.result(future)
                if isinstance(work, Job):
                    yield work, outcome


class _Workers:
    """Each is a pool of one process, so that a crash takes down only the run that caused it.

    A user's agent gets a fresh process anyway, so a thread of this process looks after it instead.
    """

    def __init__(self, most: int, runs_folder: Path, shared: Path) -> None:
        self._runs_folder = runs_folder
        self._shared = shared
        self._threads = ThreadPoolExecutor(most)
        self._is_closed = False
        self._idle: list[loky.ProcessPoolExecutor] = []
        self._busy: dict[Future[Any], loky.ProcessPoolExecutor] = {}

    def start(self, work: Job | Chore) -> Future[Any]:
        if not isinstance(work, Job):
            return self._in_a_process(partial(_sharing, self._shared, work))
        run = partial(execute, work, self._runs_folder / work.spec.folder_name, self._shared)
        report = partial(_write_steps, self._steps_file(work))
        if work.user is None:
            return self._in_a_process(partial(run, report))
        return self._threads.submit(attempt, partial(run, partial(self._unless_closed, report)))

    def _in_a_process(self, call: Chore) -> Future[Any]:
        pool = self._idle.pop() if self._idle else _new_pool()
        future = pool.submit(attempt, call)
        self._busy[future] = pool
        return future

    def _unless_closed(self, report: OnProgress, steps: int, score: float | None) -> None:
        if self._is_closed:
            raise CancelledError
        report(steps, score)

    def _steps_file(self, job: Job) -> Path:
        return self._shared / job.spec.folder_name

    def steps_of(self, job: Job) -> int:
        try:
            return int(self._steps_file(job).read_text())
        except (OSError, ValueError):
            return 0

    def result(self, future: Future[Any]) -> RunFiles | Failure:
        pool = self._busy.pop(future, None)
        if pool is not None and future.exception() is not None:
            pool.shutdown(kill_workers=True)
            return Failure(DIED)
        if pool is not None:
            self._idle.append(pool)
        return future.result()

    def close(self) -> None:
        self._is_closed = True
        for pool in self._idle:
            pool.shutdown()
        for pool in self._busy.values():
            pool.shutdown(kill_workers=True)
        self._threads.shutdown()


def _sharing(shared: Path, chore: Chore) -> None:
    with sharing_optima(shared):
        chore()


def _write_steps(path: Path, steps: int, score: float | None) -> None:
    """Tells the parent how far a run is. A file cannot block a worker or outlive the command."""
    with suppress(OSError):
        path.write_text(str(steps))


def _new_pool() -> loky.ProcessPoolExecutor:
    # loky replaces a worker that has grown, as after a large task, and warns of a memory leak.
    warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module=r"loky\.")
    return loky.ProcessPoolExecutor(
        1, initializer=_follow_parent, initargs=(os.getpid(),), env=ONE_THREAD
    )


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        # On Windows, an orphan keeps its parent's id.
        with suppress(psutil.Error):
            command = psutil.Process(parent)
            while command.is_running() and command.status() != psutil.STATUS_ZOMBIE:
                time.sleep(POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # standard output is kept for the command's own answer
    threading.Thread(target=watch, daemon=True).start()
