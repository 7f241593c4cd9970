"""Starting a user's process as a fork of one that has already loaded the slow libraries.

That saves about a second for each run, and three with Stable-Baselines3. None of our own packages
is loaded beforehand. The first fork runs the real keeper, and its fork runs the real launcher, and
exits as any script does. Tests without the fixture `no_workers` start their runs in the real way.
"""

import atexit
import os
import pickle
import runpy
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from unittest import mock

MOST_REQUEST_BYTES = 200_000


@cache
def server(libraries):
    """The socket of one for each set of libraries. It ends when that is closed."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        process = subprocess.Popen(
            [sys.executable, __file__, *libraries],
            stdin=theirs,
            cwd=os.path.dirname(__file__),
            env=os.environ | {"PYTHONHASHSEED": "0", "PYTHONUNBUFFERED": "1"},
        )
    atexit.register(process.wait)
    atexit.register(ours.close)
    return ours


class ForkedKeeper:
    """As much of `Popen` as `Launched` uses."""

    def __init__(self, libraries, command, variables, folder):
        its_input, to_it = os.pipe()
        from_it, its_output = os.pipe()
        request = pickle.dumps((command, variables, str(folder)))
        socket.send_fds(server(libraries), [request], [its_input, its_output])
        os.close(its_input)
        os.close(its_output)
        self.stdin = os.fdopen(to_it, "wb")
        self.stdout = os.fdopen(from_it, "rb")

    def wait(self):
        return 0


class InScript(BaseException):
    """Takes the script's fork out of the keeper's code."""


class ForkedScript:
    """As much of `Popen` as the keeper uses."""

    def __init__(self, command, **_):
        from_it, its_output = os.pipe()
        self.pid = os.fork()
        if self.pid == 0:
            redirect(os.open(os.devnull, os.O_RDONLY), its_output)
            signal.signal(signal.SIGINT, signal.default_int_handler)
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            raise InScript
        os.close(its_output)
        self.stdout = os.fdopen(from_it, "rb")

    def wait(self):
        return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])

    def send_signal(self, number):
        with suppress(ProcessLookupError):
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def redirect(new_input, new_output):
    os.dup2(new_input, 0)
    os.dup2(new_output, 1)
    os.dup2(new_output, 2)
    os.close(new_input)
    os.close(new_output)


def load(libraries):
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()  # as numba does before the first call of compiled code
    for name in ("gymnasium", "psutil", "filelock", *libraries):
        import_module(name)


def next_fork():
    """Returns a request in each fork, and None in the server once there are no more."""
    requests = socket.socket(fileno=os.dup(0))
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so nobody need wait for the forks
    while True:
        request, pipes, *_ = socket.recv_fds(requests, MOST_REQUEST_BYTES, 2)
        if not request:
            return None
        if os.fork() == 0:
            requests.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            redirect(*pipes)
            return pickle.loads(request)
        for pipe in pipes:
            os.close(pipe)


def become_keeper_and_script(command, variables, folder):
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    sys.argv = command[2:]
    with suppress(InScript), mock.patch("subprocess.Popen", ForkedScript):
        runpy.run_path(sys.argv[0], run_name="__main__")
    runpy.run_path(command[-1], run_name="__main__")


if __name__ == "__main__":
    load(sys.argv[1:])
    if request := next_fork():
        become_keeper_and_script(*request)
