"""Run our own agents on the suite, keep the results in the package, and redraw the docs from them.

publish.py [FOLDER]    runs are kept in FOLDER, so it can be resumed
publish.py --docs      only the tables and the picture
"""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

from spectrum_env import scenario
from spectrum_env.envs.task import Task
from spectrum_lab import load_comparison
from spectrum_lab.reports.style import picture
from spectrum_lab.reports.suite_plot import suite_figure
from spectrum_lab.reports.suite_tables import as_markdown
from spectrum_lab.results import suite, summarising
from spectrum_lab.results.summary import TaskScore

ROOT = Path(__file__).parents[1]
RECURRENT = (
    "--set observation=thermometer --set n_envs=256 --set n_steps=32 --set batch_size=4096 "
    "--set n_epochs=3 --set learning_rate=0.003 --set gamma=0.99 --set gae_lambda=0.4 "
    "--set vf_coef=0.001 --set ent_coef=0.015 "
    """--set 'policy_kwargs={"lstm_hidden_size":32,"net_arch":[32]}'"""
)
# The arguments of each command, by the part of the file that it fills.
COMMANDS = {
    "agents": [
        "bid-price actor-critic ppo a2c dqn differential-q rvi-q posterior-sampling phase-filter",
        f"RecurrentPPO=sb3_contrib:RecurrentPPO --task hidden-load {RECURRENT}",
    ],
    "ablations": [
        "discounted=actor-critic every-step=actor-critic --task large --task highway "
        "--set discounted.least_squares=false --set every-step.sale_credit=false"
    ],
}
ON_HIDDEN_LOAD = "phase-filter", "RecurrentPPO", "ppo", "differential-q"
ABLATIONS = {
    "actor-critic": "with both ideas",
    "discounted": "`least_squares=false`: discounted TD(0) on the same features",
    "every-step": "`sale_credit=false`: every step is credited",
}


def stored(row):
    kept = ("status", "scores", "note")
    return {name: {key: getattr(task, key) for key in kept} for name, task in row.tasks.items()}


def measure(folder):
    data = {"format_version": summarising.PUBLISHED_FORMAT, "suite": suite.VERSION, "baseline": {}}
    for part, commands in COMMANDS.items():
        data[part] = {}
        for arguments in commands:
            line = ["benchmark", *shlex.split(arguments), "--out", folder]
            subprocess.run([sys.executable, "-m", "spectrum_lab", *line], check=True)
            comparison = load_comparison(folder)
            data["baseline"] |= stored(comparison.suite.baseline)
            if "hidden-load" in comparison.cells:
                data["ceiling"] = comparison.baseline_scores("hidden-load")["ceiling"]
            for row in comparison.suite.agents:
                runs = [run for each in comparison.runs.values() for run in each.get(row.agent, ())]
                (versions,) = {json.dumps(run.versions) for run in runs}
                data[part][row.agent] = {
                    "command": f"spectrum-env benchmark {arguments}",
                    "versions": json.loads(versions),
                    "tasks": stored(row),
                }
    path = ROOT / "spectrum_lab" / "results" / summarising.PUBLISHED_FILE
    path.write_text(json.dumps(data, indent=1) + "\n")
    summarising.published.cache_clear()


def markdown(*rows):
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def published_score(agent, task):
    entries = summarising.published()["agents"] | summarising.published()["ablations"]
    return TaskScore(**entries[agent]["tasks"][task])


def tables():
    """By the name that marks each one's place in the docs."""
    summary = summarising.published_summary()
    ladder = (
        [
            f"`{task}`",
            tested,
            f"{Task(scenario(task)).simulator.count_states():,}",
            f"{summary.baseline.tasks[task].text()} {summary.baseline.tasks[task].note}",
            summary.best_published(task),
        ]
        for task, (tested, _) in suite.TASKS.items()
    )
    hard = "large", "highway"
    ablations = (
        [text, *(published_score(a, t).text() for t in hard)] for a, text in ABLATIONS.items()
    )
    ceiling = summarising.published()["ceiling"]
    hidden = {agent: published_score(agent, "hidden-load") for agent in ON_HIDDEN_LOAD}
    memory = ([a, f"{task.score * ceiling:.3f}", task.text()] for a, task in hidden.items())
    return {
        "ladder": markdown(
            ["Task", "Tests", "States", "Best simple baseline", "Our best learner"], *ladder
        ),
        "results": as_markdown(summary),
        "ablations": markdown(["`actor-critic`", *(f"`{task}`" for task in hard)], *ablations),
        "memory": markdown(["Learner", "Score", "Share of the ceiling"], *memory),
    }


def with_tables(text):
    made = tables()
    marked = r"(<!-- published: (\w+) -->\n).*?(<!-- end -->)"
    return re.sub(marked, lambda found: found[1] + made[found[2]] + found[3], text, flags=re.S)


def redraw():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        page.write_text(with_tables(page.read_text("utf-8")), "utf-8")
    figure = suite_figure(summarising.published_summary())
    (ROOT / "docs" / "images" / "ladder.png").write_bytes(picture(figure))


if __name__ == "__main__":
    if sys.argv[1:] != ["--docs"]:
        measure(sys.argv[1] if sys.argv[1:] else "runs/suite")
    redraw()
