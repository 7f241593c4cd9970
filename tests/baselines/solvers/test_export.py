import mdptoolbox.mdp
import numpy as np
import pytest

from spectrum_baselines import solve_optimal, to_mdptoolbox, to_quantecon
from spectrum_env import Cell, scenario


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "gaussian", "day-night"])
def test_independent_solvers_find_our_optimum(name):
    from quantecon.markov import DiscreteDP  # here, since importing it takes seconds

    cell = scenario(name)
    ours = solve_optimal(cell, 21)
    grid = np.linspace(cell.min_price, cell.max_price, 21)

    toolbox = mdptoolbox.mdp.RelativeValueIteration(*to_mdptoolbox(cell), 1e-12, 100_000)
    toolbox.run()
    assert toolbox.average_reward == pytest.approx(ours.average_reward, abs=1e-10)
    quantecon = DiscreteDP(beta=1 - 1e-9, **to_quantecon(cell)._asdict()).solve("policy_iteration")
    for policy in (toolbox.policy, quantecon.sigma):
        prices = grid[np.reshape(policy, (-1, 21))[:, :-1]]
        assert np.array_equal(prices, np.atleast_2d(ours.prices))


def test_the_sparse_form_holds_the_same_matrices():
    dense, sparse = (to_mdptoolbox(Cell(3), 4, sparse=flag)[0] for flag in (False, True))
    assert np.array_equal(dense, [matrix.toarray() for matrix in sparse])
    assert dense.min() == 0


def test_matrices_past_the_limit_are_refused():
    with pytest.raises(ValueError, match="states × price_levels"):
        to_quantecon(Cell(10**6), 101)
    with pytest.raises(ValueError, match="sparse=True"):
        to_mdptoolbox(Cell(10**5))
