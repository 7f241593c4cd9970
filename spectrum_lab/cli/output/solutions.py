"""What `solve` found. The figures are gathered once, and rendered as a table, JSON or CSV."""

from typing import TYPE_CHECKING, Any, NamedTuple

from spectrum_baselines import Solution
from spectrum_baselines.baseline_table import Baseline, baselines_of
from spectrum_baselines.scoring.ceiling_scale import CeilingScale
from spectrum_baselines.scoring.exact import share_of
from spectrum_baselines.solvers.solution import Optimum, evaluated
from spectrum_env.blocking_limits import BlockingLimits, has_limit
from spectrum_env.cell import Cell
from spectrum_env.network import Model
from spectrum_lab.cli.output import terminal
from spectrum_lab.formatting import CsvTable, Table, fields_of, figure, with_note
from spectrum_lab.reports.blocking import PolicyBlocking, blocking_table, needs_blocking_table
from spectrum_lab.reports.presentation import Presentation, presentation_of
from spectrum_lab.results.leaderboard import CEILING_SCALE
from spectrum_lab.results.shown import baseline_share, shown_baseline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CSV_COLUMNS = ("policy", "profit", "score", "revenue", "primary_blocking", "share_of_ceiling")
SLACK = "The limit on blocking does not bind, so its shadow penalty is 0."
PENALTY_TOO = "The penalty applies as well; give --penalty 0 to let the limit take its place."
SHADOW_PENALTY = (
    "The shadow penalty is the extra penalty per blocked call that would give the same prices "
    "without a limit."
)
SOME_MIXED = "In a few states the optimum draws its price at random; --json lists them."


class LongRun(NamedTuple):
    """The long-run figures of a `Solution`, under their own names, which are keys in JSON."""

    average_reward: float
    revenue: float
    punishment: float
    primary_blocking: float
    secondary_blocking: float
    unmeasured_share: float
    keeps_limit: bool

    @classmethod
    def of(cls, solution: Solution) -> "LongRun":
        return cls(**{name: getattr(solution, name) for name in cls._fields})


class SolvedPolicy(NamedTuple):
    """One baseline. A bound or a simulated policy has no `price_fields` and no `long_run`."""

    name: str
    profit: float
    score: float | None
    note: str
    interval: tuple[float, float] | None
    price_fields: dict[str, Any]
    long_run: LongRun | None
    scale: CeilingScale | None

    @classmethod
    def of(
        cls,
        name: str,
        baseline: Baseline,
        optimal_profit: float,
        presentation: Presentation,
        scale: CeilingScale | None,
    ) -> "SolvedPolicy":
        solution = baseline.solution
        return cls(
            name=name,
            profit=baseline.profit,
            score=share_of(baseline.profit, optimal_profit),
            note=baseline.note,
            interval=baseline.interval,
            price_fields={} if solution is None else _price_fields(solution, presentation),
            long_run=None if solution is None else LongRun.of(solution),
            scale=scale,
        )

    @property
    def share_of_ceiling(self) -> float | None:
        return baseline_share(self.scale, self.name, self.profit)

    @property
    def primary_blocking(self) -> float | None:
        return self.long_run.primary_blocking if self.long_run else None

    def as_json(self) -> dict[str, object]:
        fields = {"profit": self.profit, **self.price_fields}
        if self.long_run:
            fields |= self.long_run._asdict()
        fields["score"] = self.score
        fields["share_of_ceiling"] = self.share_of_ceiling
        if self.note:
            fields["note"] = self.note
        if self.interval:
            fields["interval"] = self.interval
        return fields

    def csv_row(self) -> list[object]:
        revenue = self.long_run.revenue if self.long_run else None
        blocking = self.primary_blocking
        return [self.name, self.profit, self.score, revenue, blocking, self.share_of_ceiling]

    def table_row(self, limit_name: str) -> list[str]:
        score, profit, note = self.score, self.profit, self.note
        if self.scale:
            score, profit, note = shown_baseline(self.scale, self.name, profit, note)
        return [
            with_note(self.name, note),
            figure(profit, 4),
            figure(score),
            _one_or_several(self.price_fields.get("price", ()), 3),
            _one_or_several(self.price_fields.get(limit_name, ()), 0),
            figure(self.primary_blocking, 5),
        ]


def _price_fields(solution: Solution, presentation: Presentation) -> dict[str, Any]:
    fields = presentation.price_fields(solution) | fields_of(solution, "shadow_penalty")
    if solution.mixed_prices:
        fields["mixed_prices"] = [
            {"place": place, "prices": list(chances), "chances": list(chances.values())}
            for place, chances in solution.mixed_prices
        ]
    return fields


Policies = dict[str, SolvedPolicy]


