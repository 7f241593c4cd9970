"""A network and its policies as text, tables and JSON, from summaries of their prices by load."""

from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np

from spectrum_baselines import Score, Solution
from spectrum_baselines.solvers.networks.network_solution import NetworkSolution
from spectrum_env.arrays import Floats
from spectrum_env.checks import how_many
from spectrum_env.network import Network
from spectrum_env.simulator.networks.states import count_states
from spectrum_lab.formatting import CsvTable, Table, fields_of, prices_on_offer

# One type's prices by load, as `summarise` in solvers/networks/network_solution.py makes them.
TypeSummary = dict[str, Any]
LOAD_COLUMNS = ("type", "load", "price", "optimal_price", "time_share")
SHOWN_TIME = 1e-6  # prices at rarer loads say little


def summary_of(result: Score) -> dict[str, Any]:
    """A network's type "names", and a `TypeSummary` for each in "prices" and "optimal_prices"."""
    assert result.summary is not None
    return result.summary


def regret_by_type(result: Score) -> Floats:
    assert result.regret_by_type is not None
    return result.regret_by_type


class NetworkPresentation:
    """The `Presentation` of a network."""

    limit_name = "reserve"

    def __init__(self, network: Network) -> None:
        self._network = network

    def describe(self, price_levels: int | None) -> str:
        network = self._network
        resources = how_many(len(network.capacities), "resource")
        types = how_many(len(network.calls), "type")
        return (
            f"A network with {resources}, {types} of call and {count_states(network):,} states; "
            f"{prices_on_offer(price_levels)} for each type"
        )

    def price_fields(self, solution: Solution) -> dict[str, object]:
        # The summary stands for the prices, of which there may be millions.
        fields = fields_of(solution, "price", "reserve", "summary", "primary_blocking_by_type")
        return {"prices": None, **fields}

    def optimal_prices(self, optimum: Solution) -> Table:
        return _price_table({"optimal": cast(NetworkSolution, optimum).summary})

    def learned_prices(self, result: Score) -> Table:
        summary = summary_of(result)
        return _price_table({"learned": summary["prices"], "optimal": summary["optimal_prices"]})

    def csv_tables(self, result: Score) -> dict[str, CsvTable]:
        regrets = zip(summary_of(result)["names"], regret_by_type(result), strict=True)
        return {
            "prices_by_load.csv": CsvTable(LOAD_COLUMNS, _load_rows(result)),
            "regret_by_type.csv": CsvTable(("type", "regret"), regrets),
        }


def _price_table(policies: Mapping[str, list[TypeSummary]]) -> Table:
    """A row for each type and policy, and a column for each tenth of the load."""
    rows = []
    for of_one_type in zip(*policies.values(), strict=True):
        for policy, entry in zip(policies, of_one_type, strict=True):
            rows.append([f"{entry['name']}, {policy}", *_mean_prices_by_tenth(entry)])
    return Table(
        headings=["Type", *(f"{10 * tenth}%" for tenth in range(10))],
        rows=rows,
        caption="Mean price by the use of the type's fullest resource, in bands of 10%",
    )


def _mean_prices_by_tenth(entry: TypeSummary) -> list[str]:
    tenths = np.minimum(np.array(entry["load"]) * 10, 9).astype(int)
    times = np.bincount(tenths, entry["time"], minlength=10)
    totals = np.bincount(tenths, np.multiply(entry["time"], entry["price"]), minlength=10)
    return [
        f"{total / time:.3g}" if time > SHOWN_TIME else ""
        for total, time in zip(totals, times, strict=True)
    ]


def _load_rows(result: Score) -> Iterator[tuple[object, ...]]:
    summary = summary_of(result)
    for own, best in zip(summary["prices"], summary["optimal_prices"], strict=True):
        optimal = dict(zip(best["load"], best["price"], strict=True))
        for load, price, time in zip(own["load"], own["price"], own["time"], strict=True):
            yield own["name"], load, price, optimal.get(load), time
