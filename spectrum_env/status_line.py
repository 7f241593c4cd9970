"""One line on standard error that says what a slow call is doing, and is erased afterwards.

A slow function opens a `stage`, and may add a `note` on how far it is. A thread draws the line once
the outermost stage has lasted a while, so quick calls show nothing, and a slow step needs no code
of its own. The line appears only in a terminal or a notebook, and only for the main thread of the
main process, since others would write over each other.

The thread can draw only between calls of compiled code, so keep each of those under a few seconds.
"""

import os
import shutil
import sys
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TextIO, TypeVar

Item = TypeVar("Item")

SWITCH = "SPECTRUM_PROGRESS"  # an environment variable; "0" turns the line off
DELAY = 2.0  # seconds before the line appears
INTERVAL = 0.25  # seconds between drawings
NOTEBOOK_WIDTH = 160


@dataclass
class _Stage:
    title: str | None  # None hides the line
    began: float
    note: str = ""

    def __str__(self) -> str:
        return f"{self.title} ({self.note})" if self.note else str(self.title)


class _StatusLine:
    def __init__(self) -> None:
        self.stages: list[_Stage] = []  # from the outermost
        self._lock = threading.Lock()
        self._is_watched = False
        self._drawn_on: TextIO | None = None
        self._drawn_width = 0

    def open(self, title: str | None) -> None:
        with self._lock:
            self.stages.append(_Stage(title, time.monotonic()))
            if title is None:
                self._erase()
            elif not self._is_watched:
                self._is_watched = True
                threading.Thread(target=self._watch, name="status line", daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self.stages.pop()
            if not self.stages:
                self._erase()

    def make_way(self) -> None:
        with self._lock:
            self._erase()

    def _watch(self) -> None:
        """Runs until it finds no stage open, so a loop of quick calls shares one thread."""
        while True:
            time.sleep(INTERVAL)
            with self._lock:
                if not self.stages:
                    self._is_watched = False
                    return
                seconds = time.monotonic() - self.stages[0].began
                if seconds >= DELAY and all(each.title for each in self.stages):
                    self._draw(seconds)

    def _draw(self, seconds: float) -> None:
        clock = f"[{int(seconds) // 60}:{int(seconds) % 60:02}] "
        columns = NOTEBOOK_WIDTH if _is_notebook() else shutil.get_terminal_size().columns
        room = columns - 1 - len(clock)
        by_title = {each.title: str(each) for each in self.stages}  # two may have the same
        parts = list(by_title.values())
        while len(parts) > 1 and len(": ".join(parts)) > room:
            del parts[0]
        line = clock + ": ".join(parts)[:room]
        self._drawn_on = sys.stderr
        self._drawn_width = max(self._drawn_width, len(line))
        _write(sys.stderr, f"\r{line:<{self._drawn_width}}")

    def _erase(self) -> None:
        if self._drawn_on is not None:
            _write(self._drawn_on, f"\r{' ' * self._drawn_width}\r")
        self._drawn_on = None
        self._drawn_width = 0


_line = _StatusLine()


def can_be_shown() -> bool:
    if threading.current_thread() is not threading.main_thread():
        return False
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing is not None and multiprocessing.parent_process() is not None:
        return False
    return os.environ.get(SWITCH) != "0" and (_is_terminal() or _is_notebook())


@contextmanager
def stage(title: str, shown: bool = True) -> Iterator[None]:
    """Say what is being done, for the length of a `with` block or of a decorated function.

    Args:
        title: such as "solving the optimum".
        shown: False hides the line meanwhile, whatever other stages are open.
    """
    if not can_be_shown():
        yield
        return
    _line.open(title if shown else None)
    try:
        yield
    finally:
        _line.close()


def note(text: str) -> None:
    """Say how far the innermost stage is, such as "round 3"."""
    if _line.stages and threading.current_thread() is threading.main_thread():
        _line.stages[-1].note = text


def make_way() -> None:
    """Erase the line before something else is printed. It is soon drawn again."""
    if _line.stages and can_be_shown():
        _line.make_way()


def counted(items: Collection[Item], unit: str) -> Iterator[Item]:
    """The items, with a note such as "value 3 of 40" before each."""
    for number, item in enumerate(items, 1):
        note(f"{unit} {number:,} of {len(items):,}")
        yield item


def _is_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


def _is_notebook() -> bool:
    """Whether this is the kernel of Jupyter, Colab or an editor's notebook."""
    get_shell = getattr(sys.modules.get("IPython"), "get_ipython", None)
    return get_shell is not None and hasattr(get_shell(), "kernel")


def _write(stream: TextIO, text: str) -> None:
    with suppress(OSError, ValueError):  # a closed terminal must not end the work
        stream.write(text)
        stream.flush()
