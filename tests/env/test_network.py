import pickle
from pathlib import Path

import network_oracles as oracles
import networkx
import numpy as np
import pandas as pd
import pytest
from helpers import networks
from hypothesis import given

from spectrum_env import CallType, Cell, LinearDemand, Network, scenario
from spectrum_env.cell_data import cell_from_data, cell_to_data

CALL = CallType([1], demand=LinearDemand())


@given(networks())
def test_the_tick_rate_covers_the_busiest_state_and_no_more(network):
    arrivals = sum(
        c.primary_rate + (c.demand(c.demand.min_price) if c.demand else 0) for c in network.calls
    )
    departures = np.array(oracles.states(network)) @ [call.service_rate for call in network.calls]
    assert network.tick_rate == pytest.approx(arrivals + departures.max(), rel=1e-12)
    assert cell_from_data(cell_to_data(network)) == network == pickle.loads(pickle.dumps(network))


def test_cells_from_a_graph():
    named = Network.from_cells(
        {"a": ["b"], "b": [], "c": ["b"]}, {"c": Cell(7), "a": Cell(5), "b": Cell(6)}, 3
    )
    assert (named.capacities, named.names) == ((5, 6, 7), ["a", "b", "c"])
    assert named.uses == ((3, 1, 0), (1, 3, 1), (0, 1, 3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: CallType([0, 0]), "at least one unit"),
        (lambda: CallType([1.5]), r"uses\[0\] must be an integer"),
        (lambda: CallType([1], penalty=-1), "penalty must be"),
        (lambda: CallType([1], rate=1), "unexpected keyword"),
        (lambda: Network([3, 3], [CALL]), "each of the 2 capacities"),
        (lambda: Network([3], [CALL, CallType([4])]), r"calls\[1\].*never fits"),
        (lambda: Network([3], [CallType([1], 2)]), "nothing to price"),
        (lambda: Network([3], []), "number of calls"),
        (lambda: Network([3], [Cell()]), "must be a CallType"),
        (lambda: Network.from_cells([[1]], Cell()), "another cell"),
        (lambda: Network.from_cells([[1], []], [Cell()]), "each of the 2"),
    ],
)
def test_bad_values_are_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


def test_toml():
    text = "capacities = [9]\n[[calls]]\nuses = [1]\ndemand = {slope = 2}\n"
    text += "[[calls]]\nuses = [2]\nprimary_rate = 1\n"
    Path("n.toml").write_text(text)
    assert scenario("n.toml") == Network(
        [9], [CallType([1], demand=LinearDemand(10, 2)), CallType([2], 1)]
    )
    Path("n.toml").write_text(text + "penalti = 3")
    with pytest.raises(ValueError, match=r"line 8.*'penalty'"):
        scenario("n.toml")


def test_a_list_of_cells_goes_by_number_whatever_the_graphs_order():
    cells = [Cell(5), Cell(6), Cell(7)]
    assert Network.from_cells({1: [2], 2: [], 0: [1]}, cells) == Network.from_cells(
        [[1], [2], []], cells
    )
    with pytest.raises(ValueError, match="dict"):
        Network.from_cells({"b": [], "a": [], "c": []}, cells)


RING = networkx.cycle_graph(4)


@pytest.mark.parametrize(
    "edges",
    [
        RING.edges,
        RING.edges(data=True),
        RING.nodes,
        dict(RING.edges),
        set(RING.edges),
        list(RING.edges),
        list(RING.edges(data=True)),
        [(1, 2), (2, 3), (3, 0), (0, 1)],  # as lists of neighbours, every cell would touch all
        np.array([(1, 2), (2, 3), (3, 0), (0, 1)]),
        [("north", "south"), ("south", "east")],
        networkx.to_numpy_array(RING, dtype=int),
        networkx.to_pandas_edgelist(RING),
        networkx.to_pandas_adjacency(RING),
    ],
)
def test_edges_are_not_taken_for_lists_of_neighbours(edges):
    with pytest.raises(ValueError, match=r"edges.*networkx.Graph\(edges\)"):
        Network.from_cells(edges, Cell())


@pytest.mark.parametrize(
    "graph", [networkx.Graph(list(RING.edges)), RING.adj, [[3, 1], [0, 2], [1, 3], [2, 0]]]
)
def test_a_ring_in_the_forms_that_are_not_in_doubt(graph):
    uses = Network.from_cells(graph, Cell()).uses
    assert uses == ((2, 1, 0, 1), (1, 2, 1, 0), (0, 1, 2, 1), (1, 0, 1, 2))


def test_a_series_is_read_only_if_its_index_and_its_order_agree():
    neighbours = pd.Series({1: [2], 0: [1], 2: []})
    cells = pd.Series({1: Cell(12), 0: Cell(8), 2: Cell(10)})
    with pytest.raises(ValueError, match=r"neighbours.to_dict\(\)"):
        Network.from_cells(neighbours, Cell())
    with pytest.raises(ValueError, match=r"cells.to_dict\(\)"):
        Network.from_cells(neighbours.to_dict(), cells)
    network = Network.from_cells(neighbours.sort_index(), cells.sort_index())
    assert network.capacities == (8, 12, 10)
    assert network.uses == ((2, 1, 0), (1, 2, 1), (0, 1, 2))


def test_a_changing_load_is_named_as_the_cause():
    with pytest.raises(ValueError, match="load cannot change"):
        Network.from_cells(RING, scenario("day-night"))


def test_the_cells_of_a_grid_may_be_named_by_pairs():
    grid = networkx.grid_2d_graph(1, 3)
    for graph in (grid, networkx.to_dict_of_dicts(grid), networkx.to_dict_of_lists(grid)):
        assert Network.from_cells(graph, Cell()).uses == ((2, 1, 0), (1, 2, 1), (0, 1, 2))
