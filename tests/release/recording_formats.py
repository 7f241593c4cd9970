"""`python recording_formats.py FOLDER` records the files that the installed code stores.

Beside each results folder lies what `report --json` answered for it. A recorded folder is never
edited: test_stored_formats.py holds all later code to it.
"""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

STORED_FILES = ("comparison.json", "run.json", "agent.npz", "actor.pt")
PLAN_FILES = ("plan.json", "check.json", "*.csv", "cells/*.toml")  # all but pages and pictures
USER_AGENT = '''
class Greedy:
    """Ignores its budget, and cannot take a network."""

    def __init__(self, seed):
        pass

    def learn(self, env, steps):
        if env.action_space.shape:
            raise NotImplementedError("one price only")
        while True:
            if env.step(13)[3]:
                env.reset()

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return 16, None
'''
USER_SCRIPT = '''
import gymnasium
import numpy as np

from spectrum_baselines import BatchPolicy


def rule(limit):
    return BatchPolicy(lambda seen: np.where(20 * seen[:, 0] < limit - 0.5, 26, 40))


def train(run):
    """Goes over its budget, in a form of its own, and leaves a setting unread."""
    envs = gymnasium.make_vec(run.env_id, 100, price_levels=41)
    envs.reset(seed=run.seed)
    run.checkpoint(rule(8))
    for _ in range(run.steps // 100 + 1):
        envs.step(np.full(100, 13))
    return rule(run.settings["limit"] + run.seed)
'''
CELL_FILES = {
    "network.toml": """format_version = 1
capacities = [8, 6]

[[calls]]
name = "voice"
uses = [1, 0]
primary_rate = 2
demand = { kind = "linear", max_price = 10, slope = 0.4 }

[[calls]]
name = "video"
uses = [2, 1]
primary_rate = 0.5
penalty = 150
service_rate = 0.5
demand = { kind = "table", prices = [0, 20, 60], rates = [2, 1, 0] }
""",
    "hidden-load.toml": """format_version = 1
channels = 4
penalty = 30
hidden = true
switch_rates = [[0, 0.2], [0.4, 0]]

[[phases]]
primary_rate = 0.5

[[phases]]
primary_rate = 3
""",
    "limit.toml": """format_version = 1
channels = 8
primary_rate = 2
penalty = 0
max_blocking = 0.02
""",
}
LOAD = "time,calls\n08:00,120\n09:00,130\n"
PLAN = (
    "plan --load calls.csv --channels 13 --call-length 3min --max-blocking 0.02 "
    "--max-price 2 --slope 20"
)
QUICK = "--steps 20000 --checkpoints 4 --workers 1"
COMMANDS = {
    "network": f"compare bid-price actor-critic ppo --scenario network.toml --seeds 1 {QUICK}",
    "hidden-load": f"compare phase-filter bid-price rvi-q --scenario hidden-load.toml --seeds 1 "
    f"{QUICK}",
    "benchmark": "benchmark bid-price rvi-q mine=greedy:Greedy --task paper --task voice-video "
    f"--task hidden-load --seeds 2 {QUICK}",
    "limit": f"compare bid-price --scenario limit.toml --seeds 1 {QUICK}",
    "script": "benchmark mine=script:train --track general --set limit=14 --set unread=1 "
    f"--task paper --seeds 2 {QUICK}",
    "apo": f"benchmark apo --set hidden=4 --task paper --seeds 2 {QUICK}",
    "rvi-sac": f"compare rvi-sac --set hidden=4 --seeds 1 {QUICK}",
    "joined": "report script apo",
}


def answer(line, folder):
    command = [sys.executable, "-m", "spectrum_lab", *shlex.split(line), "--json"]
    return json.loads(subprocess.check_output(command, cwd=folder))


def keep(paths, scratch, folder):
    for path in paths:
        kept = folder / path.relative_to(scratch)
        kept.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, kept)


def record(folder, scratch):
    folder.mkdir(parents=True)
    (scratch / "greedy.py").write_text(USER_AGENT)
    (scratch / "script.py").write_text(USER_SCRIPT)
    for name, text in (CELL_FILES | {"calls.csv": LOAD}).items():
        (scratch / name).write_text(text)
        (folder / name).write_text(text)
    for name, line in COMMANDS.items():
        answer(f"{line} --out {name}", scratch)
        for stored in STORED_FILES:
            keep((scratch / name).rglob(stored), scratch, folder)
        reported = answer(f"report {name}", scratch)
        (folder / f"{name}-report.json").write_text(json.dumps(reported) + "\n")

    answer(f"{PLAN} --out plan", scratch)
    answer(f"{PLAN} --out plan --check plan/prices.csv", scratch)
    for pattern in PLAN_FILES:
        keep((scratch / "plan").glob(pattern), scratch, folder)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        record(Path(sys.argv[1]), Path(scratch))
