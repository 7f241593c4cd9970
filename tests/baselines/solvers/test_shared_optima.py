import pytest
from helpers import python

SCORE = """
from pathlib import Path
from spectrum_baselines import score
from spectrum_baselines.solvers import solving
from spectrum_baselines.solvers.shared_optima import sharing_optima
from spectrum_env import scenario

solved = []
solve = solving.solve_optimal
solving.solve_optimal = lambda *problem: solved.append(problem) or solve(*problem)
with sharing_optima(Path.cwd()):
    result = score([7.0, 70.0], scenario("voice-video", channels={channels}))
print(len(solved), result.score, result.optimal_profit_all_prices, result.regret_by_type)
"""


@pytest.mark.slow
def test_a_second_process_solves_only_the_optima_that_are_new():
    first, again, other = (python(SCORE.format(channels=n)).split(" ", 1) for n in (30, 30, 31))
    assert (first[0], again[0], other[0]) == ("2", "0", "2")
    assert first[1] == again[1] != other[1]
