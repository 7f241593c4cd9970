"""The `run` that a user's training function is handed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spectrum_baselines.unwrapping.inspection import EnvLike

OnCheckpoint = Callable[[object, "EnvLike | None"], None]


class Settings(dict[str, Any]):
    """A dict that knows which of its keys nobody has asked for, since those can have no effect."""

    def __init__(self, *given: Any, **named: Any) -> None:
        super().__init__(*given, **named)
        self.unread = list(super().keys())

    def _read(self, key: object) -> None:
        if key in self.unread:
            self.unread.remove(key)

    def __getitem__(self, key: str) -> Any:
        self._read(key)
        return super().__getitem__(key)

    def __contains__(self, key: object) -> bool:
        self._read(key)
        return super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        self._read(key)
        return super().get(key, default)

    def pop(self, key: str, *default: Any) -> Any:
        self._read(key)
        return super().pop(key, *default)

    def setdefault(self, key: str, default: Any = None) -> Any:
        self._read(key)
        return super().setdefault(key, default)

    def __iter__(self) -> Iterator[str]:
        """With this overridden, `**`, `|`, `copy` and `update` all go through `__getitem__`."""
        self.unread.clear()
        return super().__iter__()

    def items(self) -> Any:
        self.unread.clear()
        return super().items()

    def values(self) -> Any:
        self.unread.clear()
        return super().values()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (list(self.items()),)


@dataclass(frozen=True)
class ScriptRun:
    """All that a training function is told. It can be pickled, and so passed to child processes.

    Attributes:
        env_id: builds the run's task with `gymnasium.make` or `make_vec`, in any of its processes.
        seed: from which the script should seed all that is random.
        steps: the budget of environment steps, over all copies and processes.
        settings: what `--set` gave.
        folder: where the script may keep weights and logs.
    """

    env_id: str
    seed: int
    steps: int
    settings: dict[str, Any]
    folder: Path
    _on_checkpoint: OnCheckpoint | None = field(default=None, repr=False, compare=False)

    def checkpoint(self, policy: object, env: "EnvLike | None" = None) -> None:
        """Add a point to the learning curve, at the steps counted so far. No score is returned.

        Args:
            policy: a `BatchPolicy`, or anything else that `score` or `simulate` accepts.
            env: the environment to score it in, if the policy needs the script's wrappers.
        """
        if self._on_checkpoint is None:
            raise in_wrong_process()
        self._on_checkpoint(policy, env)

    def __reduce__(self) -> tuple[Any, ...]:
        return ScriptRun, (self.env_id, self.seed, self.steps, self.settings, self.folder)

    def __deepcopy__(self, memo: object) -> "ScriptRun":
        return self


def in_wrong_process() -> RuntimeError:
    return RuntimeError("call run.checkpoint in the process that train(run) was called in")
