"""One run: what it is asked to do, and what it leaves in run.json."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from spectrum_baselines import Score
from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_env.cell_data import cell_from_data
from spectrum_env.files.stored import check_version
from spectrum_lab.formatting import plain, slug
from spectrum_lab.runs.budget import ENTRY_POINTS

FORMAT_VERSION = 3
RUN_FILE = "run.json"
AGENT_FILE = "agent.npz"
OnPoint = Callable[[CurvePoint], object] | None
SingleOrVectorEnv = gymnasium.Env[Any, Any] | VectorEnv[Any, Any, Any]


@dataclass(frozen=True)
class RunSpec:
    """Everything that decides a run's result, as plain data.

    Attributes:
        agent: the name of one of our agents, or "module:Class".
        settings: the agent's, with the defaults of our own agents written out.
        scenario: the name under which the cell is reported.
        cell: the cell or network, in the form of a TOML file's content.
        env: the environment's other keyword arguments.
        seed: of the agent and of its environment.
        steps: the environment steps that the agent was asked to learn for.
        code: our version, and a digest of the source of a user's agent.
        checkpoints: the most points on the learning curve. Format 1 did not store it.
        budgeted: whether a user's agent is stopped at `steps`. It is stored from format 3.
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

    def make_env(self) -> SingleOrVectorEnv:
        """Build the environment that the run learns in.

        Returns:
            A new environment, which is a vector one if `env` has "num_envs".
        """
        env_spec = gymnasium.spec("SpectrumPricing-v0")
        if self.budgeted:
            env_spec = replace(env_spec, **ENTRY_POINTS)
        cell = cell_from_data(self.cell)
        if "num_envs" in self.env:
            return gymnasium.make_vec(env_spec, cell=cell, **self.env)
        return gymnasium.make(env_spec, cell=cell, **self.env)

    @cached_property
    def folder_name(self) -> str:
        """Readable, and different whenever anything in the spec differs."""
        digest = hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()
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
        stopped: whether the agent was stopped at its budget of steps.
        unsettled: whether its simulated profit was still drifting.

    The last three are stored from format 3.
    """

    spec: RunSpec
    versions: dict[str, str]
    seconds: float
    curve: list[CurvePoint]
    result: Score | None
    interval: tuple[float, float] | None = None
    stopped: bool = False
    unsettled: bool = False

    @property
    def final(self) -> CurvePoint:
        """The last point of the curve: the steps taken, and the final policy's figures."""
        return self.curve[-1]

    @property
    def caveats(self) -> list[str]:
        """What a reader of its score should know, in a few words each."""
        caveats = []
        if self.stopped:
            caveats.append("stopped at its budget")
        if self.spec.budgeted and not self.final.steps:
            caveats.append("took no steps in its environment")
        if self.unsettled:
            caveats.append("its memory had not settled")
        return caveats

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
        }
        return json.dumps(data).encode()


def caveats_of(runs: list[Run]) -> list[str]:
    return list(dict.fromkeys(caveat for run in runs for caveat in run.caveats))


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
        result = _parse_score(data["result"]) if data["result"] else None
        *earlier, final = (CurvePoint(**point) for point in data["curve"])  # refuses an empty one
        interval = data.get("interval")
        return Run(
            spec=RunSpec(**data["spec"]),
            versions=data["versions"],
            seconds=data["seconds"],
            curve=[*earlier, final],
            result=result,
            interval=tuple(interval) if interval else None,
            stopped=data.get("stopped", False),
            unsettled=data.get("unsettled", False),
        )
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(f"{path} is damaged: {error!r}") from None


def _parse_score(stored: dict[str, Any]) -> Score:
    arrays: dict[str, Any] = {
        name: np.array(value) for name, value in stored.items() if isinstance(value, list)
    }
    return Score(**stored | arrays)
