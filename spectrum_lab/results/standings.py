"""The leaderboard's lines, computed from the model for a baseline, and from runs for an agent."""

import math
from collections.abc import Sequence
from statistics import median_high

import numpy as np

from spectrum_baselines.baseline_table import baselines_of
from spectrum_baselines.scoring.exact import share_of
from spectrum_env.envs.task import Task
from spectrum_env.network import Model
from spectrum_lab.formatting import figure
from spectrum_lab.results.leaderboard import GOAL, Standing, count_missing
from spectrum_lab.results.manifest import Entry
from spectrum_lab.results.statistics import interquartile_mean, mean_curve, seed_interval
from spectrum_lab.runs.record import Run, first_to_stay, notes_on_scores


def baseline_standings(
    scenario: str, cell: Model, price_levels: int | None, observe_phase: bool
) -> list[Standing]:
    """A line for each baseline, starting with the optimum."""
    hides_phase = Task(cell, observe_phase=observe_phase).hides_phase
    baselines = baselines_of(cell, price_levels, hides_phase)
    best = baselines["optimal"].profit
    ceiling = share_of(baselines["ceiling"].profit, best) if "ceiling" in baselines else None
    lines = []
    for name, baseline in baselines.items():
        solution = baseline.solution
        interval = None
        if baseline.interval and best:
            low, high = baseline.interval
            interval = (low / best, high / best)
        lines.append(
            Standing(
                scenario=scenario,
                agent=name,
                is_baseline=True,
                score=share_of(baseline.profit, best),
                profit=baseline.profit,
                note=baseline.note,
                interval=interval,
                ceiling=ceiling,
                blocking=solution._blocking_by_stream.tolist() if solution else None,
            )
        )
    return lines


def agent_standing(
    scenario: str,
    agent: str,
    runs: list[Run],
    price_levels: int | None,
    ceiling: float | None,
    lost: Sequence[Entry] = (),
    on_ceiling: bool = False,
) -> Standing:
    """One line for an agent's finished `runs`, which says so if other seeds were `lost`.

    `price_levels` and `ceiling` are the baselines'. With `on_ceiling`, the runs' scores are already
    shares of a ceiling.
    """
    scores = [run.final.score for run in runs if run.final.score is not None]
    score = float(interquartile_mean(scores)) if scores else None
    steps_to_goal = median_high(run.steps_to(GOAL) or math.inf for run in runs)

    notes = [count_missing(lost, len(runs) + len(lost), "seeds")] if lost else []
    for own_levels in dict.fromkeys(run.env["price_levels"] for run in runs):
        if own_levels != price_levels:
            prices = f"{own_levels or 'all'} prices"
            notes.append(prices if on_ceiling else f"{prices}, against their own optimum")
            ceiling = None  # it holds only for the baselines' prices
    notes += notes_on_scores(runs)
    if ceiling and score is not None:
        # People never see this note, but the released JSON and CSV files have it.
        notes.append(f"{figure(score / ceiling)} of the ceiling")

    profit = float(interquartile_mean([run.final.profit for run in runs]))
    net_profit = float(interquartile_mean([run.net_profit for run in runs]))
    verdicts = {run.keeps_limit for run in runs}
    return Standing(
        scenario=scenario,
        agent=agent,
        is_baseline=False,
        score=score,
        profit=profit,
        note=", ".join(notes),
        interval=seed_interval(scores) if len(scores) > 1 else runs[0].interval,
        scores={run.spec.seed: run.final.score for run in runs},
        steps=max(run.steps for run in runs),
        steps_to_goal=None if steps_to_goal == math.inf else int(steps_to_goal),
        steps_to_stay=first_to_stay(mean_curve([run.curve for run in runs]), GOAL),
        cumulative_regret=_cumulative_regret(runs),
        ceiling=ceiling,
        blocking=_highest_blocking(runs),
        keeps_limit=next(verdict for verdict in (False, None, True) if verdict in verdicts),
        limit_charge=profit - net_profit,
    )


def _highest_blocking(runs: list[Run]) -> list[float] | None:
    by_seed = []
    for run in runs:
        if run.result is None or run.result._blocking_by_stream is None:
            return None
        by_seed.append(run.result._blocking_by_stream)
    return np.max(by_seed, axis=0).tolist()


def _cumulative_regret(runs: list[Run]) -> float | None:
    """None unless it was counted in every run, since 0 would claim that nothing was lost."""
    regrets = []
    for run in runs:
        if run.final.cumulative_regret is None:
            return None
        regrets.append(run.final.cumulative_regret)
    return float(interquartile_mean(regrets))
