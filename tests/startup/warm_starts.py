"""Starting a run's process as a fork of one that has already loaded the slow libraries.

That saves about a second for each run, and three with Stable-Baselines3. None of our own packages
is loaded beforehand. The fork has the run's variables, folder and log, runs the real launcher, and
exits as any script does. Tests without the fixture `no_workers` start their runs in the real way.
"""

import atexit
import json
import os
import runpy
import select
import signal
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module


@cache
def server(libraries):
    """One for each set of libraries. It does one run at a time, and ends when its input does."""
    process = subprocess.Popen(
        [sys.executable, __file__, *libraries],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        cwd=os.path.dirname(__file__),
        env=os.environ | {"PYTHONHASHSEED": "0", "PYTHONUNBUFFERED": "1"},
    )
    atexit.register(process.communicate)
    return process


class ForkedRun:
    """As much of `Popen` as the supervisor uses."""

    def __init__(self, libraries, command, stdout, env, **_):
        self._server = server(libraries)
        _, script = command
        request = {"script": str(script), "folder": os.getcwd(), "log": stdout.name, "env": env}
        self._server.stdin.write(json.dumps(request).encode() + b"\n")
        self.pid = int(self._server.stdout.readline())
        self.returncode = None

    def wait(self, timeout=None):
        if self.returncode is None and select.select([self._server.stdout], [], [], timeout)[0]:
            self.returncode = int(self._server.stdout.readline())
        return self.returncode

    def poll(self):
        return self.wait(0)

    def kill(self):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)


def load(libraries):
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()  # as numba does before the first call of compiled code
    for name in ("gymnasium", *libraries):
        import_module(name)


def next_fork():
    """Returns a request in each fork, and None in the server once there are no more."""
    for line in sys.stdin:
        pid = os.fork()
        if pid == 0:
            return json.loads(line)
        print(pid)
        _, status = os.waitpid(pid, 0)
        print(os.waitstatus_to_exitcode(status))
    return None


def become_run(script, folder, log, env):
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    log_file = os.open(log, os.O_WRONLY | os.O_APPEND)
    os.dup2(log_file, 1)
    os.dup2(log_file, 2)
    runpy.run_path(script, run_name="__main__")


if __name__ == "__main__":
    load(sys.argv[1:])
    if request := next_fork():
        become_run(**request)
