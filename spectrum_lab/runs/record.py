"""One run: what it is asked to do, and what it leaves in run.json.

That file is one JSON object, with its `format_version` and a key for each attribute of `Run`. Its
`spec` has the attributes of `RunSpec`. The report, its CSV files and its figures are all derived
from these files and from comparison.json, so they can be made again.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from spectrum_baselines import Score
from spectrum_baselines.scoring.ceiling_scale import CeilingScale
from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_env.cell_data import cell_from_data
from spectrum_env.envs.task import Task
from spectrum_env.files.stored import check_version
from spectrum_lab.formatting import plain, slug
from spectrum_lab.runs.budgets import MOST_OVERRUN
from spectrum_lab.runs.provenance.sources import Sources

FORMAT_VERSION = 5
RUN_FILE = "run.json"
AGENT_FILE = "agent.npz"
FAR_BELOW_BUDGET = 0.5  # a run that takes less than this share of its steps gets a note
BATCH_ARGUMENTS = ("num_envs", "autoreset_mode")
SingleOrVectorEnv = gymnasium.Env[Any, Any] | VectorEnv[Any, Any, Any]


def make_env(env_id: str, arguments: dict[str, Any]) -> SingleOrVectorEnv:
    """It is a vector environment if the arguments include "num_envs"."""
    make = gymnasium.make_vec if "num_envs" in arguments else gymnasium.make
    return make(env_id, **arguments)


@dataclass(frozen=True)
class RunSpec:
    """Everything that decides a run's result, as plain data.

    Attributes:
        agent: the name of one of our agents, or a user's as "module:name".
        settings: the agent's, with the defaults of our own agents written out.
        scenario: the name under which the cell is reported.
        cell: the cell or network, in the form of a TOML file's content.
        env: the environment's other keyword arguments.
        seed: of the agent and of its environment.
        steps: the environment steps that the agent was asked to learn for.
        code: our version, and a digest of the source of a user's agent.
        checkpoints: the most points on the learning curve. Format 1 did not store it.
        budgeted: whether a user's agent is stopped at `steps`. It is stored from format 3.
        overrun: the steps past `steps` that a function may take. It is stored from format 5.
    """

    agent: str
    settings: dict[str, Any]
    scenario: str
    cell: dict[str, Any]
    env: dict[str, Any]
    seed: int
    steps: int
    code: str
    checkpoints: int | None = None
    budgeted: bool = False
    overrun: int = MOST_OVERRUN

    def make_env(self) -> SingleOrVectorEnv:
        """Build the environment that the run learns in.

        Returns:
            A new environment, which is a vector one if `env` has "num_envs".
        """
        return make_env("SpectrumPricing-v0", {"cell": cell_from_data(self.cell), **self.env})

    def task(self) -> Task:
        """The cell, in the forms that the run was planned with.

        Returns:
            What `make_env().unwrapped.task` would be.
        """
        forms = {key: value for key, value in self.env.items() if key not in BATCH_ARGUMENTS}
        return Task(cell_from_data(self.cell), **forms)

    @cached_property
    def folder_name(self) -> str:
        """Readable, and different whenever anything in the spec differs."""
        fields = asdict(self)
        if self.overrun == MOST_OVERRUN:  # so that runs of earlier formats keep their names
            del fields["overrun"]
        digest = hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()
        return f"{slug(self.scenario)}_{slug(self.agent)}_seed{self.seed}_{digest[:16]}"


@dataclass(frozen=True)
class Run:
    """A finished run of one agent, on one scenario, with one seed.

    Attributes:
        spec: what the run was asked to do.
        versions: of Python and of each package that could affect the result, by name.
        seconds: the wall time that training and scoring took.
        curve: the learning curve. Its last point is the final policy.
        result: the final policy's exact score; None if it has memory, and so was simulated.
        interval: the 95% interval of a simulated score.
        stopped: whether the agent was ended for trying to take too many steps.
        unsettled: whether its simulated profit was still drifting.
        steps_taken: all that a user's agent took, in every environment and process.
        env_changes: the arguments in which the environment that it was scored in differs from the
            spec's, since a user's agent may choose them as it runs.
        notes: anything else that a reader of its score should know, in a few words each.
        sources: digests of the code and the files that it used.
        keeps_limit, limit_charge: of the final policy, as in a `Score` or a simulation's estimate.

    `interval`, `stopped` and `unsettled` are stored from format 3, and those after them from 4.
    """

    spec: RunSpec
    versions: dict[str, str]
    seconds: float
    curve: list[CurvePoint]
    result: Score | None
    interval: tuple[float, float] | None = None
    stopped: bool = False
    unsettled: bool = False
    steps_taken: int | None = None
    env_changes: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    sources: Sources | None = field(default=None, repr=False)
    keeps_limit: bool | None = True
    limit_charge: float = 0.0

    @property
    def final(self) -> CurvePoint:
        """The curve's last point, with the steps taken and the final policy's figures."""
        return self.curve[-1]

    @property
    def net_profit(self) -> float:
        """The final policy's profit, less any charge for breaking a limit on blocking."""
        return self.final.profit - self.limit_charge

    @property
    def steps(self) -> int:
        """The environment steps that it took. The final policy may date from an earlier one."""
        return self.final.steps if self.steps_taken is None else self.steps_taken

    @property
    def env(self) -> dict[str, Any]:
        """The arguments of the environment that it was scored in, but for the cell."""
        return self.spec.env | self.env_changes

    @property
    def caveats(self) -> list[str]:
        """What a reader of its score should know, in a few words each."""
        return caveats_of([self])

    def steps_to(self, score: float) -> int | None:
        """When the greedy policy first reached a score.

        Args:
            score: a share of the optimal profit.

        Returns:
            The environment steps at the first checkpoint with at least that score, or None.
        """
        reached = (p.steps for p in self.curve if p.score is not None and p.score >= score)
        return next(reached, None)

    def steps_to_stay(self, score: float) -> int | None:
        """When the greedy policy reached a score for good.

        Args:
            score: a share of the optimal profit.

        Returns:
            The environment steps at the checkpoint from which the curve never falls below that
            score, or None if it ends below it.
        """
        return first_to_stay([(point.steps, point.score) for point in self.curve], score)

    def to_bytes(self) -> bytes:
        """The run as it is stored.

        Returns:
            The content of run.json.
        """
        result = None if self.result is None else asdict(self.result.compact())
        data = {
            "format_version": FORMAT_VERSION,
            "spec": asdict(self.spec),
            "versions": self.versions,
            "seconds": self.seconds,
            "result": plain(result),
            "curve": plain([point._asdict() for point in self.curve]),
            "interval": plain(self.interval),
            "stopped": self.stopped,
            "unsettled": self.unsettled,
            "steps_taken": self.steps_taken,
            "env_changes": self.env_changes,
            "notes": self.notes,
            "sources": None if self.sources is None else asdict(self.sources),
            "keeps_limit": self.keeps_limit,
            "limit_charge": self.limit_charge,
        }
        return json.dumps(data).encode()


