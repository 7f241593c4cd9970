"""A benchmark's summary: a score for each agent and task, and one figure for each agent."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import NamedTuple

from spectrum_env import checks
from spectrum_lab.formatting import NO_VALUE, Table, aligned, heading_row, html_row, printable
from spectrum_lab.results.statistics import interquartile_mean, mean_over_tasks, seed_interval
from spectrum_lab.results.suite import SUITES
from spectrum_lab.results.tracks import HEADINGS, TRACKS

SCORED = "scored"
CANNOT_TAKE = "cannot take"
FAILED = "failed"
UNFINISHED = "unfinished"
NOT_RUN = "not run"  # of a published result only; it leaves that agent with no mean
BASELINE = "best simple baseline"
FLOOR_AGENT = "blind"  # which does not learn, and whose published row is shown as the floor
PUBLISHED_MARK = " (published)"
MODEL_MARK = "†"
MODEL_NOTE = f"{MODEL_MARK} marks those of our agents that learn a model."


@dataclass(frozen=True)
class TaskScore:
    """How one agent did on one task.

    Attributes:
        status: "scored", "cannot take", "failed", "unfinished" or "not run".
        scores: each seed's share of the optimal profit, or with a hidden load, of the ceiling.
        note: why there is no score, or what to know about it. A baseline's note is its name.
        score: the interquartile mean of `scores`, never clipped; None unless it is scored.
        interval: the 95% interval of `score`; None with fewer than two seeds.
    """

    status: str
    scores: list[float] = field(default_factory=list)
    note: str = ""
    score: float | None = field(init=False)
    interval: tuple[float, float] | None = field(init=False)

    def __post_init__(self) -> None:
        score = float(interquartile_mean(self.scores)) if self.scores else None
        interval = seed_interval(self.scores) if len(self.scores) > 1 else None
        object.__setattr__(self, "score", score)
        object.__setattr__(self, "interval", interval)

    def text(self, with_interval: bool = True) -> str:
        """The score as tables show it.

        Args:
            with_interval: whether the interval follows in brackets, if there is one.

        Returns:
            The score to three decimals, or the reason that there is none.

        Example:
            >>> TaskScore("scored", [0.88, 0.90, 0.92]).text()
            '0.900 (0.850 to 0.950)'
            >>> TaskScore("failed").text()
            '0: failed'
        """
        return ScoreCell.of_task(self).text(with_interval)


@dataclass(frozen=True)
class Row:
    """One agent's scores on all tasks, or those of each task's best simple baseline.

    Attributes:
        agent: the agent's label.
        tasks: its score on each task, by name.
        track: "general" or "informed". It is None for the baseline, and for a user's agent whose
            track was not declared.
        learns_model: for one of our agents, whether it learns a model of the task; else None.
        mean_score: the mean over tasks, with each floored at 0, and one that has no score counted
            as 0. It is None for a published agent that was not run on all of them.
        interval: the 95% interval of `mean_score`; None if a task has a single seed.
    """

    agent: str
    tasks: dict[str, TaskScore]
    track: str | None = None
    learns_model: bool | None = field(default=None, kw_only=True)
    mean_score: float | None = field(init=False)
    interval: tuple[float, float] | None = field(init=False)

    def __post_init__(self) -> None:
        mean, interval = mean_over_tasks(
            [each.scores for each in self.tasks.values()], floored=True
        )
        is_whole = all(task.status != NOT_RUN for task in self.tasks.values())
        object.__setattr__(self, "mean_score", mean if is_whole else None)
        object.__setattr__(self, "interval", interval if is_whole else None)

    def text(self, with_interval: bool = True) -> str:
        """The mean score as tables show it.

        Args:
            with_interval: whether the interval follows in brackets, if there is one.

        Returns:
            The mean score to three decimals, or a dash if there is none.
        """
        return ScoreCell.of_mean(self).text(with_interval)

    def _marked(self, name: str) -> str:
        return f"{name} {MODEL_MARK}" if self.learns_model else name

    def _score_on(self, name: str | None) -> float | None:
        return self.tasks[name].score if name else self.mean_score

    def _cells(self) -> list["ScoreCell"]:
        """Its line of the table: the mean, and then each task's score."""
        return [ScoreCell.of_mean(self), *map(ScoreCell.of_task, self.tasks.values())]


