"""Each version of the benchmark's suite, and how a request may depart from its own version.

In a `DrawnSuite`, results keep each draw as a scenario of its own, such as "noise-3, draw 0", with
one seed. So the runner, the leaderboard and the CSV files need to know nothing of draws. Only the
summary groups them again, in drawn_summary.py. A released draw must never change, so a new recipe
needs a new family.
"""

from dataclasses import dataclass, field

from spectrum_env.draws.families import DRAWN_TASKS, FAMILIES, by_family
from spectrum_lab.runs.budgets import MOST_OVERRUN, Budget

# These have one price to set and no limit, so any agent for `Discrete` actions can take them.
FAMILIES_IN_MEAN = ("data", "noise", "horizon", "offset", "memory")


@dataclass(frozen=True)
class Suite:
    """One version's fixed choices. A change to any, or to a task's cell, needs a new version.

    Attributes:
        tasks: a sentence about each, by the name of its scenario.
        steps: each run's budget.
    """

    version: int
    tasks: dict[str, str]
    steps: int
    seeds: tuple[int, ...]
    price_levels: int

    @property
    def groups(self) -> dict[str, list[str]]:
        """Each name that a user may ask for, and the tasks that it stands for."""
        return {task: [task] for task in self.tasks}

    def draw(self, seed: int) -> int | None:
        """The draw of each task that the run with this seed gets."""
        return None

    def scenario_name(self, task: str, seed: int) -> str:
        """The name under which results keep the model of that run."""
        return task

    def task_of(self, scenario_name: str) -> str:
        """The inverse of `scenario_name`."""
        return scenario_name

    def budget(self, task: str, steps: int) -> Budget:
        """Of a run on this task, if the request is for so many `steps`."""
        return Budget(steps)


class DrawnSuite(Suite):
    """Each seed has its own model of each task, and the tasks come in families."""

    @property
    def groups(self) -> dict[str, list[str]]:
        return by_family(self.tasks) | super().groups

    def draw(self, seed: int) -> int:
        return seed

    def scenario_name(self, task: str, seed: int) -> str:
        return f"{task}, draw {seed}"

    def task_of(self, scenario_name: str) -> str:
        task, _ = scenario_name.split(", draw ")
        return task

    def budget(self, task: str, steps: int) -> Budget:
        family, value = DRAWN_TASKS[task]
        if family == "data":
            steps = min(steps, int(value))
        return Budget(steps, overrun=min(steps // 10, MOST_OVERRUN))


VERSION_1 = Suite(
    version=1,
    tasks={
        "paper": "The paper's cell: 21 states, and one price to set.",
        "busy": "The paper's cell with more primary calls, so that penalties are frequent.",
        "edge": "The paper's cell with so many primary calls that almost no sale pays.",
        "large": "A cell of 500 channels, in which a call lasts about 1,000 steps.",
        "day-night": "The load changes between three phases, and the agent sees the phase.",
        "hidden-load": "The load changes between three phases, which must be inferred from events.",
        "voice-video": "Two types of call share one resource, and each has its own price.",
        "highway": "Four cells interfere, with 194,481 joint actions.",
        "hexagon": "Seven cells interfere, with 1.8 billion joint actions.",
    },
    steps=3_000_000,
    seeds=(0, 1, 2, 3, 4),
    price_levels=21,
)
VERSION_2 = DrawnSuite(
    version=2,
    tasks={name: FAMILIES[task.family].description for name, task in DRAWN_TASKS.items()},
    steps=1_000_000,
    seeds=(0, 1, 2, 3, 4),
    price_levels=21,
)
SUITES = {suite.version: suite for suite in [VERSION_1, VERSION_2]}
DEFAULT_SUITE = VERSION_1  # the one that `benchmark` runs unless it is told otherwise


@dataclass(frozen=True)
class Request:
    """What a benchmark was asked for, as comparison.json keeps it."""

    version: int
    agents: list[str]
    tasks: list[str]
    seeds: list[int]
    steps: int
    refused: dict[str, dict[str, str]]  # why an agent cannot take a task, by agent and task
    # By label, from format 4. It is kept out of the `repr` that names a default folder, so that a
    # track can be declared afterwards without training again.
    tracks: dict[str, str] = field(default_factory=dict, repr=False)

    @property
    def suite(self) -> Suite:
        return SUITES[self.version]

    def departures(self) -> list[str]:
        """How it differs from the version of the suite that it was made for."""
        standard = self.suite
        departures = []
        if self.tasks != list(standard.tasks):
            departures.append(f"{len(self.tasks)} of {len(standard.tasks)} tasks")
        if self.seeds != list(standard.seeds):
            departures.append(_describe_seeds(self.seeds))
        if self.steps != standard.steps:
            departures.append(f"{self.steps:,} steps")
        return departures


def _describe_seeds(seeds: list[int]) -> str:
    if len(seeds) == 1:
        return f"seed {seeds[0]}"
    if seeds == list(range(seeds[0], seeds[-1] + 1)):
        return f"seeds {seeds[0]} to {seeds[-1]}"
    return f"seeds {', '.join(map(str, seeds))}"
