"""How a run ends: with its final policy scored, or with the cause of its failure."""

import traceback
from typing import Any, NamedTuple

from spectrum_baselines import LearningCurve, NotExactError, Score, score, simulate
from spectrum_baselines.errors import ChangingAnswersError
from spectrum_baselines.interop import EnvLike
from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_baselines.scoring.simulation import Estimate

RunFiles = dict[str, bytes]  # by name


class Outcome(NamedTuple):
    """What training and scoring found. `Run` explains each field."""

    curve: list[CurvePoint]
    result: Score | None
    interval: tuple[float, float] | None = None
    unsettled: bool = False
    stopped: bool = False
    steps_taken: int | None = None
    env_changes: dict[str, Any] | None = None
    notes: tuple[str, ...] = ()
    keeps_limit: bool | None = True
    limit_charge: float = 0.0


class Failure(NamedTuple):
    """`cause` is one line. `files` are those of the run's folder, if it lay on another machine."""

    cause: str
    trace: str = ""
    files: RunFiles | None = None

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        return cls(one_line(error), "".join(traceback.format_exception(error)))


def one_line(error: BaseException) -> str:
    text = "; ".join([str(error), *getattr(error, "__notes__", ())])
    return " ".join(f"{type(error).__name__}: {text}".split())


def final_outcome(
    policy: object, env: EnvLike, curve: LearningCurve, steps: int, seed: int
) -> Outcome:
    """The final policy is probed in full. If it has memory, it is simulated."""
    try:
        result = score(policy, env)
    except ChangingAnswersError:
        raise
    except NotExactError:
        estimate = simulate(policy, env, seed=seed)
        points = _ending_in(estimate, steps, curve._lost, curve.stretches)
        return Outcome(
            curve=points,
            result=None,
            interval=estimate.score_interval,
            unsettled=not estimate.settled,
            keeps_limit=estimate.keeps_limit,
            limit_charge=estimate.limit_charge,
        )
    return exact_outcome(result, curve, steps)


def exact_outcome(result: Score, curve: LearningCurve, steps: int) -> Outcome:
    return Outcome(
        curve=_ending_in(result, steps, curve._lost, curve._best_points),
        result=result.compact(),
        keeps_limit=result.keeps_limit,
        limit_charge=result.limit_charge,
    )


def _ending_in(
    final: Score | Estimate, steps: int, lost: float | None, points: list[CurvePoint]
) -> list[CurvePoint]:
    """Of several points at one step, the last is kept."""
    assert final.optimal_profit is not None  # a model with a curve has been solved
    regret = final.optimal_profit - final.profit + final.limit_charge
    last = CurvePoint(steps, final.score, final.profit, regret, lost)
    earlier = {point.steps: point for point in points if point.steps < steps}
    return [*earlier.values(), last]
