"""Each version of the benchmark's suite, and how a request may depart from its own version."""

from dataclasses import dataclass, field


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
SUITES = {suite.version: suite for suite in [VERSION_1]}
DEFAULT_SUITE = VERSION_1  # the one that `benchmark` runs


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

    def departures(self) -> list[str]:
        """How it differs from the version of the suite that it was made for."""
        standard = SUITES[self.version]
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
