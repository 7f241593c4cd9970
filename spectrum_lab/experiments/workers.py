"""What a worker does, here or on a cluster: try a job, and send back its files.

Only the command writes run.json, so a run that has lost its command can never pass for finished.
"""

from collections.abc import Generator
from typing import Any

from spectrum_lab.runs.outcome import Failure, RunFiles
from spectrum_lab.runs.planning import Job
from spectrum_lab.runs.training import execute

Outcomes = Generator[tuple[Job, RunFiles | Failure], None, None]


def attempt(job: Job, *options: Any) -> RunFiles | Failure:
    """`execute`, with any error as a `Failure`."""
    try:
        return execute(job, *options)
    except (Exception, SystemExit) as error:
        return Failure.of(error)
