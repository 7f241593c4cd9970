import math
import pickle

import numpy as np
import pytest

from spectrum_env import (
    Cell,
    CustomDemand,
    ExponentialDemand,
    GaussianDemand,
    LinearDemand,
    TableDemand,
)
from spectrum_env.cell_data import cell_to_data


@pytest.mark.parametrize(
    ("demand", "formula", "choke"),
    [
        (LinearDemand(8, 2), lambda u: 2 * (8 - u), 8),
        (
            GaussianDemand(10, 0.04, 0.1, 5),
            lambda u: 10 * np.exp(-((u / 5 - 1) ** 2)) - 0.1,
            15.72983,
        ),
        (ExponentialDemand(10, 0.5, 1), lambda u: 10 * np.exp(-u / 2) - 1, 2 * math.log(10)),
        (TableDemand([1, 3, 4, 9], [6, 2, 0, 0]), lambda u: 8 - 2 * u, 4),
        (CustomDemand(lambda u: max(0, 9 - u * u)), lambda u: 9 - u * u, 3),
    ],
)
def test_demand_follows_its_formula_down_to_the_choke_price(demand, formula, choke):
    prices = np.linspace(demand.min_price, demand.max_price, 9)
    assert demand.max_price == pytest.approx(choke)
    assert demand(prices) == pytest.approx(formula(prices), abs=1e-12)
    assert demand(demand.max_price) == demand(1e9) == 0
    assert type(demand(2)) is float


def test_a_lambda_pickles_but_is_stored_only_as_a_table():
    cell = pickle.loads(pickle.dumps(Cell(demand=lambda u: 10 - u)))
    assert cell.demand(4) == 6
    with pytest.raises(ValueError, match="to_table"):
        cell_to_data(cell)
    assert cell.demand.to_table(3) == TableDemand([0, 5, 10], [10, 5, 0])
