"""The leaderboard's lines, and their text: the same in the terminal and on the page."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import NamedTuple

from spectrum_lab.formatting import (
    NO_VALUE,
    Table,
    aligned,
    figure,
    heading_row,
    html_row,
    printable,
    with_note,
)
from spectrum_lab.results.manifest import Entry

GOAL = 0.95
CEILING_SCALE = (
    "The phase of the load is hidden, so a score is a share of the ceiling, which is an upper "
    "bound on the profit without the phase."
)
CEILING_SCALE_AND_REGRET = (
    f"{CEILING_SCALE} Regret is counted against the optimum that sees the phase, so even the best "
    "agent has some."
)


@dataclass(frozen=True)
class Standing:
    """A line of the leaderboard. For an agent, each figure is the interquartile mean of seeds.

    Attributes:
        scenario: the name of the cell.
        agent: the agent's label, or the baseline's name.
        is_baseline: whether the policy was computed from the model, and not learned.
        score: `net_profit` as a share of the optimal profit; None if that is 0.
        profit: in money per unit time.
        note: what a reader of the score should know, such as "1 of 5 seeds failed".
        interval: the 95% interval of `score`; with one seed, None or a simulation's.
        scores: each seed's score.
        steps: the most environment steps that any seed took.
        steps_to_goal: the median steps to a first score of 0.95; None unless most seeds got there.
        cumulative_regret: the money lost while learning, against the optimal policy; None if it
            was not counted.
        steps_to_stay: the step from which the plotted curve stays at 0.95 or above.
        ceiling: with the phase hidden, the highest score that any policy could reach.
        blocking: the share of blocked primary calls in each phase, or for each type of call. For an
            agent it is the highest of any seed, and None unless every seed has an exact one.
        keeps_limit: whether every seed keeps every `max_blocking`; None if simulation cannot tell.
        limit_charge: what breaking a limit takes off `profit`.
        share_of_ceiling: with the phase hidden, `profit` as a share of the ceiling; else None.
            Tables and pictures then show this as the score, and count their other figures from it.
            The optimum has none, since it sees the phase.
    """

    scenario: str
    agent: str
    is_baseline: bool
    score: float | None
    profit: float
    note: str = ""
    interval: tuple[float, float] | None = None
    scores: dict[int, float | None] = field(default_factory=dict)
    steps: int | None = None
    steps_to_goal: int | None = None
    cumulative_regret: float | None = None
    steps_to_stay: int | None = None
    ceiling: float | None = None
    blocking: list[float] | None = None
    keeps_limit: bool | None = True
    limit_charge: float = 0.0
    share_of_ceiling: float | None = None

    @property
    def net_profit(self) -> float:
        """`profit` less `limit_charge`."""
        return self.profit - self.limit_charge


class Column(NamedTuple):
    """A column of the leaderboard: its heading, and how it writes a line."""

    heading: str
    write: Callable[[Standing], str]
    is_for_baselines: bool = True

    def text(self, line: Standing) -> str:
        if line.is_baseline and not self.is_for_baselines:
            return ""
        return self.write(line)


def _interval(line: Standing) -> str:
    if line.interval:
        return " to ".join(map(figure, line.interval))
    return "" if line.is_baseline else NO_VALUE


def _cumulative_regret(line: Standing) -> str:
    is_large = (line.cumulative_regret or 0) >= 100
    return figure(line.cumulative_regret, 0 if is_large else 2)


def _each_seed(line: Standing) -> str:
    return " ".join(map(figure, line.scores.values()))


SCENARIO = Column("Scenario", lambda line: printable(line.scenario))
POLICY = Column("Policy", lambda line: with_note(printable(line.agent), line.note))
SCORE = Column("Score", lambda line: figure(line.score))
INTERVAL = Column("95% interval", _interval)
PROFIT = Column("Profit", lambda line: figure(line.profit))
STEPS = Column("Steps", lambda line: figure(line.steps, 0), is_for_baselines=False)
STAYS = Column(
    f"Stays at {GOAL} from", lambda line: figure(line.steps_to_stay, 0), is_for_baselines=False
)
REGRET = Column("Cumulative regret", _cumulative_regret, is_for_baselines=False)
EACH_SEED = Column("Each seed", _each_seed, is_for_baselines=False)

REPR_COLUMNS = (SCENARIO, POLICY, SCORE, INTERVAL, PROFIT)
TERMINAL_COLUMNS = (POLICY, SCORE, INTERVAL, PROFIT, STAYS, REGRET)  # these fit 80 characters
PAGE_COLUMNS = (POLICY, SCORE, INTERVAL, PROFIT, STEPS, STAYS, REGRET, EACH_SEED)


def as_table(lines: list[Standing], columns: Sequence[Column]) -> Table:
    return Table(
        headings=[column.heading for column in columns],
        rows=[[column.text(line) for column in columns] for line in lines],
    )


def as_text(lines: list[Standing]) -> str:
    """The main columns, in ASCII but for users' names."""
    return aligned(as_table(lines, REPR_COLUMNS), left=2)


def as_html(lines: list[Standing]) -> str:
    headings = [column.heading for column in PAGE_COLUMNS]
    rows = [heading_row(headings)]
    for line in lines:
        cells = (escape(column.text(line)) for column in PAGE_COLUMNS)
        rows.append(html_row(headings, cells, "baseline" if line.is_baseline else "agent"))
    return f'<table class="cards standings">\n{"".join(rows)}</table>'


def describe_missing(entry: Entry) -> str:
    what = f"failed: {entry.error}" if entry.error else "has not finished"
    return printable(f"{entry.agent} on {entry.scenario}, seed {entry.seed}, {what}")


def count_missing(missing: Sequence[Entry], planned: int, unit: str) -> str:
    """Such as "1 of 5 seeds failed". It is empty if none is missing."""
    failed = sum(bool(entry.error) for entry in missing)
    counts = {"failed": failed, "unfinished": len(missing) - failed}
    return ", ".join(f"{n} of {planned} {unit} {what}" for what, n in counts.items() if n)
