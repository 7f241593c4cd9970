"""The commands for one agent: `train`, `score` and `demo`."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spectrum_lab.cli import options, tables
from spectrum_lab.cli.solving import note_unmeasured
from spectrum_lab.formatting import figure, slug, to_json, with_note

if TYPE_CHECKING:
    from spectrum_baselines import Score
    from spectrum_baselines.baseline_table import Baseline
    from spectrum_env.envs.task import Task
    from spectrum_env.network import Model

PICTURE = "prices.png"
seed_option = click.option("--seed", type=int, default=0, show_default=True, help="The run's seed.")
out_option = click.option(
    "--out", type=options.FOLDER, help="The run's folder.  [default: a new one in runs/]"
)


@options.command()
@click.argument("agent")
@options.scenario
@options.cell_flags
@options.training
@seed_option
@out_option
@click.option("--overwrite", is_flag=True, help="Replace the run that --out already holds.")
@options.as_json
def train(
    agent: str,
    scenario: str | None,
    flags: options.CellFlags,
    steps: int | None,
    assignments: tuple[str, ...],
    price_levels: int | None,
    checkpoints: int | None,
    reward: str,
    hide_phase: bool,
    seed: int,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Train AGENT, save the run, and score it exactly.

    AGENT is ppo, a2c, dqn, sac, differential-q, rvi-q, posterior-sampling, bid-price,
    actor-critic, phase-filter, or module:Class, for your own or for one of SB3's.
    """
    from spectrum_env.envs.task import Task

    task = Task(flags.cell(scenario), price_levels, reward=reward, observe_phase=not hide_phase)

    from spectrum_lab.experiments.progress import progress_bar
    from spectrum_lab.reports.panel_layouts import policy_figures
    from spectrum_lab.reports.style import literal, picture
    from spectrum_lab.runs import folders, training
    from spectrum_lab.runs.record import RUN_FILE, parse_run

    name = Path(scenario or "paper").stem
    settings = options.settings_from(assignments)
    if steps is not None and "steps" in settings:
        raise ValueError("give either --steps or --set steps, not both")
    job = training.plan(agent, settings, name, task, steps, checkpoints).with_seed(seed)
    if options.was_given("price_levels") and job.spec.env["price_levels"] != price_levels:
        raise ValueError(f"{agent} chooses its own prices, so --price-levels would have no effect")
    out = out or folders.next_free(Path("runs", f"{slug(agent)}-{slug(name)}-seed{seed}"))
    folders.check_free(out, overwrite)
    note_unmeasured(task.cell, price_levels)
    with progress_bar("steps", job.spec.steps) as show:
        files = training.execute(
            job, lambda point: show(point.steps, f"score {figure(point.score)}")
        )
        run = parse_run(files[RUN_FILE], out)
        show(max(run.final.steps, job.spec.steps), f"score {figure(run.final.score)}")
    if run.result is not None:
        results = {agent: run.result}
        drawn = next(iter(policy_figures(results).values()))(results)
        drawn.suptitle(f"{literal(agent)} on {literal(name)}: score {figure(run.final.score, 4)}")
        files[PICTURE] = picture(drawn)
    folders.write_folder(out, files, overwrite)

    facts = {"agent": agent, "seed": seed, **run.final._asdict(), "out": str(out)}
    if run.result is not None:
        _answer(agent, run.result, task.cell, as_json, facts)
    else:
        facts["score_interval"] = run.interval
        levels = job.spec.env["price_levels"]
        _answer_simulated(f"{agent} has memory", replace(task, price_levels=levels), as_json, facts)
    if not as_json:
        tables.say(f"Run: {out}  Picture: {out / PICTURE}" if PICTURE in files else f"Run: {out}")


