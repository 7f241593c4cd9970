"""Blocking in each phase or for each type of call, beside any limits on it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from spectrum_baselines import Score, Solution
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import has_limit, stream_names, streams_of
from spectrum_env.network import Model, Network
from spectrum_lab.formatting import CsvTable, Table, figure

BLOCKING_FILE = "blocking.csv"
BLOCKING_COLUMNS = ("calls", "primary_blocking", "max_blocking")
VERDICTS = {True: "yes", False: "no", None: "unsure"}


class PolicyBlocking(NamedTuple):
    shares: Floats | Sequence[float]  # by phase or by type
    keeps_limit: bool | None

    @classmethod
    def of(cls, policy: Solution | Score) -> "PolicyBlocking":
        assert policy._blocking_by_stream is not None
        return cls(policy._blocking_by_stream, policy.keeps_limit)


def needs_blocking_table(model: Model) -> bool:
    """Not where one figure for all calls says everything."""
    return isinstance(model, Network) or len(model.phases) > 1 or has_limit(model)


def blocking_table(model: Model, policies: Mapping[str, PolicyBlocking]) -> Table:
    """A row for each phase or type, and a column for each policy."""
    kind = "type" if isinstance(model, Network) else "phase"
    is_single = len(streams_of(model)) == 1
    whose = "" if is_single else f"each {kind}'s "
    columns = {name: [figure(s, 5) for s in policy.shares] for name, policy in policies.items()}
    labels = _labels(model)
    headings = ["Calls" if is_single else kind.title(), *columns]
    rows = [list(row) for row in zip(labels, *columns.values(), strict=True)]
    if has_limit(model):
        headings.insert(1, "Limit")
        for row, stream in zip(rows, streams_of(model), strict=True):
            row.insert(1, figure(stream.max_blocking if stream.primary_rate else None, 5))
        verdicts = [VERDICTS[policy.keeps_limit] for policy in policies.values()]
        rows.append(["keeps the limit", "", *verdicts])
    return Table(headings, rows, caption=f"The share of {whose}primary calls that are blocked")


def blocking_csv(model: Model, result: Score) -> dict[str, CsvTable]:
    """A policy's rows by file name. A run from an earlier release has none."""
    if result._blocking_by_stream is None or not needs_blocking_table(model):
        return {}
    limits = [stream.max_blocking for stream in streams_of(model)]
    rows = zip(_labels(model), result._blocking_by_stream, limits, strict=True)
    return {BLOCKING_FILE: CsvTable(BLOCKING_COLUMNS, rows)}


def _labels(model: Model) -> list[str]:
    is_constant_cell = not isinstance(model, Network) and len(model.phases) == 1
    return ["all"] if is_constant_cell else stream_names(model)
