"""The `run` that a training function is handed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from gymnasium.envs.registration import EnvSpec

from spectrum_baselines.interop import EnvLike, seed_global_streams
from spectrum_env import checks
from spectrum_env.draws.families import LARGEST_DRAW
from spectrum_env.scenarios import SCENARIO_NAMES, is_drawn

OnCheckpoint = Callable[[object, "EnvLike | None"], None]


@dataclass(frozen=True)
class ScriptRun(checks.Checked):
    """All that a training function is told. It can be pickled, and so passed to child processes.

    The commands make one for each run. To call a function directly, as under a debugger, make one
    with `ScriptRun.for_task`. Nothing then counts the steps, and checkpoints are not scored.

    Args:
        env_id: builds the run's task with `gymnasium.make` or `make_vec`, in any of its processes.
            The commands give a string. You may give an environment's `spec`, which keeps its
            arguments.
        seed: from which the script should seed all that is random.
        steps: the budget of environment steps, over all copies and processes.
        settings: what `--set` gave.
        folder: where the script may keep weights and logs.

    Example:
        >>> from spectrum_agents.reference import apo
        >>> policy = apo.train(ScriptRun("SpectrumPricingBox-v0", seed=0, steps=1_000))
        >>> policy.output
        'logits'
    """

    env_id: str | EnvSpec
    seed: int = 0
    steps: int = 100_000
    settings: dict[str, Any] = field(default_factory=dict)
    folder: Path = field(default_factory=Path)
    _on_checkpoint: OnCheckpoint | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._store(
            seed=checks.integer("seed", self.seed, 0),
            steps=checks.integer("steps", self.steps, 1),
            folder=Path(self.folder),
        )
        self.folder.mkdir(parents=True, exist_ok=True)

    @classmethod
    def for_task(
        cls,
        task: str,
        seed: int = 0,
        steps: int = 100_000,
        settings: Mapping[str, Any] | None = None,
        folder: str | PathLike[str] = "debug-run",
    ) -> "ScriptRun":
        """What the benchmark would hand a function on this task.

        Its `env_id` is a string, and builds the same environments, in child processes too. As in a
        real run, the global generators of Python, NumPy and PyTorch are seeded with `seed`.

        The budget is the `steps` that you pass, even on a task of the family data.

        Args:
            task: the name of a task of either suite, or of another built-in scenario.
            seed: the run's seed. On a drawn task, such as "noise-3", it is also the draw.
            steps: its budget of environment steps.
            settings: what `--set` would give.
            folder: where the script may keep weights and logs. It is made if need be.

        Returns:
            The run, to pass to a training function.

        Example:
            >>> import gymnasium
            >>> run = ScriptRun.for_task("voice-video", steps=10_000)
            >>> gymnasium.make(run.env_id).observation_space.shape
            (3,)
        """
        from spectrum_env.scenario_ids import scenario_id

        checks.choice("task", task, SCENARIO_NAMES)
        draw = checks.integer("seed", seed, 0, LARGEST_DRAW) if is_drawn(task) else None
        env_id = scenario_id(task, draw)
        run = cls(env_id, seed, steps, dict(settings or {}), Path(folder).resolve())
        seed_global_streams(run.seed)
        return run

    def checkpoint(self, policy: object, env: "EnvLike | None" = None) -> None:
        """Add a point to the learning curve, at the steps counted so far. No score is returned.

        You may call this after every update. On most tasks, each of the first 1,000 calls adds a
        point. A task with many states is slower to score, so fewer calls count there: the first 149
        on hidden-load, the first 16 on highway, and none on hexagon. After those, a call adds a
        point only if one of the run's regular checkpoints is due. `--checkpoints` sets their
        number.

        If the run is stopped for going over its budget, its last checkpoint is scored. If that call
        added a point with an exact score, the policy is scored as it was then. Otherwise the object
        that you passed is scored as it is at the end, with its latest weights.

        Args:
            policy: a `BatchPolicy`, or anything else that `score` or `simulate` accepts.
            env: the environment to score it in, if the policy needs the script's wrappers.
        """
        if self._on_checkpoint is not None:
            self._on_checkpoint(policy, env)

    def __reduce__(self) -> tuple[Any, ...]:
        on_checkpoint = None if self._on_checkpoint is None else refuse_checkpoint
        shared = (self.env_id, self.seed, self.steps, self.settings, self.folder)
        return ScriptRun, (*shared, on_checkpoint)

    def __deepcopy__(self, memo: object) -> "ScriptRun":
        return self


def refuse_checkpoint(*arguments: object) -> None:
    """What `checkpoint` does in a child process, whose policy the run cannot score."""
    raise RuntimeError("call run.checkpoint in the process that train(run) was called in")
