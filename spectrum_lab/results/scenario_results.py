"""The runs and baselines of one scenario, as programs get them and as people see them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from spectrum_baselines.scoring.ceiling_scale import CeilingScale, needs_stand_in
from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_env.network import Model
from spectrum_lab.results.leaderboard import Standing
from spectrum_lab.results.manifest import Entry
from spectrum_lab.results.shown import (
    baseline_share,
    optimum_of,
    shown_baseline_line,
    shown_curve,
    shown_run,
)
from spectrum_lab.results.standings import agent_standing
from spectrum_lab.runs.record import Run


@dataclass(frozen=True)
class ScenarioResults:
    """Whatever is `shown` has shares of the ceiling as its scores, if the phase is hidden.

    An agent may ask for other prices than `price_levels`. On the scale that all agents share, fewer
    prices do not lower the bar, and more of them raise it.
    """

    name: str
    cell: Model
    price_levels: int | None
    baselines: list[Standing]  # starting with the optimum
    runs: dict[str, list[Run]]  # by agent
    lost: list[Entry]
    is_version_1: bool  # of the suite

    @property
    def optimal(self) -> Standing:
        return self.baselines[0]

    @cached_property
    def scale(self) -> CeilingScale | None:
        """For the prices on offer. It is None unless the phase is hidden."""
        if self.optimal.ceiling is None:
            return None
        stored = self.optimal.ceiling * self.optimal.profit
        known = None if needs_stand_in(self.price_levels) else stored
        return CeilingScale(self.cell, self.price_levels, known)

    @cached_property
    def lines(self) -> list[Standing]:
        """Its part of the leaderboard, with the most profitable first."""
        scale = self.scale
        lines = []
        for line in self.baselines:
            share = baseline_share(scale, line.agent, line.profit)
            lines.append(replace(line, share_of_ceiling=share))
        for agent, runs in self.runs.items():
            ceiling = self.optimal.ceiling
            line = agent_standing(
                self.name, agent, runs, self.price_levels, ceiling, self._lost_by(agent)
            )
            share = self._shown_agents[agent].score if scale else None
            lines.append(replace(line, share_of_ceiling=share))
        return _best_first(lines)

    @cached_property
    def shown_lines(self) -> list[Standing]:
        if self.scale is None:
            return self.lines
        baselines = [shown_baseline_line(self.scale, self.optimal, line) for line in self.baselines]
        return _best_first([*baselines, *self._shown_agents.values()])

    @cached_property
    def _shown_agents(self) -> dict[str, Standing]:
        return {
            agent: agent_standing(
                self.name,
                agent,
                runs,
                self.price_levels,
                None,
                self._lost_by(agent),
                on_ceiling=True,
            )
            for agent, runs in self.shown_runs.items()
        }

    @cached_property
    def shown_runs(self) -> dict[str, list[Run]]:
        if self.scale is None:
            return self.runs
        return {
            agent: [shown_run(self._scale_of(self.scale, run), run) for run in runs]
            for agent, runs in self.runs.items()
        }

    def shown_published(self, curve: Sequence[CurvePoint]) -> Sequence[CurvePoint]:
        """A published curve, which is always from version 1 of the suite."""
        if self.scale is None:
            return curve
        return shown_curve(self._in_version_1(self.scale, curve[-1]), curve)

    def shares_of_ceiling(self, run: Run) -> list[float | None]:
        """At each point of its learning curve. They are None unless the phase is hidden."""
        if self.scale is None:
            return [None] * len(run.curve)
        scale = self._scale_of(self.scale, run)
        return [scale.share(point.profit) for point in run.curve]

    def share_of_optimum(self, run: Run) -> float:
        """On the scale that all agents share, but never of a ceiling."""
        return run.net_profit / max(self.optimal.profit, run.net_profit + run.final.regret)

    def shown_score(self, run: Run) -> float:
        """On the scale that all agents share. A benchmark's summary has this."""
        if self.scale is None:
            return self.share_of_optimum(run)
        return self._scale_of(self.scale, run).share(run.net_profit) or 0.0

    def _scale_of(self, offered: CeilingScale, run: Run) -> CeilingScale:
        if self.is_version_1:
            return self._in_version_1(offered, run.final)
        if run.env["price_levels"] == self.price_levels:
            return offered
        own = CeilingScale(self.cell, run.env["price_levels"])
        return own if own.ceiling > offered.ceiling else offered

    def _in_version_1(self, offered: CeilingScale, final: CurvePoint) -> CeilingScale:
        """Version 1 takes the ceiling to be the same share of the optimum at any prices.

        On hidden-load, that share changes by only 0.02% from 21 prices to 101. It changes more
        where the demand is steep.
        """
        growth = max(optimum_of(final) / self.optimal.profit, 1.0)
        return replace(offered, known=growth * offered.ceiling)

    def _lost_by(self, agent: str) -> list[Entry]:
        return [entry for entry in self.lost if entry.agent == agent]


def _best_first(lines: list[Standing]) -> list[Standing]:
    return sorted(lines, key=lambda line: -line.net_profit)
