"""Carrying out the runs of a manifest in one folder, and finishing only what is missing."""

from collections.abc import Iterable
from contextlib import closing
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

from spectrum_baselines.solvers.shared_optima import sharing_optima
from spectrum_env import checks
from spectrum_env.files.stored import write_whole
from spectrum_lab.experiments.workers import RunningJob, run_locally, run_on_cluster
from spectrum_lab.formatting import slug
from spectrum_lab.progress import progress_bar
from spectrum_lab.reports.page import write_report
from spectrum_lab.results.comparison import Comparison, load_comparison
from spectrum_lab.results.manifest import RUNS_FOLDER, Manifest, claimed
from spectrum_lab.runs import folders
from spectrum_lab.runs.jobs import Job
from spectrum_lab.runs.outcome import Failure, RunFiles
from spectrum_lab.runs.provenance.sources import SourceCheck
from spectrum_lab.runs.record import RUN_FILE, DamagedFileError, read_run

SET_ASIDE_FOLDER = "set-aside"
Source = str | PathLike[str]


def check_workers(workers: int | None, scheduler: str | None) -> int | None:
    if workers is not None and scheduler:
        raise ValueError(
            "give either workers or a scheduler, not both; workers is the number of local processes"
        )
    return None if workers is None else checks.integer("workers", workers, 1, 1024)


def carry_out(
    manifest: Manifest,
    planned: list[Job],
    out: Source | None,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> Comparison:
    """Do the jobs that the folder lacks, and write its report."""
    folder = _folder_for(manifest) if out is None else Path(out)
    jobs = {job.spec.folder_name: job for job in planned}
    with claimed(folder), TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        shared = Path(temporary)
        manifest.write(folder)
        changes = _set_aside_what_cannot_be_reused(folder, jobs)
        todo = [job for name, job in jobs.items() if not (folder / RUNS_FOLDER / name).exists()]
        with progress_bar("runs", len(jobs) or 1, shown=progress and bool(jobs)) as show:
            done = len(jobs) - len(todo)
            show(done, _reuse_remark(done, changes))

            def on_progress(running: list[RunningJob]) -> None:
                under_way = sum(min(steps / job.spec.steps, 0.99) for job, steps in running)
                job, steps = running[0]
                show(done, f"{_title(job)}: {steps:,}/{job.spec.steps:,} steps", under_way)

            if scheduler:
                outcomes = run_on_cluster(todo, scheduler)
            else:
                outcomes = run_locally(todo, workers, folder / RUNS_FOLDER, shared, on_progress)
            with closing(outcomes):
                for job, outcome in outcomes:
                    _store(job, outcome, manifest, folder)
                    done += 1
                    show(done, _title(job))
        comparison = load_comparison(folder)
        with sharing_optima(shared):
            write_report(comparison, progress)
    return comparison


def _title(job: Job) -> str:
    return f"{job.spec.agent} on {job.spec.scenario}, seed {job.spec.seed}"


def _folder_for(manifest: Manifest) -> Path:
    agents = " ".join(dict.fromkeys(entry.agent for entry in manifest.entries))
    command = "benchmark" if manifest.suite else "compare"
    return Path("runs", f"{command}-{slug(agents)}-{manifest.digest()}")


def _set_aside_what_cannot_be_reused(folder: Path, names: Iterable[str]) -> list[str]:
    """Leave only finished, current runs under these names. Returns what changed for each outdated.

    So a new attempt starts in an empty folder, and a script cannot resume from an earlier one.
    """
    check = SourceCheck()
    changes = []
    for name in names:
        path = folder / RUNS_FOLDER / name
        if not path.exists():
            continue
        why = "unfinished"
        if (path / RUN_FILE).exists():
            try:
                change = check.first_change(read_run(path).sources)
            except DamagedFileError:
                why = "damaged"
            else:
                if change is None:
                    continue
                changes.append(change)
                why = "outdated"
        (folder / SET_ASIDE_FOLDER).mkdir(exist_ok=True)
        path.rename(folders.next_free(folder / SET_ASIDE_FOLDER / f"{name}-{why}"))
    return changes


def _reuse_remark(reused: int, changes: list[str]) -> str:
    remarks = [f"{reused} reused"] if reused else []
    if changes:
        remarks.append(f"{len(changes)} to run again, since {changes[0]} has changed")
    return "; ".join(remarks)


def _store(job: Job, outcome: RunFiles | Failure, manifest: Manifest, folder: Path) -> None:
    name = job.spec.folder_name
    path = folder / RUNS_FOLDER / name
    log = folder / "errors" / f"{name}.txt"
    if not isinstance(outcome, Failure):
        folders.write_folder(path, outcome, workplace=path)
        log.unlink(missing_ok=True)
        return
    for entry in manifest.entries:
        if entry.folder == name:
            entry.error = outcome.cause
    manifest.write(folder)
    log.parent.mkdir(exist_ok=True)
    write_whole(log, (outcome.trace or outcome.cause).encode(errors="replace"))
    if outcome.files:
        folders.write_folder(path, outcome.files, workplace=path)
