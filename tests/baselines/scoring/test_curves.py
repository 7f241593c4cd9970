import numpy as np
import pytest
from helpers import make, threshold_rule

from spectrum_agents import make_agent
from spectrum_baselines import LearningCurve, score, solve_optimal
from spectrum_baselines.scoring.checkpoints import checkpoint_steps
from spectrum_baselines.solvers.cells import solver
from spectrum_env import Cell


@pytest.mark.parametrize("count", [1, 2, 7, 80, 500])
def test_checkpoints_end_at_the_last_step(count):
    marks = checkpoint_steps(10**8, count)
    assert (count - 3 <= len(marks) <= count, marks[-1]) == (True, 10**8)


def test_their_default_number_depends_on_the_states_alone():
    def points(env, **options):
        curve = LearningCurve(env, **options)
        make_agent("rvi-q").learn(env, 100_000, curve)
        return curve.points

    few, many = points(make(), checkpoints=3), points(make())
    assert (len(few), few[-1][:4]) == (3, many[-1][:4])
    assert (len(many), len(points(make(channels=99_999, price_levels=3)))) == (79, 10)


def test_the_optimum_is_solved_once_and_the_policy_probed_once(monkeypatch):
    solves, calls, solve = [], [], solver.solve_cell
    monkeypatch.setattr(solver, "solve_cell", lambda *a: solves.append(a) or solve(*a))

    class Table:
        def predict(self, busy, state=None, episode_start=None, deterministic=True):
            calls.append(busy)
            return np.where(busy < self.cut, 13, 20), None

    env, policy = make(penalty=77.125), Table()
    curve = LearningCurve(env)
    for policy.cut in range(10, 20):
        curve.checkpoint(policy, policy.cut)
    assert (len(solves), len(calls) < 2500) == (1, True)
    assert curve.points[5].profit == score(threshold_rule, env).profit


def test_a_predict_that_misreads_batches_is_asked_singly():
    class Summing:
        def predict(self, seen, state=None, episode_start=None, deterministic=True):
            return np.full(seen.shape[:-1], threshold_rule(seen.sum())), None

    curve, policy = LearningCurve(make(observation="thermometer")), Summing()
    for steps in (1, 2):
        curve.checkpoint(policy, steps)
    assert [point.profit for point in curve.points] == [score(threshold_rule, Cell()).profit] * 2


def test_a_remembered_optimum_follows_a_function_that_changes():
    scale = [1]
    cell = Cell(demand=lambda price: scale[0] * (10 - price))
    first = score(6.5, cell).optimal_profit
    scale[0] = 2
    assert score(6.5, cell).optimal_profit > 1.2 * first


def test_results_print_briefly():
    result = score(threshold_rule, Cell())
    assert "0.961159" in repr(result)
    assert "<td>0.961159</td>" in result._repr_html_()
    printed = repr(solve_optimal(Cell(channels=5000)))
    assert (printed.isascii(), len(printed) < 200) == (True, True)
