"""Carrying out jobs on a Dask cluster."""

import pickle
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from spectrum_lab.experiments.workers import Outcomes, attempt
from spectrum_lab.runs.jobs import Job
from spectrum_lab.runs.outcome import Failure, RunFiles
from spectrum_lab.runs.provenance.sources import ABSENT
from spectrum_lab.runs.record import RUN_FILE, parse_run
from spectrum_lab.runs.training import execute
from spectrum_lab.runs.users.shipping import Shipment

CONNECT_SECONDS = 10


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
        shipments = {}  # one for each agent, which travels once however many runs it has
        for job in jobs:
            agent = (job.spec.code, repr(job.spec.settings))
            if job.user is not None and agent not in shipments:
                shipment = Shipment.of(job.user.agent, job.user.description, job.user.settings)
                shipments[agent] = client.submit(pickle.loads, pickle.dumps(shipment), pure=False)
            run = partial(execute, job)
            futures[client.submit(attempt, run, shipment=shipments.get(agent), pure=False)] = job
        for future in as_completed(list(futures), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Failure.of(error)
            if not isinstance(outcome, Failure):
                outcome = _with_note_on_files(outcome)
            yield futures.pop(future), outcome
            future.release()


def _with_note_on_files(files: RunFiles) -> RunFiles:
    """A run may have looked for a file that was not sent, and have gone on without it."""
    run = parse_run(files[RUN_FILE], Path(RUN_FILE))
    for name, digest in run.sources.files.items() if run.sources else ():
        if digest == ABSENT and not Path(name).is_absolute() and Path(name).is_file():
            noted = replace(run, notes=(*run.notes, f"its worker did not have your {name}"))
            return files | {RUN_FILE: noted.to_bytes()}
    return files
