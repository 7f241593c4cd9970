"""Carrying out the runs of a manifest in one folder, and finishing only what is missing."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from spectrum_baselines.solvers.shared_optima import sharing_optima
from spectrum_env import checks, status_line
from spectrum_env.cell_data import cell_from_data
from spectrum_env.files.stored import write_whole
from spectrum_lab.experiments.cluster import run_on_cluster
from spectrum_lab.experiments.workers import RunningJob, run_locally
from spectrum_lab.formatting import slug
from spectrum_lab.progress import progress_bar
from spectrum_lab.reports.report_files import remove_report
from spectrum_lab.results.comparison import Comparison, load_comparison, reuse_notice
from spectrum_lab.results.manifest import RUNS_FOLDER, Manifest, claimed
from spectrum_lab.results.stored_baselines import StoredBaselines
from spectrum_lab.runs import folders
from spectrum_lab.runs.jobs import Job
from spectrum_lab.runs.outcome import Failure, RunFiles
from spectrum_lab.runs.processes.temporary import temporary_folder
from spectrum_lab.runs.provenance.sources import SourceCheck
from spectrum_lab.runs.record import RUN_FILE, DamagedFileError, read_run

SET_ASIDE_FOLDER = "set-aside"
Source = str | PathLike[str]


@dataclass(frozen=True)
class Options:
    """The arguments of `compare` and `benchmark` that change no run's result."""

    out: Source | None
    workers: int | None
    scheduler: str | None
    progress: bool
    fresh: bool
    report: bool

    def __post_init__(self) -> None:
        checks.flag("fresh", self.fresh)
        checks.flag("report", self.report)
        if self.workers is None:
            return
        if self.scheduler:
            raise ValueError(
                "give either workers or a scheduler, not both; workers is the number of local "
                "processes"
            )
        checks.integer("workers", self.workers, 1, 1024)


def carry_out(manifest: Manifest, planned: list[Job], options: Options) -> Comparison:
    """Do the jobs that the folder lacks, and write its report."""
    folder = _folder_for(manifest) if options.out is None else Path(options.out)
    jobs = {job.spec.folder_name: job for job in planned}
    with claimed(folder), temporary_folder() as shared:
        manifest.write(folder)
        remove_report(folder)  # or an interrupted command would leave it to pass for current
        changes = _set_aside_what_cannot_be_reused(folder, jobs, options.fresh)
        todo = [job for name, job in jobs.items() if not (folder / RUNS_FOLDER / name).exists()]
        manifest.reused = len(jobs) - len(todo)
        manifest.write(folder)
        _do_jobs(todo, changes, manifest, folder, shared, options)
        comparison = load_comparison(folder)
        with sharing_optima(shared):
            if options.report:
                from spectrum_lab.reports.page import write_report  # Matplotlib is slow to load

                write_report(comparison, options.progress)
            else:
                with status_line.stage("solving the baselines", shown=options.progress):
                    comparison._store_baselines()
    return comparison


def _do_jobs(
    todo: list[Job],
    changes: list[str],
    manifest: Manifest,
    folder: Path,
    shared: Path,
    options: Options,
) -> None:
    done = manifest.reused
    total = done + len(todo)
    with progress_bar("runs", total or 1, shown=options.progress and bool(total)) as show:
        show(done, _reuse_remark(done, changes))

        def on_progress(running: list[RunningJob]) -> None:
            if not running:
                show(done, "solving the baselines")
                return
            under_way = sum(min(steps / job.spec.steps, 0.99) for job, steps in running)
            job, steps = running[0]
            show(done, f"{_title(job)}: {steps:,}/{job.spec.steps:,} steps", under_way)

        if options.scheduler:
            outcomes = run_on_cluster(todo, options.scheduler)
        else:
            cells = map(cell_from_data, manifest.cells.values())
            chores = StoredBaselines(folder).slow_work(
                cells, manifest.price_levels, manifest.observe_phase
            )
            runs_folder = folder / RUNS_FOLDER
            outcomes = run_locally(todo, chores, options.workers, runs_folder, shared, on_progress)
        with closing(outcomes):
            for job, outcome in outcomes:
                _store(job, outcome, manifest, folder)
                done += 1
                show(done, _title(job))


def _title(job: Job) -> str:
    return f"{job.spec.agent} on {job.spec.scenario}, seed {job.spec.seed}"


def _folder_for(manifest: Manifest) -> Path:
    agents = " ".join(dict.fromkeys(entry.agent for entry in manifest.entries))
    command = "benchmark" if manifest.suite else "compare"
    return Path("runs", f"{command}-{slug(agents)}-{manifest.digest()}")


def _set_aside_what_cannot_be_reused(folder: Path, names: Iterable[str], fresh: bool) -> list[str]:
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
        if fresh and (path / RUN_FILE).exists():
            why = "replaced"
        elif (path / RUN_FILE).exists():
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
    remarks = [reuse_notice(reused)] if reused else []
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
