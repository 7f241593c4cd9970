"""Run our own agents on the suite, keep the results in the package, and redraw the docs from them.

    ./run publish [FOLDER]           everything; runs are kept in FOLDER, so it can be resumed
    ./run publish FOLDER LABEL...    only these agents or ablations; the others keep their results
    ./run publish FOLDER hardness    only the measures of what makes each task of version 1 hard
    ./run publish FOLDER dials       only the measures of what each dial of version 2 moves
    ./run publish --docs             only the tables and the pictures

A label on version 2 of the suite starts with v2-, as in v2-apo.
"""

import json
import shlex
import subprocess
import sys
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import dials
import hardness
from doc_tables import PPO_DISCOUNT, with_tables

from spectrum_agents.registry import AGENTS, SCRIPTS
from spectrum_env import checks, scenario
from spectrum_lab import Comparison, load_comparison
from spectrum_lab.reports.family_plot import families_figure
from spectrum_lab.reports.style import picture
from spectrum_lab.results import curves, summarising
from spectrum_lab.results.suite import DEFAULT_SUITE, VERSION_2
from spectrum_lab.results.summary import Row

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "spectrum_lab" / "results"
RECURRENT = (
    "--set observation=thermometer --set n_envs=256 --set n_steps=32 --set batch_size=4096 "
    "--set n_epochs=3 --set learning_rate=0.003 --set gamma=0.99 --set gae_lambda=0.4 "
    "--set vf_coef=0.001 --set ent_coef=0.015 "
    """--set 'policy_kwargs={"lstm_hidden_size":32,"net_arch":[32]}'"""
)
DISCOUNTS = (PPO_DISCOUNT, 0.999, 0.9999)
ON_VERSION_2 = ("blind", "bid-price", "event-model", "apo", "rvi-sac", "pqn", "ppo", "dqn")
# From blind.py. The agent's own settings are the best on version 2.
BEST_RAMP_ON_VERSION_1 = "--set first_price=0.35 --set slope=0.69 --set cutoff=0.73"
UNPOOLED_TASKS = "--task paper --task edge --task large --task voice-video"
SALE_CREDIT = "--set sale_credit=true"
RELU = """--set 'policy_kwargs={"activation_fn":"torch.nn.ReLU"}'"""


class Variant(NamedTuple):
    """A form of `ppo` that is run at each of DISCOUNTS."""

    tasks: tuple[str, ...]
    settings: tuple[str, ...] = ()


PPO_VARIANTS = {
    "ppo": Variant(("edge", "large")),
    "sales": Variant(("edge", "large"), (SALE_CREDIT,)),
    "relu": Variant(("large",), (RELU,)),
    "relu-sales": Variant(("large",), (RELU, SALE_CREDIT)),
}


def variant_label(name: str, discount: float) -> str:
    return name if discount == PPO_DISCOUNT else f"{name}-{discount}"


def variant_commands() -> dict[str, tuple[str, str]]:
    commands = {}
    for (name, variant), discount in product(PPO_VARIANTS.items(), DISCOUNTS):
        label = variant_label(name, discount)
        tasks = [f"--task {task}" for task in variant.tasks]
        arguments = [f"{label}=ppo", *tasks, f"--set gamma={discount}", *variant.settings]
        commands[label] = ("ablations", " ".join(arguments))
    del commands["ppo"]  # which is among the agents
    return commands


