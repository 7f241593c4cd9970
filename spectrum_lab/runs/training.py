"""Carrying out a run: ours in this process, and a user's in a fresh one."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path

from spectrum_agents import make_agent
from spectrum_baselines import LearningCurve
from spectrum_baselines.solvers.shared_optima import share, sharing_optima
from spectrum_baselines.solvers.solving import known_optimum
from spectrum_env.origins import OUR_PACKAGES
from spectrum_lab.runs.folders import files_in
from spectrum_lab.runs.jobs import PACKAGES, Job, UserPart, package_versions
from spectrum_lab.runs.outcome import Failure, Outcome, RunFiles, final_outcome
from spectrum_lab.runs.processes.launching import Surroundings
from spectrum_lab.runs.processes.temporary import FULL_ERRORS, naming_a_full_disk, temporary_folder
from spectrum_lab.runs.provenance.sources import Sources
from spectrum_lab.runs.record import AGENT_FILE, RUN_FILE, Run, RunSpec
from spectrum_lab.runs.users.scratch import Order
from spectrum_lab.runs.users.shipping import Shipment
from spectrum_lab.runs.users.supervisor import supervise

# Told the steps so far, and the latest score if there is one.
OnProgress = Callable[[int, float | None], object]
# SB3 draws from global generators, so the threads of one cluster worker take turns.
_ONE_AT_A_TIME = threading.Lock()


def execute(
    job: Job,
    workplace: Path | None = None,
    shared: Path | None = None,
    on_progress: OnProgress = lambda steps, score: None,
    shipment: Shipment | None = None,
) -> RunFiles | Failure:
    """Train and score. A failure of a user's code is returned, and any other is raised.

    Args:
        job: the run.
        workplace: where a user's code writes as it goes. Without one, as on a cluster, all that it
            wrote is among the files returned.
        shared: a temporary folder of the whole command, through which runs share their optima.
        on_progress: called from time to time. If it raises, the run is ended.
        shipment: a user's files and variables, if the command is on another machine.

    Returns:
        The files that the run's folder still lacks, by name.
    """
    installed = package_versions()["spectrum-env"]
    if job.spec.code != installed and not job.spec.code.startswith(f"{installed}+"):
        raise RuntimeError(f"this worker has spectrum-env {installed}, not {job.spec.code}")
    with temporary_folder(within=shared) as temporary:
        scratch, to_send = temporary / "scratch", temporary / "files"
        with naming_a_full_disk():
            scratch.mkdir()
            to_send.mkdir()
        start = time.perf_counter()
        outcome: Outcome | Failure
        if job.user is None:
            # Standard output is kept for the command's own answer.
            with _ONE_AT_A_TIME, redirect_stdout(sys.stderr), sharing_optima(shared or scratch):
                outcome = _train_ours(job.spec, to_send, on_progress)
            sources = _our_sources(_loaded_libraries())
        else:
            optima = shared or _with_optimum(job.spec, scratch)
            order = _order(job.spec, job.user, workplace or to_send, scratch, optima)
            outcome, sources = _train_users(order, job.user, shipment, on_progress)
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
        cause = ": the temporary disk is full" if error.errno in FULL_ERRORS else ""
        return outcome._replace(notes=(f"its save raised {type(error).__name__}{cause}",))
    return outcome


def _loaded_libraries() -> tuple[str, ...]:
    names = (package.replace("-", "_") for package in PACKAGES)
    return tuple(name for name in names if name in sys.modules)


@cache
def _our_sources(libraries: tuple[str, ...]) -> Sources:
    """Taken once, since a worker goes on with the code that it has loaded."""
    return Sources.of_packages({*OUR_PACKAGES, *libraries})


def _with_optimum(spec: RunSpec, folder: Path) -> Path:
    """Solved here, where its progress is seen, and where a cluster's worker remembers it."""
    with _ONE_AT_A_TIME, sharing_optima(folder):
        share(known_optimum(spec.task().cell, spec.env["price_levels"]))
    return folder


def _order(spec: RunSpec, user: UserPart, folder: Path, scratch: Path, optima: Path) -> Order:
    return Order(
        spec=spec,
        settings=user.settings,
        default_env=user.default_env,
        is_function=user.description.is_function,
        folder=folder.resolve(),
        scratch=scratch,
        optima=optima,
    )


def _train_users(
    order: Order, user: UserPart, shipment: Shipment | None, on_progress: OnProgress
) -> tuple[Outcome | Failure, Sources]:
    if shipment is None:
        agent, surroundings, project = user.agent, Surroundings.here(), Path.cwd()
    else:
        agent = shipment.agent
        with naming_a_full_disk():
            surroundings, project = shipment.unpack(order.scratch.parent)
    return supervise(order, agent, surroundings, project, lambda steps: on_progress(steps, None))
