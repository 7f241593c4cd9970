"""The leaderboard's lines, and their text: the same in the terminal and on the page."""

from dataclasses import dataclass, field
from html import escape

from spectrum_env.cell import is_hidden
from spectrum_env.network import Model, Network
from spectrum_env.simulator.networks.states import count_states
from spectrum_lab.formatting import aligned, figure, printable, with_note
from spectrum_lab.results.plan import Entry

GOAL = 0.95
COLUMNS = (
    "Policy", "Score", "95% interval", "Profit", "Steps", f"Stays at {GOAL} from",
    "Cumulative regret", "Each seed",
)  # fmt: skip


@dataclass(frozen=True)
class Standing:
    """A line of the leaderboard. For an agent, each figure is the interquartile mean of seeds.

    Attributes:
        interval: the 95% bootstrap interval of `score`; with one seed, None or a simulation's.
        scores: each seed's score.
        steps_to_goal: the median steps to a first score of 0.95; None unless most seeds got there.
        cumulative_regret: the money lost while learning, against the optimal policy.
        steps_to_stay: the step from which the plotted curve stays at 0.95 or above.
        ceiling: with the phase hidden, the highest score that any policy could reach.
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


def cells_of(line: Standing) -> list[str]:
    name = with_note(printable(line.agent), line.note)
    interval = " to ".join(map(figure, line.interval or ()))
    if line.is_baseline:
        return [name, figure(line.score), interval, figure(line.profit), "", "", "", ""]
    return [
        name,
        figure(line.score),
        interval or "–",
        figure(line.profit),
        figure(line.steps, 0),
        figure(line.steps_to_stay, 0),
        figure(line.cumulative_regret, 0 if (line.cumulative_regret or 0) >= 100 else 2),
        " ".join(map(figure, line.scores.values())),
    ]


def as_text(lines: list[Standing]) -> str:
    """The first four columns, in ASCII but for users' names."""
    rows = [["Scenario", *COLUMNS[:4]]]
    for line in lines:
        rows.append([printable(line.scenario), *cells_of(line)[:4]])
    return aligned(rows, left=2)


def as_html(lines: list[Standing]) -> str:
    """Each cell carries its heading, which a narrow screen shows beside it."""
    rows = ["<tr>" + "".join(f"<th>{name}</th>" for name in COLUMNS) + "</tr>"]
    for line in lines:
        pairs = zip(COLUMNS, cells_of(line), strict=True)
        cells = "".join(f'<td data-name="{name}">{escape(cell)}</td>' for name, cell in pairs)
        rows.append(f'<tr class="{"baseline" if line.is_baseline else "agent"}">{cells}</tr>')
    return '<table class="standings">\n' + "\n".join(rows) + "\n</table>"


def describe_missing(entry: Entry) -> str:
    what = f"failed: {entry.error}" if entry.error else "has not finished"
    return printable(f"{entry.agent} on {entry.scenario}, seed {entry.seed}, {what}")


def describe_cell(cell: Model, price_levels: int | None) -> str:
    prices = f"{price_levels:,} prices" if price_levels else "any price"
    if isinstance(cell, Network):
        sizes = f"{len(cell.capacities)} resource(s), {len(cell.calls)} type(s) of call"
        return f"a network of {sizes} and {count_states(cell):,} states; {prices} for each type"

    def by_phase(name: str) -> str:
        values = [f"{getattr(phase, name):g}" for phase in cell.phases]
        return values[0] if len(set(values)) == 1 else " / ".join(values)

    kind = "hidden phases" if is_hidden(cell) else "phases"
    phases = f"{len(cell.phases)} {kind}, " if len(cell.phases) > 1 else ""
    return (
        f"{cell.channels:,} channels, {phases}primary rate {by_phase('primary_rate')}, penalty "
        f"{by_phase('penalty')}, {prices} from {cell.min_price:g} to {cell.max_price:.4g}"
    )