class ScoreCell(NamedTuple):
    """One entry of the summary's table: a task's score, or a row's mean, which has no status."""

    score: float | None
    interval: tuple[float, float] | None
    status: str = ""
    is_share: bool = False  # of runs, and so no score

    @classmethod
    def of_task(cls, task: TaskScore) -> "ScoreCell":
        return cls(task.score, task.interval, task.status)

    @classmethod
    def of_mean(cls, row: Row) -> "ScoreCell":
        return cls(row.mean_score, row.interval)

    def score_text(self) -> str:
        """The score, or what stands in its place."""
        if self.score is not None:
            return f"{self.score:.0%}" if self.is_share else f"{self.score:.3f}"
        if not self.status:
            return NO_VALUE
        return self.status if self.status == NOT_RUN else f"0: {self.status}"

    def interval_text(self, between: str = " to ") -> str:
        """The two ends of the interval; empty if there is none."""
        return between.join(f"{end:.3f}" for end in self.interval or ())

    def text(self, with_interval: bool = True) -> str:
        if with_interval and self.interval:
            return f"{self.score_text()} ({self.interval_text()})"
        return self.score_text()

    def html(self) -> str:
        """The score, above a line of small print that is short enough not to wrap."""
        score, _, small = self.score_text().partition(": ")
        if self.interval:
            small = f"[{', '.join(map(_short, self.interval))}]"
        return f"{score}<br><small>{small}</small>" if small else score


def _short(end: float) -> str:
    """Each further digit before the point takes the room of two decimals."""
    if abs(end) >= 100:
        return f"{end:.0f}"
    return f"{end:.1f}" if abs(end) >= 10 else f"{end:.3f}"


class ScoreLine(NamedTuple):
    """One line of the table: a row under the name that it is shown with."""

    name: str
    row: Row

    @property
    def cells(self) -> list[ScoreCell]:
        return self.row._cells()

    def texts(self, with_intervals: bool) -> list[str]:
        return [self.name, *(cell.text(with_intervals) for cell in self.cells)]


class Section(NamedTuple):
    """The lines of one track under its heading, or the baseline's line under none."""

    heading: str
    lines: list[ScoreLine]


class ScoreTable(NamedTuple):
    """A summary in rows and columns. Text, HTML, Markdown, LaTeX and the picture render this."""

    headings: list[str]
    sections: list[Section]

    @classmethod
    def of(cls, summary: "Summary") -> "ScoreTable":
        """After the baseline come the tracks of the user's agents, each with those agents first."""
        sections = [Section("", [ScoreLine(BASELINE, summary.baseline)])]
        of_agents = [(name, row) for name, row in summary.rows() if row is not summary.baseline]
        lines = [ScoreLine(row._marked(name), row) for name, row in of_agents]
        users_tracks = [row.track for row in summary.agents]
        for track in dict.fromkeys([*users_tracks, *TRACKS]):
            if in_track := [line for line in lines if line.row.track == track]:
                sections.append(Section(HEADINGS[track], in_track))
        return cls(summary._headings(), sections)

    @property
    def lines(self) -> list[ScoreLine]:
        return [line for section in self.sections for line in section.lines]

    def as_text(self) -> str:
        """Columns without intervals. A heading may run past the column of names."""
        table = Table(self.headings, [line.texts(with_intervals=False) for line in self.lines])
        laid_out = iter(aligned(table, left=1).splitlines())
        printed = [next(laid_out)]
        for section in self.sections:
            if section.heading:
                printed += ["", section.heading]
            printed += [next(laid_out) for _ in section.lines]
        return "\n".join(printed)

    def as_html_rows(self, own: Sequence[Row]) -> str:
        """The rows of the user's `own` agents stand out."""
        rows = [heading_row(self.headings)]
        for section in self.sections:
            if section.heading:
                span = f'colspan="{len(self.headings)}" style="text-align: left"'
                rows.append(f"<tr><th {span}>{section.heading}</th></tr>\n")
            for line in section.lines:
                name = escape(line.name).replace(f" {MODEL_MARK}", f"&nbsp;{MODEL_MARK}")
                cells = [name, *(cell.html() for cell in line.cells)]
                is_own = any(line.row is row for row in own)
                rows.append(html_row(self.headings, cells, "own" if is_own else ""))
        return "".join(rows)


