"""What a worker does, here or on a cluster: try a job, and send back its files.

Only the command writes run.json, so a run that has lost its command can never pass for finished.
"""

from collections.abc import Callable, Generator

from spectrum_lab.runs.jobs import Job
from spectrum_lab.runs.outcome import Failure, RunFiles

Outcomes = Generator[tuple[Job, RunFiles | Failure], None, None]


def attempt(run: Callable[[], RunFiles | Failure]) -> RunFiles | Failure:
    """Call `execute` with its arguments bound, and return any error as a `Failure`."""
    try:
        return run()
    except (Exception, SystemExit) as error:
        return Failure.of(error)
