"""What `train` and `score` say of one policy, beside the baselines."""

from dataclasses import asdict
from typing import NamedTuple

from spectrum_baselines import Score
from spectrum_baselines.baseline_table import Baseline, baselines_of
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


class PolicyLine(NamedTuple):
    name: str
    profit: float
    score: float | None
    note: str
    limit_charge: float = 0.0


def show_exact(name: str, result: Score, cell: Model) -> None:
    presentation = presentation_of(cell)
    kind = "greedy" if result.deterministic else "stochastic"
    lines = [PolicyLine(name, result.profit, result.score, kind, result.limit_charge)]
    lines += _baselines_beside(result, cell).values()
    terminal.say(presentation.describe(result.price_levels))
    terminal.show(presentation.learned_prices(result))
    terminal.show(_ranking(lines, result.optimal_profit))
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
        "exact": True,
        "baselines": _as_json(baselines),
    }


def show_simulated(
    cause: str, score: float | None, interval: tuple[float, float] | None, task: Task
) -> None:
    """`cause` says why the score is not exact."""
    baselines = _hidden_phase_baselines(task)
    low, high = interval or (None, None)
    terminal.say(f"{cause}.")
    terminal.say(f"Simulated score {figure(score)}, 95% interval {figure(low)} to {figure(high)}.")
    if baselines:
        ceiling = figure(baselines["ceiling"].score)
        memoryless = figure(baselines["memoryless"].score)
        terminal.say(
            f"The ceiling is {ceiling}, and the best policy found without memory scores "
            f"{memoryless}."
        )


def show_simulated_blocking(estimate: Estimate, cell: Model) -> None:
    if estimate.blocking is not None:
        policy = PolicyBlocking(estimate.blocking, estimate.keeps_limit)
        terminal.show(blocking_table(cell, {"simulated": policy}))


def simulated_json(fields: dict[str, object], task: Task) -> dict[str, object]:
    answer = {**fields, "exact": False}
    if baselines := _hidden_phase_baselines(task):
        answer["baselines"] = _as_json(baselines)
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


def _as_json(lines: dict[str, PolicyLine]) -> dict[str, object]:
    return {
        name: {"profit": line.profit, "score": line.score, "note": line.note}
        for name, line in lines.items()
    }


def _ranking(lines: list[PolicyLine], optimal_profit: float) -> Table:
    rows = [
        [
            with_note(line.name, line.note),
            figure(line.score, 4),
            figure(line.profit, 4),
            figure(optimal_profit - line.profit + line.limit_charge, 4),
        ]
        for line in sorted(lines, key=lambda line: line.limit_charge - line.profit)
    ]
    return Table(["Policy", "Score", "Profit", "Regret"], rows)