@options.command()
@click.argument("path", type=options.FOLDER)
@options.scenario
@options.cell_flags
@click.option("--vecnormalize", type=options.FOLDER, help="The statistics saved beside an SB3 zip.")
@click.option("--stochastic", is_flag=True, help="Score the policy's distribution of actions.")
@options.as_json
def score(
    path: Path,
    scenario: str | None,
    flags: options.CellFlags,
    vecnormalize: Path | None,
    stochastic: bool,
    as_json: bool,
) -> None:
    """Score a run folder, an agent file or a Stable-Baselines3 zip exactly.

    A run knows its cell; the flags name or change it. An SB3 zip and its statistics run code when
    they are loaded, so score only ones you trust. A model with memory is simulated instead.
    """
    import spectrum_baselines
    from spectrum_baselines.unwrapping.inspection import task_of
    from spectrum_lab.runs.saved_policies import open_policy

    policy, env = open_policy(path, partial(flags.cell, scenario), vecnormalize, stochastic)
    try:
        result = spectrum_baselines.score(policy, env, deterministic=not stochastic)
    except spectrum_baselines.NotExactError as refusal:
        estimate = spectrum_baselines.simulate(policy, env, seed=0, deterministic=not stochastic)
        cause = f"{path.name} has no exact score: {refusal.args[0]}"
        _answer_simulated(cause, task_of(env), as_json, asdict(estimate))
    else:
        _answer(getattr(policy, "name", path.name), result, task_of(env).cell, as_json, {})


@options.command()
@click.option("--steps", type=options.Count(), help="Environment steps.  [default: 3,000,000]")
@seed_option
@out_option
@options.as_json
def demo(steps: int | None, seed: int, out: Path | None, as_json: bool) -> None:
    """Train PPO on the paper's cell, and compare it with the optimum."""
    context = click.get_current_context()
    defaults = train.make_context("train", ["ppo"], parent=context).params
    context.invoke(
        train, **defaults | {"steps": steps, "seed": seed, "out": out, "as_json": as_json}
    )


def _as_data(baselines: dict[str, "Baseline"], best: float) -> dict[str, dict[str, Any]]:
    from spectrum_baselines.scoring.exact import share_of

    return {
        name: {"profit": line.profit, "score": share_of(line.profit, best), "note": line.note}
        for name, line in baselines.items()
    }


def _answer_simulated(cause: str, task: "Task", as_json: bool, facts: dict[str, Any]) -> None:
    from spectrum_baselines.baseline_table import baselines_of

    baselines = {}
    if task.hides_phase:
        lines = baselines_of(task.cell, task.price_levels, hides_phase=True)
        baselines = _as_data(lines, lines["optimal"].profit)
    if as_json:
        click.echo(
            to_json(facts | {"exact": False} | ({"baselines": baselines} if baselines else {}))
        )
        return
    low, high = map(figure, facts["score_interval"] or (None, None))
    tables.say(f"{cause}.")
    tables.say(f"Simulated score {figure(facts['score'])}, 95% interval {low} to {high}.")
    if baselines:
        ceiling, blind = (figure(baselines[name]["score"]) for name in ("ceiling", "memoryless"))
        tables.say(f"The ceiling is {ceiling}, and the best found without memory is {blind}.")


def _answer(
    name: str, result: "Score", cell: "Model", as_json: bool, facts: dict[str, Any]
) -> None:
    from spectrum_baselines.baseline_table import baselines_of
    from spectrum_env.cell import is_hidden
    from spectrum_lab.results.leaderboard import describe_cell

    levels, hides_phase = result.price_levels, result.optimum_is_upper_bound
    baselines = _as_data(baselines_of(cell, levels, hides_phase), result.optimal_profit)
    if as_json:
        if hides_phase and not is_hidden(cell):  # programs read these keys under --hide-phase
            seeing = {
                k: v._replace(note="sees the phase") for k, v in baselines_of(cell, levels).items()
            }
            baselines = _as_data(seeing, result.optimal_profit) | baselines
        click.echo(
            to_json(asdict(result.compact()) | facts | {"exact": True, "baselines": baselines})
        )
        return
    tables.say(describe_cell(cell, result.price_levels))
    posted = "Price" if result.deterministic else "Mean price"
    if summary := result.summary:
        tables.show_prices_by_load(
            {"learned": summary["prices"], "optimal": summary["optimal_prices"]}
        )
    else:
        tables.show_prices(
            {posted: result.prices, "Optimal": result.optimal_prices}, cell.max_price
        )
    kind = "deterministic" if result.deterministic else "stochastic"
    lines: list[Any] = [(f"{name} ({kind})", result.score, result.profit)]
    for key, line in baselines.items():
        lines.append((with_note(key, line["note"]), line["score"], line["profit"]))
    tables.show(
        ["Policy", "Score", "Profit", "Regret"],
        (
            [label, figure(share, 4), figure(profit, 4), figure(result.optimal_profit - profit, 4)]
            for label, share, profit in sorted(lines, key=lambda line: -line[2])
        ),
    )
