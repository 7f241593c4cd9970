"""A loss network: resources, and types of call that hold some of each, with a price for each.

To add a kind of model, add it to `Model` and `checked_model` below. So that files can hold it, also
extend cell_data.py, `changed` in scenarios.py, and interface.py in spectrum_agents.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from spectrum_env import checks
from spectrum_env.cell import AnyCell, Cell, ModulatedCell, as_demand
from spectrum_env.cell_graphs import adjacency_matrix, check_order_is_plain, graph_of
from spectrum_env.checks import Checked
from spectrum_env.demand import Demand, Prices
from spectrum_env.sizes import MAX_CALL_TYPES, MAX_CHANNELS, MAX_NETWORK_UNITS, MAX_RESOURCES

SEARCH_NODES = 200  # for the integer program behind the tick rate
NO_OFFSET = "a network's rewards have no offset, so reward_offset applies only to a single cell"


@dataclass(frozen=True)
class _NoDemand(Demand):
    min_price: float = 0.0
    max_price: float = 0.0

    def _rate(self, prices: Prices) -> Prices:
        return np.zeros_like(prices)


@dataclass(frozen=True)
class CallType(Checked):
    """One kind of call, with the economics of the paper's cell.

    A type may have only primary calls, or only secondary ones. So by using two types, you can give
    primary and secondary calls different lengths.

    Args:
        uses: the units of each resource that one call holds.
        primary_rate: primary arrivals per unit time, whatever the price; 0 for none.
        penalty: the money lost for each primary call that does not fit.
        demand: secondary arrivals per unit time at each price. With None there are none, and this
            type's price is 0.
        service_rate: one over the mean length of a call.
        name: for reports.
        max_blocking: the largest share of this type's primary calls that may be blocked in the
            long run; None for no limit. The penalty still applies, unless you set it to 0.
    """

    uses: Sequence[int]
    primary_rate: float = 0.0
    penalty: float = 100.0
    demand: Demand | None = None
    service_rate: float = 1.0
    name: str = ""
    max_blocking: float | None = None

    def __post_init__(self) -> None:
        self._store(
            uses=_units("uses", self.uses, 0),
            primary_rate=checks.number("primary_rate", self.primary_rate),
            penalty=checks.number("penalty", self.penalty),
            demand=None if self.demand is None else as_demand(self.demand),
            service_rate=checks.number("service_rate", self.service_rate, positive=True),
            max_blocking=checks.blocking_limit(self.max_blocking),
        )
        if not any(self.uses):
            raise ValueError("uses must hold at least one unit of some resource")
        if not isinstance(self.name, str):
            raise ValueError(f"name must be text; got {self.name!r}")

    @property
    def curve(self) -> Demand:
        """`demand`, or a curve that is 0 everywhere."""
        return _NoDemand() if self.demand is None else self.demand


@dataclass(frozen=True)
class Network(Checked):
    """Resource j has `capacities[j]` units, and a call is admitted if it fits in all of them.

    The state is the number of calls of each type. One resource and one type is the paper's cell.

    Args:
        capacities: the units of each resource.
        calls: the types of call, of which at least one has a demand.

    Example:
        >>> from spectrum_env import LinearDemand
        >>> voice = CallType(uses=[1], primary_rate=5, demand=LinearDemand(), name="voice")
        >>> video = CallType(uses=[6], primary_rate=1, penalty=600, name="video")
        >>> Network(capacities=[30], calls=[voice, video]).most_calls
        [30, 5]
    """

    capacities: Sequence[int]
    calls: Sequence[CallType]

    def __post_init__(self) -> None:
        capacities = _units("capacities", self.capacities, 1)
        calls = checks.listed("calls", self.calls)
        checks.integer("the number of calls", len(calls), 1, MAX_CALL_TYPES)
        for index, call in enumerate(calls):
            if not isinstance(call, CallType):
                raise ValueError(f"calls[{index}] must be a CallType; got {call!r}")
            if len(call.uses) != len(capacities):
                raise ValueError(
                    f"calls[{index}].uses must have an entry for each of the {len(capacities)} "
                    f"capacities; got {len(call.uses)}"
                )
            if any(use > most for use, most in zip(call.uses, capacities, strict=True)):
                raise ValueError(f"calls[{index}] uses more than a capacity, so it never fits")
        self._store(capacities=capacities, calls=tuple(calls))
        if all(call.demand is None for call in calls):
            raise ValueError("calls must include one with a demand, or there is nothing to price")
        if len(set(self.names)) < len(calls):
            raise ValueError(f"calls must have different names; got {', '.join(self.names)}")
        checks.integer(
            "the most calls of each type that fit, summed over the types,",
            sum(self.most_calls),
            1,
            MAX_NETWORK_UNITS,
        )

    @classmethod
    def from_cells(
        cls,
        neighbours: Iterable[Any],
        cells: Cell | Sequence[Cell] | Mapping[Any, Cell],
        own_use: int = 2,
        neighbour_use: int = 1,
    ) -> "Network":
        """Cells that interfere. By default a call holds two units of its own cell, not one.

        It also holds one unit in each neighbour. So a cell of 20 channels has room for only 10 of
        its own calls, and blocks far more of them than it does alone. Pass `own_use=1` for a call
        to hold one channel of its own cell, as it does in a `Cell`.

        Args:
            neighbours: each cell's neighbours, as a list of lists, a dict or a networkx graph.
                Listing a pair on one side is enough. For a list of edges, pass
                `networkx.Graph(edges)`.
            cells: one `Cell` for all, a dict by node, or a list if the nodes are 0, 1, 2 and so
                on. Its `channels` is the resource's capacity.
            own_use: the units that a call holds in its own cell.
            neighbour_use: the units that it holds in each neighbour.

        Returns:
            A network with one resource and one type of call for each cell.

        Example:
            >>> Network.from_cells([[1], [2], []], Cell(channels=20, primary_rate=3)).uses
            ((2, 1, 0), (1, 2, 1), (0, 1, 2))
        """
        graph = graph_of(neighbours)
        is_numbered = graph.keys() == set(range(len(graph)))
        nodes: list[Hashable] = list(range(len(graph)) if is_numbered else graph)
        checks.integer("the number of cells", len(nodes), 1, MAX_CALL_TYPES)
        own_use = checks.integer("own_use", own_use, 1, MAX_CHANNELS)
        neighbour_use = checks.integer("neighbour_use", neighbour_use, 0, MAX_CHANNELS)
        adjacency = adjacency_matrix(graph, nodes)
        uses = own_use * np.eye(len(nodes), dtype=int) + neighbour_use * adjacency
        in_order = _cell_of_each(nodes, cells, is_numbered)
        if any(cell.reward_offset for cell in in_order):
            raise ValueError(NO_OFFSET)
        calls = []
        for node, row, cell in zip(nodes, uses.tolist(), in_order, strict=True):
            name = node if isinstance(node, str) else f"cell {node}"
            call = CallType(
                uses=row,
                primary_rate=cell.primary_rate,
                penalty=cell.penalty,
                demand=cell.demand,
                service_rate=cell.service_rate,
                name=name,
                max_blocking=cell.max_blocking,
            )
            calls.append(call)
        return cls([cell.channels for cell in in_order], calls)

    @property
    def names(self) -> list[str]:
        """Each type's name, or "type 0" and so on where it has none."""
        return [call.name or f"type {index}" for index, call in enumerate(self.calls)]

    @property
    def uses(self) -> tuple[tuple[int, ...], ...]:
        """The units that one call holds, by type and resource."""
        return tuple(tuple(call.uses) for call in self.calls)

    @property
    def curves(self) -> list[Demand]:
        """Each type's demand, which is 0 everywhere if it has none."""
        return [call.curve for call in self.calls]

    @property
    def most_calls(self) -> list[int]:
        """How many calls of each type fit in the empty network."""
        return most_calls(self.capacities, self.uses)

    @property
    def min_price(self) -> tuple[float, ...]:
        """Each type's lowest price, in money per call."""
        return tuple(curve.min_price for curve in self.curves)

    @property
    def max_price(self) -> tuple[float, ...]:
        """Each type's choke price."""
        return tuple(curve.max_price for curve in self.curves)

    @property
    def reward_offset(self) -> float:
        """Always 0, since only a cell's rewards can have an offset."""
        return 0.0

    @property
    def tick_rate(self) -> float:
        """Steps per unit time. It is the highest total rate of arrivals and departures.

        In a large grid, a short search may not find the state with the most departures. A slightly
        higher bound is then used.
        """
        arrivals = sum(call.primary_rate + call.curve(call.curve.min_price) for call in self.calls)
        rates = tuple(call.service_rate for call in self.calls)
        return arrivals + _fastest_departures(tuple(self.capacities), self.uses, rates)


