"""Starting a fresh process for a user's code, under a `keeper`."""

import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from spectrum_lab.runs.processes import keeper
from spectrum_lab.runs.processes.temporary import naming_a_full_disk, start_apart

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",  # which our solver of networks obeys too
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",  # Accelerate's, which NumPy and PyTorch use on macOS
    "PJRT_NPROC",  # JAX's
)
ONE_THREAD = dict.fromkeys(THREAD_VARIABLES, "1")
DIED = "its process died: it crashed, was killed or ran out of memory"
# A script, and not `python -m`, so that the user's functions can be put in its module.
# Collecting garbage would only slow our imports, so `start` is left to turn that on again.
LAUNCHER = """\
__import__("gc").disable()
if __name__ == "__main__":  # a spawned child has been given its parent's path, with any changes
    __import__("sys").path[:] = {path!r}
__import__("importlib").import_module({module!r}).start(globals())
"""


class Surroundings(NamedTuple):
    """What a script would find around it, if the user ran it on its own."""

    folder: Path
    search_path: list[str]
    variables: Mapping[str, str]

    @classmethod
    def here(cls) -> "Surroundings":
        return cls(Path.cwd(), [os.path.abspath(each) for each in sys.path], dict(os.environ))


class Launched:
    """A script under way.

    Attributes:
        ending: how it ended, in words, once it has.
    """

    def __init__(self, command: list[str], variables: dict[str, str], folder: Path) -> None:
        self._mark = variables[keeper.MARK]
        self._keeper = start_apart(command, variables, folder)
        self.ending = ""
        self._has_ended = threading.Event()
        threading.Thread(target=self._await_ending, daemon=True).start()

    def _await_ending(self) -> None:
        assert self._keeper.stdout is not None
        with self._keeper.stdout as output:
            said = output.read().decode(errors="replace").strip()
        self.ending = said.rpartition("\n")[2] or "its parent was killed"
        self._has_ended.set()

    def wait(self, seconds: float) -> bool:
        """Whether it has ended, after waiting at most this long."""
        return self._has_ended.wait(seconds)

    def end(self) -> None:
        assert self._keeper.stdin is not None
        with suppress(OSError), self._keeper.stdin as pipe:
            if not self._has_ended.is_set():
                pipe.write(b"\n")  # closing is not enough if a fork of this process holds the pipe
        self._has_ended.wait()
        if self._keeper.wait():  # the keeper itself was killed
            keeper.end_processes(self._mark, [])


@contextmanager
def launched(
    module: str, scratch: Path, log: Path, surroundings: Surroundings
) -> Iterator[Launched]:
    """Call the module's `start` in a fresh process. None of its processes outlives this context."""
    launcher = scratch / "run.py"
    with naming_a_full_disk():
        launcher.write_text(LAUNCHER.format(path=surroundings.search_path, module=module), "utf-8")
    variables = {"PYTHONHASHSEED": "0", "PYTHONIOENCODING": "utf-8:backslashreplace"}
    variables["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # or one run's JAX takes most of a GPU
    variables |= surroundings.variables
    variables |= ONE_THREAD | {keeper.MARK: str(scratch)}
    variables |= {"PYTHONUNBUFFERED": "1", "PYTHONFAULTHANDLER": "1"}
    command = [sys.executable, "-P", keeper.__file__, str(log), sys.executable, str(launcher)]
    script = Launched(command, variables, surroundings.folder)
    try:
        yield script
    finally:
        script.end()
