"""What `benchmark`, `compare` and `report` say of many runs."""

from dataclasses import asdict

from spectrum_env.draws.families import FAMILIES
from spectrum_lab.cli.output import terminal
from spectrum_lab.formatting import NO_VALUE, Table
from spectrum_lab.reports.presentation import presentation_of
from spectrum_lab.reports.report_files import PAGE
from spectrum_lab.results import leaderboard, pairs
from spectrum_lab.results.comparison import Comparison, reuse_notice
from spectrum_lab.results.drawn_summary import DrawnRow, DrawnSummary
from spectrum_lab.results.suite import FAMILIES_IN_MEAN
from spectrum_lab.results.summary import Row, Summary
from spectrum_lab.results.tracks import TRACKS

UNDECLARED = "no track declared; add --track general or --track informed"
OTHER_DRAWS = "The last two columns are for the draws 0 to 4, and not for the draws that you ran."
ADD_BLIND = "To see the blind rule's score on your draws, add the agent blind to the command."


def comparison_json(comparison: Comparison) -> dict[str, object]:
    lines = []
    for standing in comparison.leaderboard:
        line = asdict(standing)
        if comparison.swept_field:
            _, value = comparison.swept[standing.scenario]
            line[comparison.swept_field] = value
        lines.append(line)
    answer: dict[str, object] = {
        "leaderboard": lines,
        "missing": [asdict(entry) for entry in comparison.missing],
        "pairs": [asdict(pair) for pair in comparison.pairs],
        "published_pairs": [asdict(pair) for pair in comparison.published_pairs],
        "report": _report_of(comparison),
        "reused": comparison.reused,
    }
    if comparison.suite is not None:
        answer["suite"] = asdict(comparison.suite)
        answer["mean_score"] = comparison.mean_score
    return answer


def show_comparison(comparison: Comparison) -> None:
    if comparison.suite is None:
        for scenario in comparison.cells:
            _show_standings(comparison, scenario)
    else:
        _show_summary(comparison.suite)
    if comparison._shown_pairs:
        terminal.show(pairs.as_table(comparison._shown_pairs), justify="left")
    for entry in comparison.missing:
        terminal.say(leaderboard.describe_missing(entry))
    if comparison.reused:
        terminal.say(f"{reuse_notice(comparison.reused)}.")
    report = _report_of(comparison)
    terminal.say(f"Report: {report}" if report else f"Runs: {comparison.folder}")


def _report_of(comparison: Comparison) -> str | None:
    page = comparison.folder / PAGE
    return str(page) if page.exists() else None


def _show_standings(comparison: Comparison, scenario: str) -> None:
    description = presentation_of(comparison.cells[scenario]).describe(comparison.price_levels)
    results = comparison._scenarios[scenario]
    lines = results.shown_lines
    terminal.say(f"{scenario}: {description}")
    if results.scale:
        terminal.say(leaderboard.CEILING_SCALE_AND_REGRET)
    terminal.show(leaderboard.as_table(lines, leaderboard.TERMINAL_COLUMNS))
    # Each seed's score goes beneath, so that the table fits 80 columns.
    for line in lines:
        if not line.is_baseline:
            policy = leaderboard.POLICY.text(line)
            steps = leaderboard.STEPS.text(line)
            scores = leaderboard.EACH_SEED.text(line)
            terminal.say(f" {policy}, each seed after {steps} steps: {scores}")
    terminal.say("")


def _show_summary(summary: Summary) -> None:
    """A table for each agent, since nine tasks with intervals do not fit across a terminal."""
    for row in summary.agents:
        track = f"{row.track} track" if row.track else UNDECLARED
        terminal.say(f"{row.agent} ({track})")
        if isinstance(summary, DrawnSummary) and isinstance(row, DrawnRow):
            _show_families(summary, row)
        else:
            terminal.show(_agent_table(summary, row), justify="left")
            _name_model_free_rival(summary, row)
    for note in summary.notes():
        terminal.say(note)
    terminal.say(summary.title())


def _name_model_free_rival(summary: Summary, row: Row) -> None:
    rivals = summary._best_rivals(row.track)
    if len(rivals) == 2 and not row.learns_model:
        best, model_free = rivals
        if not model_free.mean_score:  # they all tie at 0
            return
        where = " in this track" if row.track else ""
        terminal.say(
            f"{best.agent} learns a model. The best model-free learner{where} is "
            f"{model_free.agent}, with a mean score of {model_free.text(with_interval=False)}."
        )


def _show_families(summary: DrawnSummary, row: DrawnRow) -> None:
    """Each family's levels from the easiest, beside the best published score of the same track."""
    rivals = f"Best published, {row.track}" if row.track else "Best published"
    floor = summary._floor
    lines = []
    for family, tasks in summary.families.items():
        scores = [row.tasks[task].score for task in tasks]
        levels = " ".join(NO_VALUE if score is None else f"{score:.2f}" for score in scores)
        name = family if len(tasks) == len(FAMILIES[family].values) else ", ".join(tasks)
        best = summary.best_published(family, row.track)
        lines.append(
            [name, levels, row.families[family].text(), best, floor.families[family].text(False)]
        )
    best = summary.best_published(track=row.track)
    lines.append(["mean score", "", row.text(), best, floor.text(False)])
    headings = ["Family", "Score by level", "Score (95% interval)", rivals, "Blind rule"]
    terminal.show(Table(headings, lines), justify="left")
    if not summary.families.keys() <= set(FAMILIES_IN_MEAN):
        terminal.say("The mean score leaves out size and limit.")
    if row.losing_share is not None:
        charged = " (after any charge for a broken limit)" if "limit" in summary.families else ""
        terminal.say(f"{row.losing_share:.0%} of its finished runs lose money{charged}.")
    if summary.seeds != floor.seeds:
        terminal.say(OTHER_DRAWS)
        if all(each.agent != floor.agent for each in summary.agents):
            terminal.say(ADD_BLIND)
    _name_model_free_rival(summary, row)
    terminal.say("")


def _agent_table(summary: Summary, row: Row) -> Table:
    """The best published score of the agent's own track stands next to its score."""
    tracks = sorted(TRACKS, key=lambda track: track != row.track)
    lines = []
    for name, task in row.tasks.items():
        best = [summary.best_published(name, track) for track in tracks]
        lines.append([name, task.text(), *best, summary.baseline.tasks[name].text()])
    best = [summary.best_published(track=track) for track in tracks]
    lines.append(["mean score", row.text(), *best, summary.baseline.text()])
    best_headings = [f"Best published, {track}" for track in tracks]
    return Table(["Task", "Score (95% interval)", *best_headings, "Best simple baseline"], lines)