Model = AnyCell | Network


def checked_model(cell: object) -> Model:
    if not isinstance(cell, Cell | ModulatedCell | Network):
        raise TypeError(
            "cell must be a Cell, a ModulatedCell or a Network, such as scenario('paper'); "
            f"got {cell!r}"
        )
    return cell


def most_calls(capacities: Sequence[int], uses: Sequence[Sequence[int]]) -> list[int]:
    return [min(c // u for c, u in zip(capacities, row, strict=True) if u) for row in uses]


def _units(name: str, given: object, lowest: int) -> tuple[int, ...]:
    values = checks.listed(name, given)
    checks.integer(f"the length of {name}", len(values), 1, MAX_RESOURCES)
    return tuple(
        checks.integer(f"{name}[{j}]", v, lowest, MAX_CHANNELS) for j, v in enumerate(values)
    )


def _cell_of_each(nodes: list[Hashable], cells: object, is_numbered: bool) -> list[Cell]:
    if isinstance(cells, Cell):
        return [cells] * len(nodes)
    if isinstance(cells, ModulatedCell):
        raise ValueError("a network's load cannot change, so cells must not be a ModulatedCell")
    check_order_is_plain("cells", cells)
    if isinstance(cells, Mapping) and cells.keys() == set(nodes):
        cells = [cells[node] for node in nodes]
    elif isinstance(cells, Mapping) or not is_numbered:
        raise ValueError("cells must be one Cell, or a dict with the same keys as neighbours")
    listed = checks.listed("cells", cells)
    if len(listed) != len(nodes) or not all(isinstance(cell, Cell) for cell in listed):
        raise ValueError(f"cells must be one Cell, or one for each of the {len(nodes)} places")
    return listed


@lru_cache(maxsize=64)
def _fastest_departures(
    capacities: tuple[int, ...], uses: tuple[tuple[int, ...], ...], rates: tuple[float, ...]
) -> float:
    """An integer program. If a short search cannot prove it, its relaxation is a safe rate too."""
    from scipy.optimize import LinearConstraint, milp

    fitting = LinearConstraint(np.transpose(uses), ub=capacities)
    gains = -np.array(rates) / max(rates)
    options = {"node_limit": SEARCH_NODES, "mip_rel_gap": 0}
    # Scaled up, since the solver also stops at an absolute gap of 1e-6.
    found = milp(1e6 * gains, constraints=fitting, integrality=np.ones(len(rates)), options=options)
    if found.status == 0:
        return float(np.rint(found.x) @ rates)
    relaxed = -milp(gains, constraints=fitting).fun * max(rates)
    return float(f"{relaxed * (1 + 1e-5):.6g}")  # rounded up, to be the same on every machine
