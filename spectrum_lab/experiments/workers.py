"""What a worker does, here or on a cluster: unpickle a job, try it, and send back its files.

Workers never touch the results folder, so no shared disk is needed and no orphan can write.
"""

import pickle
import sys
import traceback
from collections.abc import Generator
from contextlib import ExitStack, suppress
from typing import NamedTuple

import cloudpickle

from spectrum_lab.runs.record import OnPoint
from spectrum_lab.runs.training import Job, execute
from spectrum_lab.runs.user_code import is_installed, own_modules, source_digest


class Failure(NamedTuple):
    cause: str
    trace: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return cls(cause, "".join(traceback.format_exception(error)))


RunFiles = dict[str, bytes]  # by name
Outcomes = Generator[tuple[Job, RunFiles | Failure], None, None]


def attempt(
    pickled_job: bytes, with_source: bytes | None = None, on_point: OnPoint = None
) -> RunFiles | Failure:
    """`with_source` is the same job, to use if the agent's code here is not what was planned."""
    try:
        job = pickle.loads(pickled_job)
        if with_source and not job.spec.code.endswith(source_digest(job.user_class)):
            job = pickle.loads(with_source)
        return execute(job, on_point)
    except (Exception, SystemExit) as error:
        return Failure.of(error)


def pickled_with_source(job: Job) -> bytes:
    """A user's agent travels with the job as it is now, unless it is from an installed package."""
    if job.user_class is None:
        return cloudpickle.dumps(job)
    own = job.user_class.__module__
    packages = {name.partition(".")[0] for name in own_modules(job.user_class)}
    for names in ({own, *packages}, {own}):
        modules = [sys.modules[n] for n in names if n in sys.modules and not is_installed(n)]
        # What names a lock or an open file cannot travel, so the worker must import it.
        with ExitStack() as registered, suppress(TypeError, RecursionError, pickle.PicklingError):
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
            return cloudpickle.dumps(job)
    return cloudpickle.dumps(job)
