"""What must be known of a user's agent before its runs. A named one is imported in a fresh process.

So its top level cannot change the command's process, and runs only once in any process.
"""

import atexit
import gc
import os
import pickle
import traceback
from collections.abc import Container, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from spectrum_env.envs.task import Task
from spectrum_lab.runs.processes import temporary
from spectrum_lab.runs.processes.launching import Surroundings, launched
from spectrum_lab.runs.provenance.file_watch import FileWatch
from spectrum_lab.runs.provenance.own_code import OwnCode
from spectrum_lab.runs.provenance.sources import ABSENT, OWN_OUTPUT
from spectrum_lab.runs.users import loading

QUESTION_FILE = "question.pickle"
ANSWER_FILE = "answer.pickle"
LOG_FILE = "import.log"
EXITED = 'if the script parses required arguments, do that under `if __name__ == "__main__":`'
POLL_SECONDS = 0.2  # since Ctrl-C does not interrupt an endless wait on Windows
TaskArguments = dict[str, dict[str, Any]]  # each task's, by the name of its scenario


@dataclass(frozen=True)
class Description:
    """A user's agent, in terms that need none of its code.

    Attributes:
        name: "module:name" of where it is defined.
        asked: for each scenario, its `env_arguments`, or else why it cannot take that task.
        files_read: those of the user's that were read as it was imported.
    """

    name: str
    is_function: bool
    asked: dict[str, dict[str, Any] | str]
    code: OwnCode
    files_read: tuple[str, ...] = ()


def describe(
    agent: loading.UserAgent,
    settings: dict[str, Any],
    tasks: TaskArguments,
    modules: Iterable[str] = (),
    texts: Iterable[str] = (),
) -> Description:
    """Check an agent that is in this process. `modules` and `texts` are added to its code."""
    asked: dict[str, dict[str, Any] | str] = {}
    for scenario, arguments in tasks.items():
        try:
            asked[scenario] = loading.env_arguments(agent, settings, Task(**arguments))
        except ValueError as refusal:
            asked[scenario] = str(refusal)
    defining = loading.defining_modules(agent)
    own_name = getattr(agent, "__qualname__", None) or loading.name_of(agent)
    code = OwnCode.of([*defining, *modules], texts)
    return Description(f"{defining[0]}:{own_name}", loading.is_function(agent), asked, code)


def describe_named(name: str, settings: dict[str, Any], tasks: TaskArguments) -> Description:
    """Raises ValueError if it cannot be imported, and TypeError if it cannot be called."""
    with temporary.temporary_folder() as scratch:
        with temporary.naming_a_full_disk():
            (scratch / QUESTION_FILE).write_bytes(pickle.dumps((name, settings, tasks)))
        with launched(__name__, scratch, scratch / LOG_FILE, Surroundings.here()) as script:
            while not script.wait(POLL_SECONDS):
                pass
        if temporary.is_temporary_disk_full():
            raise OSError(temporary.full_disk_cause())
        if (scratch / ANSWER_FILE).exists():
            answer = pickle.loads((scratch / ANSWER_FILE).read_bytes())
        else:
            answer = _cannot_load(name, f"its process died ({script.ending})")
        if isinstance(answer, Description):
            return answer
        printed = (scratch / LOG_FILE).read_text("utf-8", errors="replace")
    answer.add_note(printed)  # with the traceback, which --debug then shows
    raise answer


def start(main_namespace: dict[str, Any]) -> None:
    """The main program of the fresh process. The launcher script calls it, with its globals."""
    gc.enable()
    if main_namespace["__name__"] != "__main__":  # in a child that the user's top level spawned
        return
    scratch = Path(main_namespace["__file__"]).parent
    name, settings, tasks = pickle.loads((scratch / QUESTION_FILE).read_bytes())
    answer = _answer(name, settings, tasks, scratch)
    (scratch / ANSWER_FILE).write_bytes(pickle.dumps(answer))
    atexit._run_exitfuncs()
    os._exit(0)  # without waiting for any thread that its top level started


def _answer(
    name: str, settings: dict[str, Any], tasks: TaskArguments, scratch: Path
) -> Description | Exception:
    files: dict[str, str] = {}
    FileWatch([scratch], on_file=files.setdefault, on_package=lambda package: None).start()
    try:
        agent = loading.find_agent(name)
        read = tuple(path for path, digest in files.items() if digest not in (ABSENT, OWN_OUTPUT))
    except BaseException as error:
        traceback.print_exc()
        cause = f"{type(error).__name__}: {error}{_place_of(error, files)}"
        return _cannot_load(name, f"{cause}; {EXITED}" if isinstance(error, SystemExit) else cause)
    try:
        description = describe(agent, settings, tasks, [loading.module_named_by(name)])
        return replace(description, files_read=read)
    except Exception as error:
        traceback.print_exc()
        return TypeError(str(error)) if isinstance(error, TypeError) else RuntimeError(repr(error))


def _cannot_load(name: str, cause: str) -> ValueError:
    return ValueError(f"cannot load the agent {name!r} as module:function or module:Class; {cause}")


def _place_of(error: BaseException, users_files: Container[str]) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename in users_files]
    return f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
