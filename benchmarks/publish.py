"""Run our own agents on the suite, keep the results in the package, and redraw the docs from them.

publish.py [FOLDER]            runs are kept in FOLDER, so it can be resumed
publish.py FOLDER LABEL...     only these agents or ablations; the others keep their results
publish.py FOLDER hardness     only the measures of what makes each task hard; `dials` for version 2
publish.py --docs              only the tables and the pictures

A label on version 2 of the suite starts with v2-, as in v2-apo.
"""

import json
import re
import shlex
import subprocess
import sys
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import dials
import hardness

from spectrum_agents.registry import AGENTS, SCRIPTS
from spectrum_baselines import score, solve_discounted
from spectrum_env import checks, scenario
from spectrum_env.draws.families import FAMILIES, by_family
from spectrum_env.envs.task import Task
from spectrum_lab import Comparison, load_comparison
from spectrum_lab.formatting import Table, to_markdown
from spectrum_lab.reports.family_plot import families_figure
from spectrum_lab.reports.style import picture
from spectrum_lab.reports.suite_plot import suite_figure
from spectrum_lab.reports.suite_tables import as_markdown
from spectrum_lab.results import curves, summarising
from spectrum_lab.results.hardness import HEADINGS, hardness_of
from spectrum_lab.results.suite import DEFAULT_SUITE, VERSION_2
from spectrum_lab.results.summary import Row, Summary, TaskScore
from spectrum_lab.results.tracks import TRACKS

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "spectrum_lab" / "results"
RECURRENT = (
    "--set observation=thermometer --set n_envs=256 --set n_steps=32 --set batch_size=4096 "
    "--set n_epochs=3 --set learning_rate=0.003 --set gamma=0.99 --set gae_lambda=0.4 "
    "--set vf_coef=0.001 --set ent_coef=0.015 "
    """--set 'policy_kwargs={"lstm_hidden_size":32,"net_arch":[32]}'"""
)
DISCOUNTS = (0.995, 0.999, 0.9999)  # the first is ppo's own
ON_VERSION_2 = ("blind", "bid-price", "event-model", "apo", "rvi-sac", "pqn", "ppo", "dqn")
# From blind.py. The agent's own settings are the best on version 2.
BEST_RAMP_ON_VERSION_1 = "--set first_price=0.35 --set slope=0.69 --set cutoff=0.73"
UNPOOLED_TASKS = "--task paper --task edge --task large --task voice-video"
SALE_CREDIT = "--set sale_credit=true"
RELU = """--set 'policy_kwargs={"activation_fn":"torch.nn.ReLU"}'"""


class Variant(NamedTuple):
    """A form of `ppo` that is run at each of DISCOUNTS."""

    description: str
    tasks: tuple[str, ...]
    settings: tuple[str, ...] = ()


PPO_VARIANTS = {
    "ppo": Variant("`ppo`", ("edge", "large")),
    "sales": Variant("with sale credit", ("edge", "large"), (SALE_CREDIT,)),
    "relu": Variant("with ReLU", ("large",), (RELU,)),
    "relu-sales": Variant("with ReLU and sale credit", ("large",), (RELU, SALE_CREDIT)),
}


TASKS_IN_BRIEF = {
    "paper": "the basic cell",
    "busy": "more subscribers",
    "edge": "few sales pay",
    "large": "500 channels",
    "day-night": "changing traffic",
    "hidden-load": "hidden traffic",
    "voice-video": "2 kinds of call",
    "highway": "4 cells",
    "hexagon": "7 cells",
}


def variant_label(name: str, discount: float) -> str:
    return name if discount == DISCOUNTS[0] else f"{name}-{discount}"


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
ON_HIDDEN_LOAD = (
    "phase-filter",
    "bid-price",
    "event-model",
    "a2c",
    "ppo",
    "RecurrentPPO",
    "apo",
    "rvi-sac",
    "pqn",
)
CRITIC_ABLATIONS = {
    "actor-critic": "with both ideas",
    "discounted": "`least_squares=false`: discounted TD(0) on the same features",
    "every-step": "`sale_credit=false`: the actor learns from every step",
}
POOLING_ABLATIONS = {"event-model": "as published", "unpooled": "`pooling=false`"}
APO_ABLATIONS = {"apo": "as published here", "unscaled": "`scale_by_state=false`"}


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


def published_score(agent: str, task: str) -> TaskScore:
    entries = summarising.published()["agents"] | summarising.published()["ablations"]
    return TaskScore(**entries[agent]["tasks"][task])


def with_winner(row: Row, task: str) -> str:
    return f"{row.tasks[task].text(with_interval=False)} ({row._marked(row.agent)})"