class SolvedModel:
    """The baselines of one model."""

    def __init__(self, model: Model, price_levels: int | None) -> None:
        baselines = baselines_of(model, price_levels)
        optimum = baselines["optimal"].solution
        assert isinstance(optimum, Optimum)
        self._optimum: Optimum = optimum
        self._solutions = {name: each.solution for name, each in baselines.items() if each.solution}
        self._price_levels = price_levels
        self._presentation = presentation_of(model)
        self._scale = CeilingScale.of(model, price_levels)
        self.policies: Policies = {
            name: SolvedPolicy.of(name, baseline, optimum.profit, self._presentation, self._scale)
            for name, baseline in baselines.items()
        }

    def as_json(self) -> dict[str, object]:
        return _policies_json(self.policies)

    def as_csv(self) -> CsvTable:
        return CsvTable(CSV_COLUMNS, [policy.csv_row() for policy in self.policies.values()])

    def as_figure(self) -> "Figure":
        from spectrum_lab.reports.model_plots import demand_figure

        return demand_figure(self._optimum)

    def show(self) -> None:
        limit_name = self._presentation.limit_name
        headings = ["Policy", "Profit", "Score", "Price", limit_name.title(), "Primary blocking"]
        rows = [policy.table_row(limit_name) for policy in self.policies.values()]
        terminal.say(self._presentation.describe(self._price_levels))
        if self._scale:
            terminal.say(CEILING_SCALE)
        terminal.show(Table(headings, rows))
        model = self._optimum.cell
        if needs_blocking_table(model):
            solutions = {
                "No sales": evaluated(self._optimum._chain, model.max_price),
                **self._solutions,
            }
            policies = {name: PolicyBlocking.of(each) for name, each in solutions.items()}
            terminal.show(blocking_table(model, policies))
        terminal.show(self._presentation.optimal_prices(self._optimum))
        if has_limit(model):
            self._explain_limits()

    def _explain_limits(self) -> None:
        optimum = self._optimum
        shadow_penalties = tuple(optimum._shadow_penalties.tolist())
        if not any(shadow_penalties):
            has_penalty = BlockingLimits(optimum.cell).penalties.any()
            terminal.say(f"{SLACK} {PENALTY_TOO}" if has_penalty else SLACK)
            return
        shown = _one_or_several(shadow_penalties, 3)
        terminal.say(f"Shadow penalty: {shown}. {SHADOW_PENALTY}")
        if len(optimum.mixed_prices) == 1 and isinstance(optimum.cell, Cell):
            (occupancy,), chances = optimum.mixed_prices[0]
            drawn = " or ".join(f"{price:g} (chance {p:.3g})" for price, p in chances.items())
            terminal.say(f"At occupancy {occupancy}, the optimum posts {drawn}.")
        elif optimum.mixed_prices:
            terminal.say(SOME_MIXED)


class SolvedSweep:
    """The baselines at each value of one field. It keeps no `Solution`, which can be large."""

    def __init__(self, field: str, points: dict[float, Policies]) -> None:
        self._field = field
        self._points = points

    def as_json(self) -> list[dict[str, object]]:
        return [
            {self._field: value, **_policies_json(policies)}
            for value, policies in self._points.items()
        ]

    def as_csv(self) -> CsvTable:
        rows = [
            [*policy.csv_row(), value]
            for value, policies in self._points.items()
            for policy in policies.values()
        ]
        return CsvTable([*CSV_COLUMNS, self._field], rows)

    def as_figure(self) -> "Figure":
        from spectrum_lab.reports.model_plots import sweep_figure

        return sweep_figure(self._field, baselines=self._profits(), agents={})

    def show(self) -> None:
        profits = self._profits()
        rows = [
            [str(value), *(figure(by_value[value], 4) for by_value in profits.values())]
            for value in self._points
        ]
        terminal.show(Table([self._field, *profits], rows, caption=f"Profit by {self._field}"))

    def _profits(self) -> dict[str, dict[float, float]]:
        """By name and then by value, for the baselines that every value has."""
        first, *others = self._points.values()
        return {
            name: {value: policies[name].profit for value, policies in self._points.items()}
            for name in first
            if all(name in policies for policies in others)
        }


def _policies_json(policies: Policies) -> dict[str, object]:
    return {name: policy.as_json() for name, policy in policies.items()}


def _one_or_several(given: float | tuple[float, ...], decimals: int) -> str:
    """A number, or one for each phase or type of call. Many are written shorter, or as a range."""
    values = given if isinstance(given, tuple) else (given,)
    if len(values) > 8:
        return f"{min(values):.3g} to {max(values):.3g}"
    if len(values) > 3:
        return " ".join(f"{value:.3g}" for value in values)
    return " / ".join(figure(value, decimals) for value in values)
