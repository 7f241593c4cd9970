"""The report: one self-contained page, with its figures and numbers in files beside it."""

import gc
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from html import escape
from os import PathLike
from pathlib import Path

from spectrum_env import checks
from spectrum_env.blocking_limits import has_limit
from spectrum_env.files.stored import write_whole
from spectrum_lab.formatting import html_text, slug, to_html
from spectrum_lab.progress import progress_bar
from spectrum_lab.reports import captions
from spectrum_lab.reports.blocking import PolicyBlocking, blocking_table, needs_blocking_table
from spectrum_lab.reports.csv_files import csv_files
from spectrum_lab.reports.curve_plots import curves_figure
from spectrum_lab.reports.drawn_runs import runs_section
from spectrum_lab.reports.family_plot import families_figure
from spectrum_lab.reports.html import embedded, whole_page
from spectrum_lab.reports.model_plots import sweep_figure
from spectrum_lab.reports.presentation import plots_of, presentation_of
from spectrum_lab.reports.report_files import FIGURES_FOLDER, PAGE, page_of_draw, remove_report
from spectrum_lab.reports.style import Draw, picture
from spectrum_lab.reports.suite_plot import suite_figure
from spectrum_lab.reports.suite_tables import TABLE_FILES, reading_notes
from spectrum_lab.results import hardness, leaderboard, pairs
from spectrum_lab.results.comparison import Comparison, load_comparison, reuse_notice
from spectrum_lab.results.drawn_summary import DrawnSummary
from spectrum_lab.results.manifest import Entry
from spectrum_lab.results.suite import SUITES
from spectrum_lab.results.summary import Summary

OBJECTS_PER_COLLECTION = 50_000


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Matplotlib makes millions of objects, and collecting them often takes a sixth of the time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(max(thresholds[0], OBJECTS_PER_COLLECTION))
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def write_report(
    comparison: Comparison | str | PathLike[str],
    progress: bool = True,
    *,
    task: str | None = None,
    draw: int | None = None,
) -> Path:
    """Write report.html, the CSV files and figures/ into the folder of some results.

    The numbers are in leaderboard.csv, runs.csv, curves.csv, prices.csv and, where it applies,
    blocking.csv. A network adds prices_by_load.csv and regret_by_type.csv. A benchmark also gets
    summary.md and summary.tex, and in version 2 scores.csv, in which a failed run has no row. An
    earlier report in the folder is replaced.

    Args:
        comparison: the results, or a folder that `load_comparison` can read.
        progress: whether to show progress on standard error.
        task, draw: for version 2 of the suite, these choose one model. A page about the runs on it
            is then written, and the report is left as it is.

    Returns:
        The path of the page, which needs no other file to be viewed.
    """
    if not isinstance(comparison, Comparison):
        comparison = load_comparison(comparison)
    if task is not None or draw is not None:
        return _write_page_of_draw(comparison, task, draw)
    folder = comparison.folder
    scenarios = list(comparison.cells)
    bar = progress_bar("parts of the report", 2 * len(scenarios), shown=progress)
    with bar as show, _collecting_seldom():
        for done, scenario in enumerate(scenarios):
            show(done, f"the baselines of {scenario}")
            comparison._baseline_standings(scenario)
        comparison._store_baselines()
        remove_report(folder)
        (folder / FIGURES_FOLDER).mkdir(exist_ok=True)
        parts = _opening(comparison)
        if isinstance(comparison.suite, DrawnSummary):
            parts += runs_section(comparison, comparison.suite)
        else:
            parts += _before_the_scenarios(comparison)
            for number, scenario in enumerate(scenarios, 1):
                show(len(scenarios) + number - 1, f"the figures of {scenario}")
                parts += _scenario_section(comparison, number, scenario)
        show(2 * len(scenarios), "")

    for name, content in csv_files(comparison).items():
        write_whole(folder / name, content)
    title = "comparison" if comparison.suite is None else "benchmark"
    write_whole(folder / PAGE, whole_page(title, parts, _versions(comparison)))
    return folder / PAGE


