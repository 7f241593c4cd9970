"""The agents, settings and seeds that a user asks for, checked and given one form."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from spectrum_agents.agent import MAX_SEED
from spectrum_env import checks
from spectrum_lab.results.manifest import Entry
from spectrum_lab.results.tracks import TRACKS, track_of_ours
from spectrum_lab.runs.jobs import Job, Planned
from spectrum_lab.runs.users.loading import UserAgent, name_of

MAX_RUNS = 100_000
Agent = str | UserAgent
Agents = Agent | Iterable[Agent] | Mapping[str, Agent]
Settings = Mapping[str, Mapping[str, Any]]


class RequestedAgent(NamedTuple):
    """An agent's name, function or class, and the settings that are to differ from its defaults."""

    agent: Agent
    settings: Mapping[str, Any]


class LabelledJob(NamedTuple):
    """A job, and the label of its agent. Two labels of one named agent may share a job."""

    label: str
    job: Job

    def entry(self) -> Entry:
        spec = self.job.spec
        return Entry(
            agent=self.label, scenario=spec.scenario, seed=spec.seed, folder=spec.folder_name
        )


def labelled_jobs(
    planned: Mapping[str, Planned], seeds_by_scenario: Mapping[str, list[int]]
) -> list[LabelledJob]:
    """By scenario, then by agent, then by seed. `planned` is by label."""
    jobs = []
    for scenario, seeds in seeds_by_scenario.items():
        for label, (by_scenario, _) in planned.items():
            if scenario in by_scenario:
                jobs += [LabelledJob(label, by_scenario[scenario].with_seed(s)) for s in seeds]
    return jobs


def _labelled(agents: Agents) -> dict[str, Agent]:
    if isinstance(agents, Mapping):
        if len(set(map(str, agents))) < len(agents):
            raise ValueError("two agents have labels that look the same when printed; change one")
        return {str(label): agent for label, agent in agents.items()}
    given = [agents] if isinstance(agents, str) or callable(agents) else agents
    labelled: dict[str, Agent] = {}
    for agent in checks.listed("agents", given):
        label = name_of(agent) if callable(agent) else str(agent)
        if labelled.setdefault(label, agent) != agent:
            raise ValueError(f"two agents are named {label!r}; give them labels in a mapping")
    return labelled


def with_settings(agents: Agents, settings: Settings | None) -> dict[str, RequestedAgent]:
    """Each agent and its own settings, by label."""
    labelled = _labelled(agents)
    settings = settings or {}
    for label in settings:
        checks.choice("agent label in settings", label, labelled)
    return {
        label: RequestedAgent(agent, settings.get(label, {})) for label, agent in labelled.items()
    }


def tracks_by_label(
    requested: dict[str, RequestedAgent], declared: str | Mapping[str, str] | None
) -> dict[str, str]:
    """The track of each of our agents, and of each user's agent for which one is declared."""
    ours = {}
    for label, (agent, settings) in requested.items():
        if track := track_of_ours(agent, settings):
            ours[label] = track
    if declared is None:
        return ours
    if not isinstance(declared, Mapping):
        users_labels = [label for label in requested if label not in ours]
        declared = dict.fromkeys(users_labels or requested, declared)
    for label, track in declared.items():
        checks.choice("agent label in track", label, requested)
        checks.choice("track", track, TRACKS)
        if ours.get(label, track) != track:
            raise ValueError(
                f"{label} is one of our agents, and with these settings it is in the "
                f"{ours[label]} track; a track is declared only for an agent of your own"
            )
    return ours | dict(declared)


def listed_seeds(seeds: int | Iterable[int], runs_each: int) -> list[int]:
    """From a count of seeds, or the seeds themselves. Each seed is run `runs_each` times."""
    if not isinstance(seeds, Iterable):
        seeds = range(checks.integer("seeds", seeds, 1, MAX_RUNS))
    listed = list(dict.fromkeys(seeds))
    checks.integer("agents × scenarios × seeds", runs_each * len(listed), 1, MAX_RUNS)
    return [checks.integer("seed", seed, 0, MAX_SEED) for seed in listed]