@dataclass(frozen=True, repr=False)
class Summary:
    """A benchmark's scores, which are shares of the optimum, or with a hidden load, of the ceiling.

    Attributes:
        version: of the suite. Results of different versions cannot be compared.
        standard: whether this is the whole suite, finished.
        departures: how it differs from the standard suite, in a few words each.
        tasks: the names of the tasks that were asked for.
        seeds: the seeds that were run on each task.
        steps: each run's budget of environment steps. The family data has smaller ones.
        agents: a row for each agent that was asked for.
        baseline: the best simple baseline of each task.
        published: our own agents on the same tasks, always with the suite's steps and seeds.
    """

    version: int
    standard: bool
    departures: list[str]
    tasks: list[str]
    seeds: list[int]
    steps: int
    agents: Sequence[Row]
    baseline: Row
    published: Sequence[Row]

    def _headings(self) -> list[str]:
        return ["Agent", "Mean", *self.tasks]

    def _has_standard_budgets(self) -> bool:
        suite = SUITES[self.version]
        return all(
            suite.budget(task, self.steps) == suite.budget(task, suite.steps) for task in self.tasks
        )

    def _whole_published(self) -> list[Row]:
        """Those that were run on every task, under names that say they are published."""
        return [
            replace(row, agent=row.agent + PUBLISHED_MARK)
            for row in self.published
            if all(task.status != NOT_RUN for task in row.tasks.values())
        ]

    def _best_rivals(self, track: str | None, task: str | None = None) -> list[Row]:
        """A track's best published row, and if that learns a model, its best model-free learner."""
        rows = [row for row in self.published if track in (None, row.track)]
        rows = [row for row in rows if row._score_on(task) is not None]
        # A tie goes to the agent with the better mean, whose row comes first.
        rows.sort(key=lambda row: -(row._score_on(task) or 0.0))
        model_free = [row for row in rows if not row.learns_model and row.agent != FLOOR_AGENT]
        return rows[:1] + model_free[:1] if rows and rows[0].learns_model else rows[:1]

    def title(self) -> str:
        """What was run.

        Returns:
            One line with the suite's version, and any departures from the standard suite.
        """
        if self.standard:
            return f"Standard suite, version {self.version}"
        return f"NOT the standard suite (version {self.version}): {'; '.join(self.departures)}"

    def rows(self) -> list[tuple[str, Row]]:
        """Every row, whatever its track: your agents, the baseline, then published ones.

        Returns:
            Each row after its name. Beside agents of your own, a published one is marked as such.
        """
        mark = PUBLISHED_MARK if self.agents else ""
        own = [(printable(row.agent), row) for row in (*self.agents, self.baseline)]
        return own + [(row.agent + mark, row) for row in self.published]

    def table(self, with_intervals: bool = True) -> list[list[str]]:
        """The summary as cells of text.

        Args:
            with_intervals: whether each score is followed by its 95% interval in brackets.

        Returns:
            The headings, and then for each of `rows` its name, its mean and each task's score. In
            version 2 it has each family's score instead, and then the share of losing runs.
        """
        lines = [ScoreLine(name, row).texts(with_intervals) for name, row in self.rows()]
        return [ScoreTable.of(self).headings, *lines]

    def best_published(self, task: str | None = None, track: str | None = None) -> str:
        """The best score of our own agents, and whose it is.

        Args:
            task: the name of a task, or in version 2 of a family; by default the mean score.
            track: "general" or "informed"; by default both.

        Returns:
            The score and the agent's name, as "0.999 bid-price", or a dash if none has a score.
        """
        if track is not None:
            checks.choice("track", track, TRACKS)
        rivals = self._best_rivals(track, task)
        return f"{rivals[0]._score_on(task):.3f} {rivals[0].agent}" if rivals else NO_VALUE

    def notes(self) -> list[str]:
        """What happened to the agents that were asked for, such as a task that one cannot take.

        Returns:
            A line for each agent and cause, which names all the tasks that it applies to.
        """
        tasks_by_cause: dict[tuple[str, str, bool, str], list[str]] = {}
        for row in self.agents:
            for name, task in row.tasks.items():
                if task.note:
                    cause = (row.agent, task.status, task.score is None, task.note)
                    tasks_by_cause.setdefault(cause, []).append(name)
        lines = []
        for (agent, status, is_forfeit, note), names in tasks_by_cause.items():
            outcome = f" counts as 0 ({status})" if is_forfeit else ""
            lines.append(printable(f"{agent} on {', '.join(names)}{outcome}: {note}"))
        return lines

    def __repr__(self) -> str:
        return f"{self.title()}\n{ScoreTable.of(self).as_text()}\n{MODEL_NOTE}"

    def _repr_html_(self) -> str:
        body = ScoreTable.of(self).as_html_rows(self.agents)
        notes = f"The brackets hold 95% intervals. {MODEL_NOTE}"
        caption = f"<caption>{escape(self.title())}. {notes}</caption>"
        return f'<table class="cards suite">{caption}\n{body}</table>'
