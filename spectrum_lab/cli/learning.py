"""The commands for one agent: `train`, `score` and `demo`."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spectrum_lab.cli import options
from spectrum_lab.cli.cell_flags import CellFlags, cell_flags, note_unmeasured
from spectrum_lab.cli.options import DEFAULT_SCENARIO
from spectrum_lab.formatting import figure, slug

if TYPE_CHECKING:
    from spectrum_baselines.scoring.ceiling_scale import CeilingScale
    from spectrum_env.envs.task import Task
    from spectrum_lab.progress import ShowProgress
    from spectrum_lab.runs.record import Run

PICTURE = "prices.png"
seed_option = click.option(
    "--seed", type=int, default=0, show_default=True, help="The random seed of the training."
)
out_option = click.option(
    "--out",
    type=options.FOLDER,
    help="The folder to save the run in.  [default: a new folder in runs/]",
)


@options.command()
@click.argument("agent")
@options.scenario
@cell_flags
@options.training
@seed_option
@out_option
@click.option("--overwrite", is_flag=True, help="Replace the run that --out already holds.")
@options.as_json
def train(
    agent: str,
    scenario: str | None,
    flags: CellFlags,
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
    """Train one AGENT, save it, and print its exact score.

    \b
        spectrum-env train bid-price --scenario busy

    AGENT may be module:function for your own training script, module:Class for your own class or
    one from Stable-Baselines3, or one of ours: {agents}.
    """
    from spectrum_env.envs.task import Task

    task = Task(flags.cell(scenario), price_levels, reward=reward, observe_phase=not hide_phase)

    from spectrum_lab.cli.output import scores, terminal
    from spectrum_lab.progress import progress_bar
    from spectrum_lab.reports.presentation import plots_of
    from spectrum_lab.reports.style import literal, picture
    from spectrum_lab.runs import folders, training
    from spectrum_lab.runs.jobs import plan_jobs
    from spectrum_lab.runs.outcome import Failure
    from spectrum_lab.runs.record import RUN_FILE, parse_run

    name = Path(scenario or DEFAULT_SCENARIO).stem
    settings = options.settings_from(assignments)
    if steps is not None and "steps" in settings:
        raise ValueError("give either --steps or --set steps, not both")
    planned = plan_jobs(agent, settings, {name: task}, steps, checkpoints)
    if planned.refusals:
        raise ValueError(planned.refusals[name])
    job = planned.jobs[name].with_seed(seed)
    if options.was_given("price_levels") and job.spec.env["price_levels"] != price_levels:
        raise ValueError(f"{agent} chooses its own prices, so --price-levels would have no effect")
    out = out or folders.next_free(Path("runs", f"{slug(agent)}-{slug(name)}-seed{seed}"))
    folders.check_free(out, overwrite)
    note_unmeasured(task.cell, price_levels)
    workplace = None if job.user is None else folders.workplace_for(out)
    scale = scores.scale_of(replace(task, price_levels=job.spec.env["price_levels"]))
    with progress_bar("steps", job.spec.steps) as show:
        on_progress = partial(_show_progress, show, scale)
        files = training.execute(job, workplace, on_progress=on_progress)
        if isinstance(files, Failure):
            raise click.ClickException(f"{files.cause}; see {workplace}/{folders.LOG_FILE}")
        run = parse_run(files[RUN_FILE], out)
        shown = _as_shown(run, task)
        _show_progress(show, None, max(run.steps, job.spec.steps), shown.final.score)
    if run.result is not None:
        draw_prices, *_ = plots_of({agent: run.result}).figures().values()
        drawn = draw_prices()
        drawn.suptitle(f"{literal(agent)} on {literal(name)}: score {figure(shown.final.score, 4)}")
        files[PICTURE] = picture(drawn)
    folders.write_folder(out, files, overwrite, workplace)

    if as_json:
        terminal.show_json(_run_json(agent, run, task, out))
        return
    _show_run(agent, shown, task)
    if run.caveats:
        terminal.say(f"{agent}: {', '.join(run.caveats)}")
    terminal.say(f"Run: {out}  Picture: {out / PICTURE}" if PICTURE in files else f"Run: {out}")


def _as_shown(run: "Run", task: "Task") -> "Run":
    from spectrum_lab.cli.output import scores
    from spectrum_lab.results.shown import shown_run

    scale = scores.scale_of(_with_prices_of(run, task))
    return shown_run(scale, run) if scale else run


def _show_progress(
    show: "ShowProgress", scale: "CeilingScale | None", steps: int, score: float | None
) -> None:
    if scale and score is not None:
        score = scale.share_of_score(score)
    show(steps, "" if score is None else f"score {figure(score)}")


def _run_json(agent: str, run: "Run", task: "Task", out: Path) -> dict[str, object]:
    from spectrum_lab.cli.output import scores

    fields = {"agent": agent, "seed": run.spec.seed, **run.final._asdict(), "out": str(out)}
    fields["note"] = ", ".join(run.caveats)
    if run.result is not None:
        return scores.exact_json(run.result, task.cell, fields)
    fields["score_interval"] = run.interval
    fields |= {"keeps_limit": run.keeps_limit, "limit_charge": run.limit_charge}
    return scores.simulated_json(fields, run.final.profit, _with_prices_of(run, task))


def _show_run(agent: str, run: "Run", task: "Task") -> None:
    from spectrum_lab.cli.output import scores

    if run.result is not None:
        scores.show_exact(agent, run.result, task.cell)
    else:
        cause = f"{agent} has no exact score"
        scores.show_simulated(cause, run.final.score, run.interval, _with_prices_of(run, task))


def _with_prices_of(run: "Run", task: "Task") -> "Task":
    """An agent may have chosen other prices than the command's."""
    return replace(task, price_levels=run.env["price_levels"])


