"""Progress on standard error: a bar in a terminal, and a line for each tenth in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Protocol

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from spectrum_env import status_line
from spectrum_lab.formatting import printable


class ShowProgress(Protocol):
    def __call__(self, done: int, remark: str, under_way: float = 0) -> None:
        """`under_way` is the finished part of any units that are not yet done."""


@contextmanager
def progress_bar(unit: str, total: int, shown: bool = True) -> Iterator[ShowProgress]:
    """Gives the function that reports how many of `total` units are done."""
    console = Console(file=sys.stderr)
    bar = Progress(
        BarColumn(bar_width=24),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=console,
        disable=not (shown and console.is_terminal),
        redirect_stdout=False,
    )
    task = bar.add_task("", total=total)
    logged_tenths = -1

    def show(done: int, remark: str, under_way: float = 0) -> None:
        nonlocal logged_tenths
        line = f"{done:,}/{total:,} {unit}  {printable(remark)}".rstrip()
        bar.update(task, completed=done + under_way, description=line)
        tenths = min(int(10 * (done + under_way) / total), 10)
        if shown and bar.disable and tenths > logged_tenths:
            logged_tenths = tenths
            print(f"[{'#' * tenths:.<10}] {line}", file=console.file, flush=True)

    # The bar takes the place of the status line, or with `shown` False, nothing does.
    with status_line.stage(unit, shown=False), nullcontext() if bar.disable else bar:
        yield show
