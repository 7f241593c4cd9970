"""Carrying out jobs on a Dask cluster."""

from collections.abc import Sequence
from functools import partial

from spectrum_lab.experiments.workers import Outcomes, attempt
from spectrum_lab.runs.jobs import Job
from spectrum_lab.runs.outcome import Failure
from spectrum_lab.runs.training import execute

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