def notes_on_scores(runs: list[Run]) -> list[str]:
    """What every table shows beside the score of these seeds."""
    is_simulated = any(run.result is None for run in runs)
    return ["simulated", *caveats_of(runs)] if is_simulated else caveats_of(runs)


def caveats_of(runs: list[Run]) -> list[str]:
    """What a reader should know of the seeds of one agent on one scenario."""
    caveats = []
    excesses = {max((run.steps_taken or 0) - run.spec.steps, 0) for run in runs}
    if any(excesses):
        bound = "up to " if len(excesses) > 1 else ""
        caveats.append(f"{bound}{max(excesses):,} steps over its budget")
    for verdict, words in ((False, "breaks"), (None, "may break")):
        if count := sum(run.keeps_limit is verdict for run in runs):
            seeds = f" in {count} of {len(runs)} seeds" if len(runs) > 1 else ""
            caveats.append(f"{words} the limit on blocking{seeds}")
    for run in runs:
        if run.stopped:
            where = "for going too far over" if run.steps > run.spec.steps else "at"
            caveats.append(f"stopped {where} its budget")
        if run.spec.budgeted and not run.steps:
            caveats.append("took no steps in its environment")
        if run.unsettled:
            caveats.append("its memory had not settled")
        caveats += run.notes
    taken = [run.steps for run in runs if _fell_short(run)]
    if taken:
        bound = "as few as" if len(set(taken)) > 1 or len(taken) < len(runs) else "only"
        caveats.append(f"took {bound} {min(taken):,} of its {runs[0].spec.steps:,} steps")
    return list(dict.fromkeys(caveats))


def _fell_short(run: Run) -> bool:
    """A run with no step at all has a note of its own."""
    return 0 < (run.steps_taken or 0) < FAR_BELOW_BUDGET * run.spec.steps


def first_to_stay(curve: Sequence[tuple[int, float | None]], goal: float) -> int | None:
    """The step from which a curve of steps and scores never falls below the goal."""
    staying = []
    for steps, score in reversed(curve):
        is_reached = score is not None and score >= goal
        if not is_reached:
            break
        staying.append(steps)
    return min(staying, default=None)


class DamagedFileError(ValueError):
    """A stored file cannot be read, though its format is not a newer one."""


def parse_stored(content: bytes, path: Path, version: int) -> dict[str, Any]:
    try:
        data = json.loads(content)
    except ValueError as error:
        raise DamagedFileError(f"{path} is damaged: {error}") from None
    check_version(path, data, version)
    return data


def read_run(folder: Path) -> Run:
    path = folder / RUN_FILE
    if not path.is_file():
        raise DamagedFileError(f"{folder} is not a run folder: it has no {RUN_FILE}")
    return parse_run(path.read_bytes(), path)


def parse_run(content: bytes, path: Path) -> Run:
    data = parse_stored(content, path, FORMAT_VERSION)
    try:
        spec = RunSpec(**data["spec"])
        result = _parse_score(data["result"], spec) if data["result"] else None
        *earlier, final = (CurvePoint(**point) for point in data["curve"])  # refuses an empty one
        interval = data.get("interval")
        sources = data.get("sources")
        return Run(
            spec=spec,
            versions=data["versions"],
            seconds=data["seconds"],
            curve=[*earlier, final],
            result=result,
            interval=tuple(interval) if interval else None,
            stopped=data.get("stopped", False),
            unsettled=data.get("unsettled", False),
            steps_taken=data.get("steps_taken"),
            env_changes=dict(data.get("env_changes", {})),
            notes=tuple(map(str, data.get("notes", ()))),
            sources=Sources(dict(sources["files"]), dict(sources["packages"])) if sources else None,
            keeps_limit=data.get("keeps_limit", True),
            limit_charge=float(data.get("limit_charge", 0.0)),
        )
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(f"{path} is damaged: {error!r}") from None


def _parse_score(stored: dict[str, Any], spec: RunSpec) -> Score:
    arrays: dict[str, Any] = {
        name: np.array(value) for name, value in stored.items() if isinstance(value, list)
    }
    result = Score(**stored | arrays)
    if result.optimum_is_upper_bound:
        result._set_scale(CeilingScale(cell_from_data(spec.cell), result.price_levels))
    return result