def _write_page_of_draw(comparison: Comparison, task: str | None, draw: int | None) -> Path:
    summary = comparison.suite
    if not isinstance(summary, DrawnSummary):
        raise ValueError(
            "a task and a draw can be chosen only in results of version 2 of the suite; the report "
            "of any others has a section for every scenario"
        )
    if task is None or draw is None:
        raise ValueError("give both a task and a draw, as in --task noise-3 --draw 0")
    checks.choice("task", task, summary.tasks)
    checks.choice("draw", str(draw), [str(seed) for seed in summary.seeds])
    scenario = SUITES[summary.version].scenario_name(task, draw)
    number = list(comparison.cells).index(scenario) + 1
    (comparison.folder / FIGURES_FOLDER).mkdir(exist_ok=True)
    missing = _missing([entry for entry in comparison.missing if entry.scenario == scenario])
    parts = [missing, *_scenario_section(comparison, number, scenario)]
    parts += ["<h3>How to read the table</h3>", captions.INTRODUCTION]
    path = comparison.folder / page_of_draw(task, draw)
    write_whole(path, whole_page("benchmark", parts, _versions(comparison)))
    return path


def _opening(comparison: Comparison) -> list[str]:
    parts = [_missing(comparison.missing)]
    if comparison.reused:
        parts.append(f"<p>{reuse_notice(comparison.reused)}.</p>")
    if comparison.suite is None:
        return [*parts, captions.INTRODUCTION, _pairs(comparison)]
    parts += _summary_section(comparison.suite, comparison.folder)
    return [*parts, _pairs(comparison), _published_pairs(comparison, comparison.suite)]


def _before_the_scenarios(comparison: Comparison) -> list[str]:
    parts = []
    if comparison.suite is not None:
        parts += [_tasks_section(comparison.suite), "<h3>Task by task</h3>", captions.INTRODUCTION]
    parts.append(_navigation(comparison))
    if comparison.swept_field:
        parts += _sweep_sections(comparison, comparison.swept_field)
    return parts


def _pairs(comparison: Comparison) -> str:
    if not comparison._shown_pairs:
        return ""
    table = to_html(pairs.as_table(comparison._shown_pairs), "pairs")
    caption = captions.DRAWN_PAIRS if isinstance(comparison.suite, DrawnSummary) else captions.PAIRS
    return f"<h3>Head to head</h3>{caption}{table}"


def _published_pairs(comparison: Comparison, summary: Summary) -> str:
    if not comparison.published_pairs:
        return "" if summary._has_standard_budgets() else captions.OTHER_BUDGET
    table = to_html(pairs.as_table(comparison.published_pairs), "pairs")
    drawn = captions.SHARED_DRAWS if isinstance(summary, DrawnSummary) else ""
    caption = captions.PUBLISHED_PAIRS.format(drawn=drawn)
    return f"<h3>Against the published agents</h3>{caption}{table}"


def _summary_section(summary: Summary, folder: Path) -> list[str]:
    """A benchmark's opening. Its tables are also written beside the page."""
    notes = "".join(f"<li>{escape(note)}</li>" for note in summary.notes())
    if isinstance(summary, DrawnSummary):
        overview = _picture(folder, 0, "all", "families", partial(families_figure, summary))
    else:
        overview = _picture(folder, 0, "all", "suite", partial(suite_figure, summary))
    parts = [
        overview,
        f"<h3>Scores and 95% intervals</h3><p>{escape(reading_notes(summary))}</p>",
        f'<div class="wide">{summary._repr_html_()}</div>',
        f"<ul>{notes}</ul>" if notes else "",
    ]
    for file in TABLE_FILES:
        text = file.render(summary)
        write_whole(folder / file.name, text.encode())
        heading = f"<summary>As {file.language} ({file.name})</summary>"
        parts.append(f"<details>{heading}<pre>{escape(text)}</pre></details>")
    return parts


def _tasks_section(summary: Summary) -> str:
    headings = "".join(f"<th>{heading}</th>" for heading in ("Task", *hardness.HEADINGS))
    rows = [f"<tr>{headings}</tr>"]
    suite = SUITES[summary.version]
    descriptions = []
    for task in summary.tasks:
        cells = "".join(f"<td>{text}</td>" for text in (task, *hardness.hardness_of(task).texts()))
        rows.append(f"<tr>{cells}</tr>")
        baseline = f"The best simple baseline is {summary.baseline.tasks[task].note}."
        descriptions.append(f"<li><b>{task}</b>. {suite.tasks[task]} {baseline}</li>")
    hidden = captions.HIDDEN_HARDNESS if "hidden-load" in summary.tasks else ""
    return (
        f"<h3>What makes each task hard</h3><ul>{''.join(descriptions)}</ul>"
        f'<table class="hardness">{"".join(rows)}</table><p>{captions.HARDNESS}{hidden}</p>'
    )


