"""What a supervisor and the run's process tell each other, through files in a scratch folder."""

import math
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spectrum_env.files.stored import write_whole
from spectrum_lab.runs.outcome import Failure, Outcome
from spectrum_lab.runs.record import RunSpec

ORDER_FILE = "order.pickle"
AGENT_FILE = "agent.pickle"  # apart, since it may be large and children seldom need it
ANSWER_FILE = "answer.pickle"
GRACE_STEPS = 60_000  # past its budget, in which a function may finish its last rollout


@dataclass(frozen=True)
class Order:
    """One run for a fresh process to do.

    Attributes:
        settings: as they were given, whereas the spec's have been through JSON.
        default_env: the environment's arguments, for an agent that asks for nothing.
        is_function: False if the agent is a class.
        folder: the run's own, for the log and for whatever the agent saves.
        scratch: for the files that its processes share.
        optima: where `sharing_optima` keeps them.
        start: when the run began, in seconds since the epoch.
    """

    spec: RunSpec
    settings: dict[str, Any]
    default_env: dict[str, Any]
    is_function: bool
    folder: Path
    scratch: Path
    optima: Path
    start: float

    @property
    def step_limit(self) -> float:
        if not self.spec.budgeted:
            return math.inf
        return self.spec.steps + (GRACE_STEPS if self.is_function else 0)

    def write(self) -> None:
        (self.scratch / ORDER_FILE).write_bytes(pickle.dumps(self))

    @classmethod
    def read(cls, scratch: Path) -> "Order":
        return pickle.loads((scratch / ORDER_FILE).read_bytes())

    def write_answer(self, answer: Outcome | Failure) -> None:
        write_whole(self.scratch / ANSWER_FILE, pickle.dumps(answer))

    def read_answer(self) -> Outcome | Failure | None:
        """None if the process died before it gave one."""
        path = self.scratch / ANSWER_FILE
        return pickle.loads(path.read_bytes()) if path.exists() else None