@options.command()
@click.argument("path", type=options.FOLDER)
@options.scenario
@cell_flags
@click.option(
    "--vecnormalize",
    type=options.FOLDER,
    help="The VecNormalize statistics that were saved with a Stable-Baselines3 model.",
)
@click.option(
    "--stochastic",
    is_flag=True,
    help="Score the policy as it draws its actions at random, instead of its greedy actions.",
)
@options.as_json
def score(
    path: Path,
    scenario: str | None,
    flags: CellFlags,
    vecnormalize: Path | None,
    stochastic: bool,
    as_json: bool,
) -> None:
    """Print the exact score of a saved agent.

    PATH is the folder of a run, an agent.npz file, or the zip of a Stable-Baselines3 model. A run
    is scored in the cell that it trained in. For a file, name the cell with --scenario or the other
    flags. A model with memory has no exact score, so it is simulated.

    A Stable-Baselines3 zip and its statistics run code when they are loaded. Score only files that
    you trust.
    """
    import spectrum_baselines
    from spectrum_baselines.interop import task_of
    from spectrum_lab.cli.output import scores, terminal
    from spectrum_lab.runs.saved_policies import open_policy

    policy, env = open_policy(path, partial(flags.cell, scenario), vecnormalize, stochastic)
    try:
        result = spectrum_baselines.score(policy, env, deterministic=not stochastic)
    except spectrum_baselines.NotExactError as refusal:
        estimate = spectrum_baselines.simulate(policy, env, seed=0, deterministic=not stochastic)
        if as_json:
            terminal.show_json(
                scores.simulated_json(asdict(estimate), estimate.profit, task_of(env))
            )
        else:
            cause = f"{path.name} has no exact score: {refusal.args[0]}"
            scores.show_estimate(cause, estimate, task_of(env))
        return
    cell = task_of(env).cell
    if as_json:
        terminal.show_json(scores.exact_json(result, cell, run_fields={}))
    else:
        scores.show_exact(getattr(policy, "name", path.name), result, cell)


@options.command()
@click.option(
    "--steps",
    type=options.Count(),
    help="How many environment steps to train for.  [default: 3,000,000]",
)
@seed_option
@out_option
@options.as_json
def demo(steps: int | None, seed: int, out: Path | None, as_json: bool) -> None:
    """Train PPO for about 30 seconds, and compare its prices with the optimal ones."""
    context = click.get_current_context()
    defaults = train.make_context("train", ["ppo"], parent=context).params
    given = {"steps": steps, "seed": seed, "out": out, "as_json": as_json}
    context.invoke(train, **defaults | given)
