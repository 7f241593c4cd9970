"""What the benchmark costs beyond training, and how the time to join results grows.

The rows for a script that does nothing count the CPU time of all the command's processes. The eight
tasks are those of version 1 without `hexagon`. A *bare process* imports the package, makes a batch
and takes one step, on one thread.

Both rows for eight tasks include writing the report. A first benchmark also has to solve the
baselines, which later ones read from the cache. A script that does nothing has no learning curves
to draw, so one that takes a few steps costs about a third more.

The row for joining times `join_results` on two folders, each of which holds half of the runs.
"""

import ctypes
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, suppress
from dataclasses import replace
from pathlib import Path

from timing import within

from spectrum_lab import compare, join_results
from spectrum_lab.results.manifest import Manifest
from spectrum_lab.results.suite import DEFAULT_SUITE
from spectrum_lab.runs.processes.keeper import PR_SET_CHILD_SUBREAPER
from spectrum_lab.runs.processes.launching import ONE_THREAD

BARE = """
import gymnasium, spectrum_env
envs = gymnasium.make_vec("SpectrumPricing-v0", 4)
envs.reset(seed=0)
envs.step(envs.action_space.sample())
"""
IDLE_SCRIPT = """
import gymnasium, numpy as np
from spectrum_baselines import BatchPolicy

def train(run):
    shape = gymnasium.make(run.env_id).action_space.shape
    return BatchPolicy(lambda seen: np.full((len(seen), *shape), 17))
"""
BENCHMARK = ["-m", "spectrum_lab", "benchmark", "idle:train", "--fresh"]
EIGHT_TASKS = [f"--task={task}" for task in DEFAULT_SUITE.tasks if task != "hexagon"]
ROUNDS = 3


def cpu_seconds(*arguments, **variables):
    """Of a Python process and all its descendants."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    line = [sys.executable, *arguments]
    subprocess.run(line, check=True, capture_output=True, env=os.environ | variables)
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:  # orphans, which would not count otherwise
            pass
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def overhead_rows():
    Path("idle.py").write_text(IDLE_SCRIPT)
    whole = [*BENCHMARK, *EIGHT_TASKS, "--seeds=2"]
    single = [*BENCHMARK, "--task=paper", "--seeds=1", "--no-report"]
    cache = {"SPECTRUM_CACHE_DIR": str(Path("cache").resolve())}
    cpu_seconds(*whole, "--out=compiling", SPECTRUM_CACHE_DIR=str(Path("unused").resolve()))
    first = cpu_seconds(*whole, "--out=first", **cache)
    bare, wholes, singles = [], [], []
    for number in range(ROUNDS):
        bare += [cpu_seconds("-c", BARE, **ONE_THREAD) for _ in range(3)]
        wholes.append(cpu_seconds(*whole, f"--out=whole-{number}", **cache))
        singles += [cpu_seconds(*single, f"--out=single-{number}-{i}", **cache) for i in range(3)]

    work = "a script that does nothing, on 8 tasks with 2 seeds"
    yield within(work, "16 bare processes", min(wholes), 16 * min(bare), 2.5)
    work = "the same, with no baselines in the cache"
    yield within(work, "16 bare processes", first, 16 * min(bare), None)
    yield within("one such run, with `--no-report`", "a bare process", min(singles), min(bare), 4)


def many_runs(folder, seeds):
    """Copies of one real run, under other seeds."""
    compare("rvi-q", seeds=1, steps=100, checkpoints=2, out="one", report=False, progress=False)
    manifest = Manifest.read(Path("one"))
    (entry,) = manifest.entries
    run = json.loads(Path("one", "runs", entry.folder, "run.json").read_text())
    manifest.entries = [replace(entry, seed=seed, folder=f"seed{seed}_") for seed in seeds]
    for each in manifest.entries:
        run["spec"]["seed"] = each.seed
        Path(folder, "runs", each.folder).mkdir(parents=True)
        Path(folder, "runs", each.folder, "run.json").write_text(json.dumps(run))
    manifest.write(Path(folder))
    return folder


def seconds_to_join(count):
    halves = [many_runs(f"{count}-{half}", range(half, count, 2)) for half in (0, 1)]
    times = []
    for number in range(ROUNDS):
        start = time.perf_counter()
        join_results(halves, f"{count}-joined-{number}")
        times.append(time.perf_counter() - start)
    return min(times)


def rows():
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        yield from overhead_rows()
        few, many = seconds_to_join(500), seconds_to_join(5000)
    yield within("joining 5,000 runs", "joining 500", many, few, 13)
