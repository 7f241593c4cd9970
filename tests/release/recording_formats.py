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

STORED_FILES = ("comparison.json", "run.json", "agent.npz")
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
}
QUICK = "--steps 20000 --checkpoints 4 --workers 1"
COMMANDS = {
    "network": f"compare bid-price actor-critic ppo --scenario network.toml --seeds 1 {QUICK}",
    "hidden-load": f"compare phase-filter rvi-q --scenario hidden-load.toml --seeds 1 {QUICK}",
    "benchmark": "benchmark bid-price rvi-q mine=greedy:Greedy --task paper --task voice-video "
    f"--task hidden-load --seeds 2 {QUICK}",
}


def answer(line, folder):
    command = [sys.executable, "-m", "spectrum_lab", *shlex.split(line), "--json"]
    return json.loads(subprocess.check_output(command, cwd=folder))


def record(folder, scratch):
    folder.mkdir(parents=True)
    (scratch / "greedy.py").write_text(USER_AGENT)
    for name, text in CELL_FILES.items():
        (scratch / name).write_text(text)
        (folder / name).write_text(text)
    for name, line in COMMANDS.items():
        answer(f"{line} --out {name}", scratch)
        for path in (scratch / name).rglob("*"):
            if path.name in STORED_FILES:
                kept = folder / path.relative_to(scratch)
                kept.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(path, kept)
        reported = answer(f"report {name}", scratch)
        (folder / f"{name}-report.json").write_text(json.dumps(reported) + "\n")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        record(Path(sys.argv[1]), Path(scratch))
