"""How long imports and the command line take, in new processes."""

import compileall
import os
import subprocess
import sys
import tempfile
import time

from timing import Row, duration, race, within

import spectrum_env

IMPORTS = """
from time import perf_counter
start = perf_counter()
import gymnasium
middle = perf_counter()
import spectrum_env
print(perf_counter() - middle, middle - start)
"""


def command(*arguments, **variables):
    line = [sys.executable, "-m", "spectrum_lab", *arguments]
    subprocess.run(line, check=True, capture_output=True, env=os.environ | variables)


def rows():
    compileall.compile_dir(spectrum_env.__path__[0], quiet=1)  # as pip has done for Gymnasium
    runs = [subprocess.check_output([sys.executable, "-c", IMPORTS]).split() for _ in range(15)]
    ours, gymnasium = (min(map(float, times)) for times in zip(*runs, strict=True))
    yield within(
        "`import spectrum_env`, after Gymnasium", "`import gymnasium`", ours, gymnasium, 0.2
    )

    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        command("solve", NUMBA_CACHE_DIR=cache)
        cold = time.perf_counter() - start
        warm, only_help = race(
            lambda: command("solve", NUMBA_CACHE_DIR=cache), lambda: command("--help"), rounds=5
        )
    yield Row("`spectrum-env solve`, cold: it compiles", "", duration(cold), "", "")
    yield Row("`spectrum-env solve`, warm", "", duration(warm), "", "")
    yield Row("`spectrum-env --help`", "", duration(only_help), "", "")
