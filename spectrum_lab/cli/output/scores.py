"""What `train` and `score` say of one policy, beside the baselines."""

from dataclasses import asdict
from typing import NamedTuple

from spectrum_baselines import Score
from spectrum_baselines.baseline_table import Baseline, baselines_of
from spectrum_baselines.scoring.ceiling_scale import CeilingScale
from spectrum_baselines.scoring.exact import share_of
from spectrum_baselines.scoring.simulation import Estimate
from spectrum_baselines.solvers.solving import known_optimum
from spectrum_env.cell import is_hidden
from spectrum_env.envs.task import Task
from spectrum_env.network import Model
from spectrum_lab.cli.output import terminal
from spectrum_lab.formatting import Table, figure, with_note
from spectrum_lab.reports.blocking import PolicyBlocking, blocking_table, needs_blocking_table
from spectrum_lab.reports.presentation import presentation_of
from spectrum_lab.results.leaderboard import CEILING_SCALE
from spectrum_lab.results.shown import baseline_share, shown_baseline


class PolicyLine(NamedTuple):
    name: str
    profit: float
    score: float | None
    note: str
    limit_charge: float = 0.0


def show_exact(name: str, result: Score, cell: Model) -> None:
    presentation = presentation_of(cell)
    kind = "greedy" if result.deterministic else "stochastic"
    baselines = _baselines_beside(result, cell).values()
    terminal.say(presentation.describe(result.price_levels))
    terminal.show(presentation.learned_prices(result))
    if scale := result._scale:
        lines = [PolicyLine(name, result.profit, result.share_of_ceiling, kind)]
        lines += [_shown(scale, line) for line in baselines]
        terminal.say(CEILING_SCALE)
        terminal.show(_ranking(lines, scale.ceiling, "Below the ceiling"))
    else:
        lines = [PolicyLine(name, result.profit, result.score, kind, result.limit_charge)]
        terminal.show(_ranking([*lines, *baselines], result.optimal_profit, "Regret"))
    if needs_blocking_table(cell):
        optimum = known_optimum(cell, result.price_levels)
        policies = {name: PolicyBlocking.of(result), "optimal": PolicyBlocking.of(optimum)}
        terminal.show(blocking_table(cell, policies))
    else:
        terminal.say(f"Primary blocking: {figure(result.primary_blocking, 5)}")
    if not result.keeps_limit:
        charge = figure(result.limit_charge, 4)
        terminal.say(f"{name} breaks the limit, so {charge} is taken off its profit in the score.")


def exact_json(result: Score, cell: Model, run_fields: dict[str, object]) -> dict[str, object]:
    """`run_fields` describe the run that the policy came from, if any."""
    baselines = _baselines_beside(result, cell)
    if result.optimum_is_upper_bound and not is_hidden(cell):
        # Under --hide-phase, programs also read the baselines that see the phase.
        seeing = {
            name: baseline._replace(note="sees the phase")
            for name, baseline in baselines_of(cell, result.price_levels).items()
        }
        baselines = _scored(seeing, result.optimal_profit) | baselines
    return {
        **asdict(result.compact()),
        **run_fields,
        "share_of_ceiling": result.share_of_ceiling,
        "exact": True,
        "baselines": _as_json(baselines, result._scale),
    }


def show_simulated(
    cause: str, score: float | None, interval: tuple[float, float] | None, task: Task
) -> None:
    """`cause` says why the score is not exact. The figures are those that people see."""
    low, high = interval or (None, None)
    terminal.say(f"{cause}.")
    terminal.say(f"Simulated score {figure(score)}, 95% interval {figure(low)} to {figure(high)}.")
    if (scale := scale_of(task)) and (baselines := _hidden_phase_baselines(task)):
        memoryless = figure(scale.share(baselines["memoryless"].profit))
        terminal.say(f"{CEILING_SCALE} The best policy found without memory scores {memoryless}.")


def show_estimate(cause: str, estimate: Estimate, task: Task) -> None:
    if scale := estimate._scale:
        show_simulated(cause, estimate.share_of_ceiling, scale.interval(estimate.interval), task)
    else:
        show_simulated(cause, estimate.score, estimate.score_interval, task)
    if estimate.blocking is not None:
        policy = PolicyBlocking(estimate.blocking, estimate.keeps_limit)
        terminal.show(blocking_table(task.cell, {"simulated": policy}))


def scale_of(task: Task) -> CeilingScale | None:
    return CeilingScale.of(task.cell, task.price_levels, task.hides_phase)


def simulated_json(fields: dict[str, object], profit: float, task: Task) -> dict[str, object]:
    scale = scale_of(task)
    answer = {**fields, "share_of_ceiling": scale.share(profit) if scale else None, "exact": False}
    if baselines := _hidden_phase_baselines(task):
        answer["baselines"] = _as_json(baselines, scale)
    return answer


def _baselines_beside(result: Score, cell: Model) -> dict[str, PolicyLine]:
    baselines = baselines_of(cell, result.price_levels, hides_phase=result.optimum_is_upper_bound)
    return _scored(baselines, result.optimal_profit)


def _hidden_phase_baselines(task: Task) -> dict[str, PolicyLine]:
    """Empty unless the task hides its phase."""
    if not task.hides_phase:
        return {}
    baselines = baselines_of(task.cell, task.price_levels, hides_phase=True)
    return _scored(baselines, baselines["optimal"].profit)


def _scored(baselines: dict[str, Baseline], optimal_profit: float) -> dict[str, PolicyLine]:
    return {
        name: PolicyLine(name, line.profit, share_of(line.profit, optimal_profit), line.note)
        for name, line in baselines.items()
    }


def _shown(scale: CeilingScale, line: PolicyLine) -> PolicyLine:
    score, profit, note = shown_baseline(scale, line.name, line.profit, line.note)
    return PolicyLine(line.name, profit, score, note)


def _as_json(lines: dict[str, PolicyLine], scale: CeilingScale | None) -> dict[str, object]:
    return {
        name: {
            "profit": line.profit,
            "score": line.score,
            "note": line.note,
            "share_of_ceiling": baseline_share(scale, name, line.profit),
        }
        for name, line in lines.items()
    }


def _ranking(lines: list[PolicyLine], best: float, shortfall_heading: str) -> Table:
    """`best` is the profit that scores 1."""
    rows = []
    for line in sorted(lines, key=lambda line: line.limit_charge - line.profit):
        is_unscored = line.score is None and best > 0
        shortfall = None if is_unscored else best - line.profit + line.limit_charge
        figures = [figure(value, 4) for value in (line.score, line.profit, shortfall)]
        rows.append([with_note(line.name, line.note), *figures])
    return Table(["Policy", "Score", "Profit", shortfall_heading], rows)
