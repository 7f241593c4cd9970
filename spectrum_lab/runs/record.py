"""One run: what it is asked to do, and what it leaves in run.json."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from spectrum_baselines import Score
from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_env.cell_data import cell_from_data
from spectrum_env.files.stored import check_version
from spectrum_lab.formatting import plain, slug
from spectrum_lab.runs.budget import ENTRY_POINTS

FORMAT_VERSION = 3
RUN_FILE, AGENT_FILE = "run.json", "agent.npz"
OnPoint = Callable[[CurvePoint], object] | None


@dataclass(frozen=True)
class RunSpec:
    """Everything that decides a run's result, as plain data."""

    agent: str
    settings: dict[str, Any]
    scenario: str
    cell: dict[str, Any]
    env: dict[str, Any]
    seed: int
    steps: int
    code: str  # our version, and a digest of the source of a user's agent
    checkpoints: int | None = None  # not stored in format 1
    budgeted: bool = False  # a user's agent is stopped at `steps`; from format 3

    def make_env(self) -> Any:
        make: Any = gymnasium.make_vec if "num_envs" in self.env else gymnasium.make
        spec = gymnasium.spec("SpectrumPricing-v0")
        spec = replace(spec, **ENTRY_POINTS) if self.budgeted else spec
        return make(spec, cell=cell_from_data(self.cell), **self.env)

    @cached_property
    def folder_name(self) -> str:
        """Readable, and different whenever anything in the spec differs."""
        digest = hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()
        return f"{slug(self.scenario)}_{slug(self.agent)}_seed{self.seed}_{digest[:16]}"


@dataclass(frozen=True)
class Run:
    """A finished run. `result` is None for a policy with memory, whose profit was simulated."""

    spec: RunSpec
    versions: dict[str, str]
    seconds: float
    curve: list[CurvePoint]  # its last point is the final policy
    result: Score | None
    interval: tuple[float, float] | None = None  # of a simulated score; from format 3
    stopped: bool = False  # whether the agent was stopped at its budget; likewise
    unsettled: bool = False  # whether its simulated profit was still drifting; likewise

    @property
    def final(self) -> CurvePoint:
        return self.curve[-1]

    @property
    def caveats(self) -> list[str]:
        """What a reader of its score should know."""
        found = {
            "stopped at its budget": self.stopped,
            "took no steps in its environment": self.spec.budgeted and not self.final.steps,
            "its memory had not settled": self.unsettled,
        }
        return [text for text, holds in found.items() if holds]

    def steps_to(self, score: float) -> int | None:
        """The first checkpoint at which the greedy policy had this score."""
        reached = (p.steps for p in self.curve if p.score is not None and p.score >= score)
        return next(reached, None)

    def steps_to_stay(self, score: float) -> int | None:
        return first_to_stay([(point.steps, point.score) for point in self.curve], score)

    def to_bytes(self) -> bytes:
        data = {
            "format_version": FORMAT_VERSION,
            "spec": asdict(self.spec),
            "versions": self.versions,
            "seconds": self.seconds,
            "result": plain(self.result and asdict(self.result.compact())),
            "curve": plain([point._asdict() for point in self.curve]),
            "interval": plain(self.interval),
            "stopped": self.stopped,
            "unsettled": self.unsettled,
        }
        return json.dumps(data).encode()


def caveats_of(runs: list[Run]) -> list[str]:
    return list(dict.fromkeys(caveat for run in runs for caveat in run.caveats))


def first_to_stay(curve: list[tuple[int, float | None]], goal: float) -> int | None:
    """The step from which a curve of steps and scores never falls below the goal."""
    staying = takewhile(lambda point: point[1] is not None and point[1] >= goal, reversed(curve))
    return min((steps for steps, _ in staying), default=None)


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
        stored = data["result"] or {}
        arrays = {name: np.array(v) for name, v in stored.items() if isinstance(v, list)}
        result = Score(**stored | arrays) if stored else None
        *earlier, final = (CurvePoint(**point) for point in data["curve"])
        facts = (
            RunSpec(**data["spec"]),
            data["versions"],
            data["seconds"],
            [*earlier, final],
            result,
        )
        interval = data.get("interval")
        return Run(
            *facts,
            interval and tuple(interval),
            *(data.get(name, False) for name in ("stopped", "unsettled")),
        )
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(f"{path} is damaged: {error!r}") from None