def _sweep_sections(comparison: Comparison, field: str) -> list[str]:
    """For each scenario that was swept, a picture of every policy's profit by the field's value."""
    by_scenario = defaultdict(list)
    for line in comparison.leaderboard:
        scenario, value = comparison.swept[line.scenario]
        by_scenario[scenario].append((value, line))

    parts = []
    for number, scenario in enumerate(by_scenario, 1):
        baselines: dict[str, dict[float, float]] = {}
        agents: dict[str, dict[float, float]] = {}
        for value, line in by_scenario[scenario]:
            profits = baselines if line.is_baseline else agents
            profits.setdefault(line.agent, {})[value] = line.net_profit
        draw = partial(sweep_figure, field, baselines, agents, comparison.agents)
        parts.append(f"<h2>{html_text(scenario)}, by {html_text(field)}</h2>")
        parts.append(_picture(comparison.folder, number, scenario, "sweep", draw))
    return parts


def _scenario_section(comparison: Comparison, number: int, scenario: str) -> list[str]:
    description = presentation_of(comparison.cells[scenario]).describe(comparison.price_levels)
    results = comparison._scenarios[scenario]
    parts = [
        f'<h2 id="scenario-{number}">{html_text(scenario)}</h2>',
        f"<p>{html_text(description)}</p>",
        f"<p>{leaderboard.CEILING_SCALE_AND_REGRET}</p>" if results.scale else "",
        leaderboard.as_html(results.shown_lines),
        _blocking(comparison, scenario),
    ]
    for kind, draw in _scenario_figures(comparison, scenario).items():
        remarks = captions.remarks_on(kind, results)
        parts.append(_picture(comparison.folder, number, scenario, kind, draw, remarks))
    return parts


def _blocking(comparison: Comparison, scenario: str) -> str:
    model = comparison.cells[scenario]
    if not needs_blocking_table(model):
        return ""
    policies = {
        line.agent: PolicyBlocking(line.blocking, line.keeps_limit)
        for line in comparison.standings(scenario)
        if line.blocking is not None
    }
    table = blocking_table(model, policies)
    text = f"{table.caption}. {captions.BLOCKING}{captions.LIMITS if has_limit(model) else ''}"
    return f"<h3>Blocking</h3><p>{text}</p>{to_html(table, 'figures')}"


def _scenario_figures(comparison: Comparison, scenario: str) -> dict[str, Draw]:
    figures: dict[str, Draw] = {}
    runs = (run for seeds in comparison.runs[scenario].values() for run in seeds)
    if any(run.final.score is not None and run.final.steps for run in runs):
        figures["curves"] = partial(curves_figure, comparison, scenario)
    if results := comparison.median_results(scenario):
        figures |= plots_of(results, comparison.agents).figures()
    return figures


def _picture(
    folder: Path, number: int, scenario: str, kind: str, draw: Draw, remarks: str = ""
) -> str:
    """Saves a figure, and returns its HTML, with a narrow drawing for phones."""
    figure = draw()
    for suffix in ("png", "pdf"):
        name = f"{number}-{slug(scenario)}-{kind}.{suffix}"
        write_whole(folder / FIGURES_FOLDER / name, picture(figure, suffix))
    title, caption = captions.FIGURES[kind]
    return f"<h3>{title}</h3>\n<p>{caption}{remarks}</p>\n{embedded(figure, draw, title)}"


def _navigation(comparison: Comparison) -> str:
    links = [
        f'<a href="#scenario-{number}">{html_text(scenario)}</a>'
        for number, scenario in enumerate(comparison.cells, 1)
    ]
    return f"<nav>{' '.join(links)}</nav>" if len(links) > 1 else ""


def _missing(entries: list[Entry]) -> str:
    if not entries:
        return ""
    items = "".join(
        f"<li>{html_text(leaderboard.describe_missing(entry))}</li>" for entry in entries
    )
    return f'<div class="missing"><p>These runs are missing:</p><ul>{items}</ul></div>'


def _versions(comparison: Comparison) -> str:
    runs = (
        run for agents in comparison.runs.values() for seeds in agents.values() for run in seeds
    )
    used = sorted({f"{name} {version}" for run in runs for name, version in run.versions.items()})
    return html_text(", ".join(used))