def ladder_table(summary: Summary) -> Table:
    rows = []
    for task in DEFAULT_SUITE.tasks:
        states = Task(scenario(task)).simulator.count_states()
        simple = summary.baseline.tasks[task]
        general, informed = (summary._best_rivals(track, task) for track in TRACKS)
        rows.append(
            [
                f"`{task}`",
                TASKS_IN_BRIEF[task],
                f"{states:,}",
                f"{simple.text()} ({simple.note})",
                *(with_winner(row, task) for row in (general[-1], general[0], informed[0])),
            ]
        )
    agents = ["Best general model-free learner", "Best general agent", "Best informed agent"]
    return Table(["Task", "What it is", "States", "Best simple baseline", *agents], rows)


def hardness_table() -> Table:
    rows = [[f"`{task}`", *hardness_of(task).texts()] for task in DEFAULT_SUITE.tasks]
    return Table(["Task", *HEADINGS], rows)


def families_table() -> Table:
    rows = []
    for name, family in FAMILIES.items():
        values = [f"{value:,g}" for value in family.values]
        rows.append([f"`{name}`", family.description, family.dial, " · ".join(values)])
    return Table(["Family", "What it tests", "The dial", "Levels 1 to 4"], rows)


def dials_table() -> Table:
    measured = summarising.published(2)["dials"]
    rows = []
    for family, tasks in by_family(VERSION_2.tasks).items():
        description, _, text = dials.MEASURES[family]
        rows.append([f"`{family}`", description, *(text(measured[task]) for task in tasks)])
    return Table(["Family", "Measure", *(f"Level {level}" for level in range(1, 5))], rows)


def ablations_table(descriptions: dict[str, str]) -> Table:
    """The agent itself comes first, and the tasks are those that its last ablation was run on."""
    agent, *_, last = descriptions
    tasks = list(summarising.published()["ablations"][last]["tasks"])
    rows = [
        [description, *(published_score(label, task).text() for task in tasks)]
        for label, description in descriptions.items()
    ]
    return Table([f"`{agent}`", *(f"`{task}`" for task in tasks)], rows)


def discounts_table() -> Table:
    rows = []
    for task in PPO_VARIANTS["ppo"].tasks:
        cell = scenario(task)
        optima = (
            solve_discounted(cell, discount, DEFAULT_SUITE.price_levels) for discount in DISCOUNTS
        )
        exact = [f"{score(optimum, cell).score:.3f}" for optimum in optima]
        rows.append([f"`{task}`", "the discounted optimum", *exact])
        for name, variant in PPO_VARIANTS.items():
            if task in variant.tasks:
                labels = [variant_label(name, discount) for discount in DISCOUNTS]
                scores = [published_score(label, task).text() for label in labels]
                rows.append(["", variant.description, *scores])
    return Table(["Task", "Policy", *(f"γ = {discount}" for discount in DISCOUNTS)], rows)


def memory_table() -> Table:
    ceiling = summarising.published()["ceiling"]
    rows = []
    for agent in ON_HIDDEN_LOAD:
        of_ceiling = published_score(agent, "hidden-load")
        rows.append([agent, f"{of_ceiling.score * ceiling:.3f}", of_ceiling.text()])
    return Table(["Agent", "Score", "Share of the ceiling"], rows)


def with_tables(text: str) -> str:
    """A page of the docs, with the current table at each place that is marked for one."""
    summary = summarising.published_summary()
    tables = {
        "families": to_markdown(families_table()),
        "dials": to_markdown(dials_table()),
        "headline": as_markdown(summarising.published_summary(2), with_intervals=False),
        "drawn": as_markdown(summarising.published_summary(2)),
        "ladder": to_markdown(ladder_table(summary)),
        "hardness": to_markdown(hardness_table()),
        "results": as_markdown(summary),
        "ablations": to_markdown(ablations_table(CRITIC_ABLATIONS)),
        "pooling": to_markdown(ablations_table(POOLING_ABLATIONS)),
        "scaling": to_markdown(ablations_table(APO_ABLATIONS)),
        "discounts": to_markdown(discounts_table()),
        "memory": to_markdown(memory_table()),
    }

    def filled(found: re.Match[str]) -> str:
        return found["start"] + tables[found["name"]] + found["end"]

    marked = r"(?P<start><!-- published: (?P<name>\w+) -->\n).*?(?P<end><!-- end -->)"
    return re.sub(marked, filled, text, flags=re.DOTALL)


def redraw() -> None:
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        page.write_text(with_tables(page.read_text("utf-8")), "utf-8")
    figure = suite_figure(summarising.published_summary())
    (ROOT / "docs" / "images" / "ladder.png").write_bytes(picture(figure))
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