# By label, the part of the file that an entry goes in, and the arguments of its command.
COMMANDS = {name: ("agents", name) for name in SCRIPTS | AGENTS} | {
    "blind": ("agents", f"blind {BEST_RAMP_ON_VERSION_1}"),
    **{f"v2-{name}": ("agents", f"{name} --suite 2") for name in ON_VERSION_2},
    "RecurrentPPO": (
        "agents",
        f"RecurrentPPO=sb3_contrib:RecurrentPPO --task hidden-load --track general {RECURRENT}",
    ),
    "discounted": (
        "ablations",
        "discounted=actor-critic --task large --task highway --set least_squares=false",
    ),
    "every-step": (
        "ablations",
        "every-step=actor-critic --task large --task highway --set sale_credit=false",
    ),
    "unscaled": (
        "ablations",
        "unscaled=apo --task paper --task edge --task large --set scale_by_state=false",
    ),
    "unpooled": ("ablations", f"unpooled=event-model {UNPOOLED_TASKS} --set pooling=false"),
    **variant_commands(),
}


def stored(row: Row) -> dict[str, Any]:
    kept = ("status", "scores", "note")
    return {name: {key: getattr(task, key) for key in kept} for name, task in row.tasks.items()}


def measure(label: str, folder: Path) -> None:
    """Run one entry's command, and put its results in the package."""
    _, arguments = COMMANDS[label]
    line = ["benchmark", *shlex.split(arguments), "--out", str(folder), "--no-report"]
    subprocess.run([sys.executable, "-m", "spectrum_lab", *line], check=True)
    record(label, load_comparison(folder))


def record(label: str, comparison: Comparison) -> None:
    part, arguments = COMMANDS[label]
    data = summarising.published(comparison.suite.version)
    data["baseline"] |= stored(comparison.suite.baseline)
    if "hidden-load" in comparison.cells:
        data["ceiling"] = comparison.baseline_scores("hidden-load")["ceiling"]
    (row,) = comparison.suite.agents
    runs = [run for each in comparison.runs.values() for run in each.get(row.agent, ())]
    (versions,) = {json.dumps(run.versions) for run in runs}  # all the same
    data[part][row.agent] = {
        "command": f"spectrum-env benchmark {arguments}",
        "track": row.track,
        "versions": json.loads(versions),
        "tasks": stored(row),
    }
    save(data)
    if part == "agents" and comparison.suite.version == 1:
        record_curves(row, comparison)


def record_curves(row: Row, comparison: Comparison) -> None:
    own = {
        name: curves.StoredCurves.of(comparison.curves(name)[row.agent])
        for name, task in row.tasks.items()
        if task.scores
    }
    agents = {
        agent: {task: each._asdict() for task, each in tasks.items()}
        for agent, tasks in (curves.stored_curves() | {row.agent: own}).items()
    }
    data = {"format_version": curves.CURVES_FORMAT, "agents": agents}
    text = json.dumps(data, separators=(",", ":")).replace("},", "},\n")  # a line for each task
    (RESULTS / curves.CURVES_FILE).write_text(text + "\n")
    curves.stored_curves.cache_clear()


def record_hardness() -> None:
    measured = {task: hardness.measure(scenario(task))._asdict() for task in DEFAULT_SUITE.tasks}
    save(summarising.published() | {"hardness": measured})


def record_dials() -> None:
    measured = {task: dials.measure(task) for task in VERSION_2.tasks}
    save(summarising.published(2) | {"dials": measured})


def save(data: dict[str, Any]) -> None:
    path = RESULTS / summarising.PUBLISHED_FILES[data["suite"]]
    path.write_text(json.dumps(data, indent=1) + "\n")
    summarising.published.cache_clear()


def redraw() -> None:
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        page.write_text(with_tables(page.read_text("utf-8")), "utf-8")
    figure = families_figure(summarising.published_summary(2))
    (ROOT / "docs" / "images" / "families.png").write_bytes(picture(figure))


if __name__ == "__main__":
    given = sys.argv[1:]
    if given != ["--docs"]:
        folder = Path(given[0] if given else "runs/suite")
        measures = {"hardness": record_hardness, "dials": record_dials}
        allowed = [*measures, *COMMANDS]
        labels = [checks.choice("label", label, allowed) for label in given[1:] or allowed]
        for label in labels:
            if label in measures:
                measures[label]()
            else:
                measure(label, folder / label)
    redraw()
