"""The program that stands between a command and a user's script, as the script's parent.

It copies the script's output to a log, and ends the script once its own input closes. However the
script ends, it then ends every process that the script left, and prints the script's exit status.
It imports none of our packages, so that it starts at once.

Of a very long log, the first 10 MB and the last 1 MB are kept.
"""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import IO

import psutil

MARK = "SPECTRUM_ENV_SCRIPT"  # a variable that a script's processes inherit, and no others have
LOG_START_BYTES = 10_000_000
LOG_END_BYTES = 1_000_000
UNWINDING_SECONDS = 2  # for an interrupted script to clear up after itself
DYING_SECONDS = 1
# These free a script's shared memory once its other processes have gone, and then end too.
MEMORY_TRACKERS = ("resource_tracker", "torch_shm_manager")
PR_SET_CHILD_SUBREAPER = 36


class Log:
    """Keeps the start and the end of any amount of output. A full disk never blocks the script."""

    def __init__(self, path: str) -> None:
        self._file = open(path, "ab", buffering=0)  # noqa: SIM115
        self._received = 0
        self._end = b""

    def copy_from(self, pipe: IO[bytes]) -> None:
        while chunk := os.read(pipe.fileno(), 65_536):
            self._add(chunk)

    def say(self, sentence: str) -> None:
        self._add(f"\n{sentence}\n".encode())

    def _add(self, chunk: bytes) -> None:
        room = max(LOG_START_BYTES - self._received, 0)
        self._write(chunk[:room])
        if self._received <= LOG_START_BYTES < self._received + len(chunk):
            self._write(b"\n[This log is full. Its last part is added when the run ends.]\n")
        self._end = (self._end + chunk[room:])[-LOG_END_BYTES:]
        self._received += len(chunk)

    def close(self) -> None:
        left_out = self._received - LOG_START_BYTES - len(self._end)
        if left_out > 0:
            self._write(f"[{left_out:,} bytes were left out here.]\n".encode())
        self._write(self._end)

    def _write(self, content: bytes) -> None:
        with suppress(OSError):
            self._file.write(content)


def keep(log: Log, command: list[str]) -> int:
    """Run the command, and return its exit status once none of its processes is left."""
    for number in (signal.SIGINT, signal.SIGTERM):
        # A handler, since a signal that is ignored here would be ignored by the script too.
        signal.signal(number, lambda *_: None)
    if sys.platform == "linux":  # orphans then become our children, whatever their session
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    script = subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    copying = threading.Thread(target=log.copy_from, args=(script.stdout,), daemon=True)
    copying.start()
    is_stopped = threading.Event()
    threading.Thread(target=_stop_when_told, args=(script, is_stopped), daemon=True).start()

    status = _exit_status(script)
    left_running = end_processes(os.environ[MARK], psutil.Process().children(recursive=True))
    copying.join(DYING_SECONDS)
    if is_stopped.is_set():
        log.say("The command ended this process, so its exit handlers may not have finished.")
    elif left_running:
        log.say(f"Processes that it left running were ended: {left_running}.")
    log.close()
    return status


def _exit_status(script: "subprocess.Popen[bytes]") -> int:
    if sys.platform == "linux":
        # An orphan that has ended would look alive to the script until it is waited for.
        with suppress(ChildProcessError):
            while child := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOWAIT):
                if child.si_pid == script.pid:
                    break
                os.waitpid(child.si_pid, 0)
    return script.wait()


def _stop_when_told(script: "subprocess.Popen[bytes]", is_stopped: threading.Event) -> None:
    os.read(sys.stdin.fileno(), 1)
    is_stopped.set()
    if sys.platform != "win32":
        script.send_signal(signal.SIGINT)
        time.sleep(UNWINDING_SECONDS)
    script.kill()


def end_processes(mark: str, descendants: list[psutil.Process]) -> int:
    """End these processes and all that have the mark. Returns how many would have gone on."""
    trackers: set[psutil.Process] = set()
    ended: set[psutil.Process] = set()
    # Again and again, since one may start another as it is ended.
    while found := set(filter(_is_running, descendants + _marked(mark))) - trackers - ended:
        trackers |= set(filter(_is_tracker, found))
        ended |= found - trackers
        descendants = [child for process in found for child in _children(process)]
        _end(found - trackers)
    _wait_for(trackers)
    _end(trackers)
    return len(ended)


def _marked(mark: str) -> list[psutil.Process]:
    """The mark finds orphans on the systems where they do not become our children."""
    own = psutil.Process()
    ours = {own, *own.parents()}  # on Windows, a virtual environment's Python has a launcher
    marked = []
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if process not in ours and process.environ().get(MARK) == mark:
                marked.append(process)
    return marked


def _children(process: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return process.children(recursive=True)
    return []


def _is_running(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _is_tracker(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        command = " ".join(process.cmdline())
        return any(name in command for name in MEMORY_TRACKERS)
    return False


def _end(processes: set[psutil.Process]) -> None:
    for way in (psutil.Process.terminate, psutil.Process.kill):
        for process in filter(_is_running, processes):
            with suppress(psutil.Error):
                way(process)
        _wait_for(processes)


def _wait_for(processes: set[psutil.Process]) -> None:
    deadline = time.monotonic() + DYING_SECONDS
    while any(map(_is_running, processes)) and time.monotonic() < deadline:
        time.sleep(0.01)


if __name__ == "__main__":
    exit_status = keep(Log(sys.argv[1]), sys.argv[2:])
    with suppress(OSError):  # the command has gone
        os.write(sys.stdout.fileno(), f"exit status {exit_status}".encode())
    os._exit(0)  # since a thread still waits for input
