import copy
import dataclasses
import math
import pickle

import numpy as np
import pytest
from helpers import cells, modulated_cells
from hypothesis import given

from spectrum_env import (
    Cell,
    CustomDemand,
    GaussianDemand,
    LinearDemand,
    ModulatedCell,
    TableDemand,
    scenario,
)
from spectrum_env.cell_data import cell_from_data, cell_to_data

NAN = float("nan")
TWO = [Cell(), Cell(primary_rate=3)]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Cell(channels=0), "channels must be an integer from 1 to 2,000,000; got 0"),
        (lambda: Cell(channels=2.5), "channels must be an integer"),
        (lambda: Cell(channels=True), "channels must be an integer"),
        (lambda: Cell(channels="20"), "channels must be an integer"),
        (lambda: Cell(channels=10**12), "channels must be an integer from 1 to"),
        (lambda: Cell(primary_rate=NAN), "primary_rate must be a non-negative number"),
        (lambda: Cell(penalty=-1), "penalty must be a non-negative number"),
        (lambda: Cell(penalty=math.inf), "penalty must be"),
        (lambda: Cell(service_rate=0), "service_rate must be a positive number"),
        (lambda: Cell(demand=3), "demand must be a curve"),
        (lambda: Cell(demand=LinearDemand), "demand must be a curve"),
        (lambda: LinearDemand(slope=-1), "slope must be a positive"),
        (lambda: GaussianDemand(1, 0.1, 2), "epsilon must be below amplitude"),
        (lambda: TableDemand([0, 1, 2], [3, 4, 0]), "rates must not rise.*at price 1"),
        (lambda: TableDemand([0, 1, 1], [3, 2, 0]), "prices must increase"),
        (lambda: TableDemand([0, 1], [3, 2]), "reach 0 at a choke price"),
        (lambda: TableDemand([0, NAN], [3, 0]), r"prices\[1\] must be"),
        (lambda: TableDemand([0, 1, 2], [3, 0]), "equally long"),
        (lambda: Cell(demand=lambda u: 1 + u), "must not rise"),
        (lambda: Cell(demand=lambda u: math.exp(-u)), "never does"),
        (lambda: Cell(demand=lambda u: 1 / (1 + u)), "never does"),
        (lambda: CustomDemand(lambda u: (5 - u) * (1 + u), 5), "must not rise"),
        (lambda: CustomDemand(lambda u: 9 - u, 5), "be 0 at max_price"),
        (lambda: CustomDemand(lambda u: NAN if u > 2 else 5 - u, 5), "finite"),
        (lambda: scenario("bussy"), "did you mean 'busy'.*allowed: paper, light"),
        (lambda: ModulatedCell(TWO, [[0, 1], [0, 0]]), "phase 1 never reaches phase 0"),
        (lambda: ModulatedCell(TWO, [[0, 1]]), "2 × 2"),
        (lambda: ModulatedCell(TWO, [[0, -1], [1, 0]]), r"switch_rates\[0\]\[1\]"),
        (lambda: ModulatedCell([Cell(), Cell(9)], np.ones((2, 2))), "share channels"),
        (lambda: ModulatedCell([Cell(), scenario("gaussian")], np.ones((2, 2))), "share max_price"),
        (lambda: ModulatedCell([], []), "number of phases"),
        (lambda: ModulatedCell([Cell(10**6)] * 24, np.ones((24, 24))), "with 24 phases, channels"),
    ],
)
def test_bad_values_name_the_field_and_what_is_allowed(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("build", [Cell, lambda **changes: scenario("busy", **changes)])
def test_a_misspelt_keyword_lists_the_right_ones(build):
    with pytest.raises(TypeError, match=r"'chanels' \(did you mean 'channels'.*primary_rate"):
        build(chanels=3)


def test_numpy_scalars_become_plain_numbers():
    cell = Cell(np.int32(20), np.float32(10), np.array(100))
    assert cell == scenario("paper")
    assert (type(cell.channels), type(cell.primary_rate), type(cell.penalty)) == (int, float, float)


def test_cells_are_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Cell().channels = 3


@given(cells() | modulated_cells())
def test_cells_survive_pickle_copy_and_plain_data(cell):
    copies = [
        pickle.loads(pickle.dumps(cell)),
        copy.deepcopy(cell),
        cell_from_data(cell_to_data(cell)),
    ]
    assert {*copies} == {cell}


def test_the_diagonal_of_switch_rates_is_ignored():
    assert ModulatedCell(TWO, [[-1, 1], [2, NAN]]) == ModulatedCell(TWO, [[0, 1], [2, 0]])


def test_tick_rate_is_equation_4():
    assert Cell(service_rate=0.5).tick_rate == 10 + 10 + 20 * 0.5
    assert scenario("day-night").tick_rate == 15 + 14 + 0.25 + 20
