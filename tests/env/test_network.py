import pickle
from pathlib import Path

import network_oracles as oracles
import numpy as np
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
