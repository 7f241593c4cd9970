"""Check that the demo, the examples and the docs' recipes learn when they train in full.

The tests run them only briefly, and cannot install rejax.
Exits with status 1 if a target is missed.
"""

import json
import shlex
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parent.parent
DEMO_TARGET = 0.95
BEATS_STATIC = 0.7  # the best static price scores 0.61 on the paper's cell
RL_ZOO_STEPS = 600_000
REJAX_RUN = ("--steps", "3000000")
WITHOUT_A_SCORE = ("critic_and_gae", "offline_evaluation")  # the tests run these in full
TRAINING_EXAMPLES = [
    path for path in sorted((ROOT / "examples").glob("*.py")) if path.stem not in WITHOUT_A_SCORE
]


def python(folder, *arguments):
    """Runs Python in the folder, and returns what it printed."""
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{shlex.join(arguments)} failed:\n{done.stderr}")
    return done.stdout


def score_from(folder, *command):
    return json.loads(python(folder, "-m", "spectrum_lab", *command, "--json"))["score"]


def demo(folder):
    python(folder, "-m", "spectrum_lab", "demo", "--out", "demo")
    return score_from(folder, "score", "demo")


def example(name, folder):
    return float(python(folder, f"examples/{name}").split()[-1])


def documented_arguments(start):
    """The arguments of the one command in docs/frameworks.md that starts with these words."""
    lines = (ROOT / "docs" / "frameworks.md").read_text("utf-8").splitlines()
    (command,) = (line for line in lines if line.startswith(start))
    return shlex.split(command)[1:]


def rl_zoo(folder):
    python(folder, *documented_arguments("python -m rl_zoo3.train"), "-n", str(RL_ZOO_STEPS))
    return score_from(folder, *documented_arguments("spectrum-env score logs/"))


def rejax(folder):
    script = "examples/recipes/with_rejax.py:train"
    python(folder, "-m", "spectrum_lab", "train", script, *REJAX_RUN, "--out", "rejax")
    return score_from(folder, "score", "rejax")


def main():
    checks = [("demo", demo, DEMO_TARGET), ("RL Zoo", rl_zoo, BEATS_STATIC), ("rejax", rejax, 0)]
    for path in TRAINING_EXAMPLES:
        checks.append((path.name, partial(example, path.name), BEATS_STATIC))

    print("| Run | Score | Target |\n|---|---|---|")
    all_met = True
    with TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", Path(folder, "examples"))
        for name, train_and_score, target in checks:
            score = train_and_score(folder)
            met = score > target
            mark = "" if met else " **missed**"
            print(f"| {name} | {score:.3f} | {target}{mark} |", flush=True)
            all_met &= met
    return all_met


if __name__ == "__main__":
    sys.exit(not main())
