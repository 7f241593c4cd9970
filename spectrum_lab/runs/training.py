"""Carrying out a run: ours in this process, and a user's in a fresh one."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from spectrum_agents import make_agent
from spectrum_baselines import LearningCurve
from spectrum_baselines.solvers.shared_optima import share, sharing_optima
from spectrum_baselines.solvers.solving import known_optimum
from spectrum_env.origins import OUR_PACKAGES
from spectrum_lab.runs.folders import files_in
from spectrum_lab.runs.jobs import PACKAGES, Job, UserPart, package_versions
from spectrum_lab.runs.outcome import Failure, Outcome, RunFiles, final_outcome
from spectrum_lab.runs.provenance.sources import Sources
from spectrum_lab.runs.record import AGENT_FILE, RUN_FILE, Run, RunSpec
from spectrum_lab.runs.users.scratch import Order
from spectrum_lab.runs.users.supervisor import sources_of, supervise

# Told the steps so far, and the latest score if there is one.
OnProgress = Callable[[int, float | None], object]
# SB3 draws from global generators, so runs in the threads of one cluster worker take turns.
_ONE_RUN_AT_A_TIME = threading.Lock()


def execute(
    job: Job,
    workplace: Path | None = None,
    shared: Path | None = None,
    on_progress: OnProgress = lambda steps, score: None,
) -> RunFiles | Failure:
    """Train and score. A failure of a user's code is returned, and any other is raised.

    Args:
        job: the run.
        workplace: where a user's code writes as it goes. Without one, as on a cluster, all that it
            wrote is among the files returned.
        shared: a temporary folder of the whole command, through which runs share their optima.
        on_progress: called from time to time.

    Returns:
        The files that the run's folder still lacks, by name.
    """
    installed = package_versions()["spectrum-env"]
    if job.spec.code != installed and not job.spec.code.startswith(f"{installed}+"):
        raise RuntimeError(f"this worker has spectrum-env {installed}, not {job.spec.code}")
    with (
        _ONE_RUN_AT_A_TIME,
        redirect_stdout(sys.stderr),  # standard output is kept for the command's own answer
        TemporaryDirectory(dir=shared, ignore_cleanup_errors=True) as name,
    ):
        scratch = Path(name).resolve()
        optima = shared or scratch
        to_send = scratch / "files"
        to_send.mkdir()
        start = time.perf_counter()
        with sharing_optima(optima):
            if job.user is None:
                outcome: Outcome | Failure = _train_ours(job.spec, to_send, on_progress)
                sources = _our_sources(_loaded_libraries())
            else:
                order = _order(job.spec, job.user, workplace or to_send, scratch, optima)
                outcome = supervise(order, job.user.agent, lambda steps: on_progress(steps, None))
                sources = sources_of(order)
        files = files_in(to_send)
    if isinstance(outcome, Failure):
        return outcome._replace(files=files)
    fields = outcome._replace(env_changes=outcome.env_changes or {})._asdict()
    seconds = time.perf_counter() - start
    run = Run(job.spec, package_versions(), seconds, sources=sources, **fields)
    return files | {RUN_FILE: run.to_bytes()}


def _train_ours(spec: RunSpec, folder: Path, on_progress: OnProgress) -> Outcome:
    env = spec.make_env()
    curve = LearningCurve(
        env, on_point=lambda at: on_progress(at.steps, at.score), checkpoints=spec.checkpoints
    )
    agent = make_agent(spec.agent, spec.seed, **spec.settings).learn(env, spec.steps, curve)
    outcome = final_outcome(agent, env, curve, agent.steps, spec.seed)
    try:
        agent.save(folder / AGENT_FILE)
    except OSError as error:
        return outcome._replace(notes=(f"its save raised {type(error).__name__}",))
    return outcome


def _loaded_libraries() -> tuple[str, ...]:
    names = (package.replace("-", "_") for package in PACKAGES)
    return tuple(name for name in names if name in sys.modules)


@cache
def _our_sources(libraries: tuple[str, ...]) -> Sources:
    """Taken once, since a worker goes on with the code that it has loaded."""
    return Sources.of([], {*OUR_PACKAGES, *libraries})


def _order(spec: RunSpec, user: UserPart, folder: Path, scratch: Path, optima: Path) -> Order:
    # Solved here, where a large network's progress is seen, and not in the run's log.
    cell = spec.task().cell
    for price_levels in (spec.env["price_levels"], None):
        share(known_optimum(cell, price_levels))
    return Order(
        spec=spec,
        settings=user.settings,
        default_env=user.default_env,
        is_function=user.is_function,
        folder=folder.resolve(),
        scratch=scratch,
        optima=optima,
        start=time.time(),
    )
