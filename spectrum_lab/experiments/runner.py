"""Carrying out a plan in one folder, and finishing only what is missing."""

import hashlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from os import PathLike
from pathlib import Path

import filelock

from spectrum_env import checks
from spectrum_env.files.stored import write_whole
from spectrum_lab.experiments.cluster_workers import run_on_cluster
from spectrum_lab.experiments.local_workers import RunningJob, run_locally
from spectrum_lab.experiments.progress import progress_bar
from spectrum_lab.experiments.workers import Failure, RunFiles
from spectrum_lab.formatting import slug
from spectrum_lab.reports.page import write_report
from spectrum_lab.results.comparison import Comparison, load_comparison
from spectrum_lab.results.plan import PLAN_FILE, RUNS_FOLDER, Plan
from spectrum_lab.runs import folders
from spectrum_lab.runs.record import DamagedFileError, read_run
from spectrum_lab.runs.training import Job

LOCK_FILE = ".lock"
Source = str | PathLike[str]


def check_workers(workers: int | None, scheduler: str | None) -> int | None:
    if workers is not None and scheduler:
        raise ValueError("workers counts local processes, so it cannot go with a scheduler")
    return None if workers is None else checks.integer("workers", workers, 1, 1024)


def carry_out(
    plan: Plan,
    planned: list[Job],
    out: Source | None,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> Comparison:
    """Do the jobs that the folder lacks, and write its report."""
    folder = _folder_for(plan) if out is None else Path(out)
    jobs = {job.spec.folder_name: job for job in planned}
    with _claimed(folder):
        plan.write(folder)
        todo = [job for name, job in jobs.items() if not _is_done(folder / RUNS_FOLDER / name)]
        with progress_bar("runs", len(jobs) or 1, shown=progress and bool(jobs)) as show:
            done = len(jobs) - len(todo)
            show(done, f"{done} reused" if done else "")

            def on_progress(running: list[RunningJob]) -> None:
                under_way = sum(min(steps / job.spec.steps, 0.99) for job, steps in running)
                job, steps = running[0]
                show(done, f"{_title(job)}: {steps:,}/{job.spec.steps:,} steps", under_way)

            if scheduler:
                outcomes = run_on_cluster(todo, scheduler)
            else:
                outcomes = run_locally(todo, workers, on_progress)
            with closing(outcomes):
                for job, outcome in outcomes:
                    _store(job, outcome, plan, folder)
                    done += 1
                    show(done, _title(job))
        comparison = load_comparison(folder)
        write_report(comparison)
    return comparison


def _title(job: Job) -> str:
    return f"{job.spec.agent} on {job.spec.scenario}, seed {job.spec.seed}"


def _folder_for(plan: Plan) -> Path:
    digest = hashlib.sha256(repr(plan).encode()).hexdigest()[:8]
    agents = " ".join(dict.fromkeys(entry.agent for entry in plan.entries))
    command = "benchmark" if plan.suite else "compare"
    return Path("runs", f"{command}-{slug(agents)}-{digest}")


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, which the system frees however the process ends."""
    folder.mkdir(parents=True, exist_ok=True)
    has_files = any(not path.name.startswith(".") for path in folder.iterdir())
    if (folder / PLAN_FILE).exists():
        with suppress(DamagedFileError):
            Plan.read(folder)  # refuses a newer format before anything is written
    elif has_files:
        raise FileExistsError(f"{folder} holds other files; choose a new or empty folder")
    lock = filelock.FileLock(folder / LOCK_FILE)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise BlockingIOError(f"another command is writing to {folder}; wait for it") from None
    try:
        folders.remove_partials(folder / RUNS_FOLDER)
        yield
    finally:
        lock.release()


def _is_done(path: Path) -> bool:
    """A damaged run is set aside, so that it is done again."""
    if not path.exists():
        return False
    try:
        read_run(path)
    except DamagedFileError:
        path.rename(folders.next_free(path.with_name(f"{path.name}-damaged")))
        return False
    return True


def _store(job: Job, outcome: RunFiles | Failure, plan: Plan, folder: Path) -> None:
    name = job.spec.folder_name
    log = folder / "errors" / f"{name}.txt"
    if isinstance(outcome, Failure):
        for entry in plan.entries:
            if entry.folder == name:
                entry.error = outcome.cause
        plan.write(folder)
        log.parent.mkdir(exist_ok=True)
        write_whole(log, (outcome.trace or outcome.cause).encode(errors="replace"))
    else:
        folders.write_folder(folder / RUNS_FOLDER / name, outcome)
        log.unlink(missing_ok=True)
