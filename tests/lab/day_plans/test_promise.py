"""A plan keeps its limit over the real days: against brute force, exact chains and single calls."""

import heapq
import itertools
import random

import numpy as np
import oracles
import pytest
from helpers import few_examples
from hypothesis import given
from hypothesis import strategies as st
from made_up_days import planned, table_of, write_load
from pytest import approx
from scipy.linalg import expm

from spectrum_baselines import erlang_b
from spectrum_env import Cell, LinearDemand
from spectrum_lab.day_plans.forward_equations import advance

WEEK = [560] * 5 + [100] * 2


def steady_figures(tables, rates, demand, service_rate):
    """The revenue and the blocking of each table over these days, by the product formula."""
    sales = demand(tables)
    departures = service_rate * np.arange(1, tables.shape[1] + 1)
    weights = np.cumprod((np.reshape(rates, (-1, 1, 1)) + sales) / departures, axis=2)
    weights = np.insert(weights, 0, 1, axis=2)
    chances = weights / weights.sum(axis=2, keepdims=True)
    revenues = (chances[..., :-1] * sales * tables).sum(axis=2).mean(axis=0)
    return revenues, np.average(chances[..., -1], axis=0, weights=rates)


def test_busy_and_quiet_days_keep_the_limit_together():
    write_load([[calls, calls] for calls in WEEK], first_hour=8)
    demand = LinearDemand(10, 90)
    plan, earlier = (planned(channels=40, demand=demand, mean_day=mean) for mean in (False, True))
    tables = np.array([table_of(each.periods[0]) for each in (plan, earlier)])
    _, (blocking, earlier_blocking) = steady_figures(tables, WEEK, demand, 20)
    assert 0.0195 < blocking == approx(plan.periods[0].blocking)
    assert (blocking <= 0.02, plan.warnings) == (True, [])
    assert earlier_blocking == approx(0.058, abs=0.001)
    assert f"the prices block {earlier_blocking:.2%}" in earlier.warnings[0]
    assert "kept on the mean day" in str(earlier)


def test_the_channels_needed_are_for_all_the_days():
    write_load([[calls, calls] for calls in WEEK], first_hour=8)
    assert planned(channels=24).periods[0].channels_needed == 37
    too_few, enough = (
        np.average([erlang_b(calls / 20, channels) for calls in WEEK], weights=WEEK)
        for channels in (36, 37)
    )
    assert enough < 0.02 < too_few


@few_examples
@given(st.integers(0, 10_000))
def test_small_cells_against_brute_force(seed):
    chance = np.random.default_rng(seed)
    channels, levels = chance.integers(2, 6), chance.integers(3, 7)
    # Counts this large have next to no Poisson part.
    rates = (3600 * channels * chance.uniform(0.05, 0.6, 3)).round()
    demand = LinearDemand(10, 360 * channels * chance.uniform(0.1, 3))
    grid = np.linspace(0, 10, levels)
    tables = np.array(list(itertools.combinations_with_replacement(grid, channels)))
    revenues, blockings = steady_figures(tables, rates, demand, 3600)
    limit = np.interp(
        chance.uniform(0.05, 1), [0, 1], [blockings[-1], blockings[revenues.argmax()]]
    )
    is_rule = np.array([len(set(table) - {10}) <= 1 for table in tables])

    write_load(rates[:, np.newaxis].astype(int))
    cell = {"channels": channels, "call_length": "1s", "demand": demand, "price_levels": levels}
    (period,) = planned(**cell, max_blocking=limit, interval="1h").periods
    assert period.keeps_limit
    assert period.threshold_revenue == approx(revenues[is_rule & (blockings <= limit)].max(), 1e-3)
    assert period.threshold_revenue <= period.revenue
    assert period.revenue == approx(revenues[blockings <= limit].max(), rel=0.03)


@pytest.mark.filterwarnings("ignore:These prices break", "ignore:The limit is at risk")
def test_no_threshold_rule_that_keeps_the_limit_on_the_real_clock_earns_more(tmp_path):
    write_load([[1, 1, 6, 0]] * 40 + [[2, 2, 9, 1]] * 40, minutes=30)
    cell = {"channels": 6, "call_length": "15min", "demand": LinearDemand(10, 3)}
    plan = planned(**cell, max_blocking=0.2, price_levels=5)
    first, second = plan.periods
    assert 1.1 * second.blocking < second.real_clock_blocking <= 0.2

    revenues = [0.0]
    for price, threshold in itertools.product((2.5, 5, 7.5), range(1, 7)):
        rule = [price if n < threshold else 10 for n in range(6)]
        rows = [f"{n},{table_of(first)[n]},{rule[n]}\n" for n in range(6)]
        (tmp_path / "rule.csv").write_text("occupancy,00:00,01:00\n" + "".join(rows))
        checked = plan.check(tmp_path / "rule.csv").periods[1]
        revenues.append(checked.revenue * checked.keeps_limit)
    assert 0 < max(revenues) == approx(second.threshold_revenue)
    assert second.revenue >= second.threshold_revenue


@pytest.mark.parametrize("quiet_calls", [0, 1])
def test_a_quiet_hour_sells_less_so_that_the_next_can_keep_the_limit(quiet_calls):
    cell = {"channels": 10, "call_length": "30min", "demand": LinearDemand(10, 20)}
    write_load([[quiet_calls, 1]], first_hour=8)
    unhindered, _ = planned(**cell, max_blocking=0.05).periods
    write_load([[quiet_calls, 12]], first_hour=8)
    quiet, busy = planned(**cell, max_blocking=0.05).periods
    assert 0.045 < busy.real_clock_blocking <= 0.05
    assert 0.3 * unhindered.revenue < quiet.revenue < unhindered.revenue


def test_a_limit_that_holds_only_after_a_quiet_hour_is_at_risk():
    write_load([[1, 12]], first_hour=8)
    plan = planned(channels=10, call_length="30min")
    assert plan.periods[1].real_clock_blocking <= 0.02 < plan.periods[1].blocking
    assert "at risk" in str(plan)
    assert "only because the time before is quieter" in plan.warnings[0]


def test_the_channels_for_the_whole_day_cover_a_period_at_risk():
    write_load([[1, 15, None, 13]], first_hour=8)
    cell = {"call_length": "30min", "max_blocking": 0.04, "interval": "1h"}
    plan = planned(channels=10, **cell)
    _, at_risk, unkeepable = plan.periods
    assert at_risk.real_clock_blocking <= 0.04 < unkeepable.real_clock_blocking
    assert at_risk.channels_needed > unkeepable.channels_needed
    assert f"take {at_risk.channels_needed} channels" in plan.warnings[0]
    assert planned(channels=at_risk.channels_needed, **cell).warnings == []


def replayed_blocking(counts, plan, repeats):
    """The file's own calls come at random times in their quarter hours. A call lasts 6 minutes."""
    chance = random.Random(0)
    blocked = np.zeros(len(plan.periods))
    ends = []
    for quarter, count in enumerate(np.tile(counts.ravel(), repeats)):
        period = quarter % 96 * len(plan.periods) // 96
        prices = plan.periods[period].prices
        # Secondary callers come 30 to a quarter hour, and value a call at 0 to 10.
        callers = [(chance.random(), None) for _ in range(count)]
        time = 0.0
        while (time := time + chance.expovariate(30)) < 1:
            callers.append((time, chance.uniform(0, 10)))
        for time, value in sorted(callers, key=lambda caller: caller[0]):
            while ends and ends[0] < quarter + time:
                heapq.heappop(ends)
            if len(ends) == len(prices):
                blocked[period] += value is None
            elif value is None or value > (prices[len(ends)] or 10):
                heapq.heappush(ends, quarter + time + chance.expovariate(2.5))
    offered = counts.reshape(len(counts), len(plan.periods), -1).sum(axis=(0, 2))
    return blocked / (repeats * offered)


@pytest.mark.slow
def test_the_file_s_own_calls_replayed_one_by_one_keep_the_limit():
    chance = np.random.default_rng(0)
    day_factors = np.exp(0.25 * chance.normal(size=(60, 1)))
    bursts = 1 + 3 * (chance.random((60, 96)) < 0.005)
    counts = chance.poisson(day_factors * bursts * (10 + 4 * np.sin(np.arange(96) / 15)))
    write_load(counts, minutes=15)
    cell = {"channels": 14, "call_length": "6min", "period": "6h", "max_blocking": 0.05}
    plan = planned(**cell)
    assert all(period.keeps_limit for period in plan.periods)
    said = [period.real_clock_blocking for period in plan.periods]
    assert replayed_blocking(counts, plan, 3) == approx(said, rel=0.1)
    assert replayed_blocking(counts, planned(**cell, mean_day=True), 1).max() > 0.06


@pytest.mark.parametrize("has_eve", [True, False])
def test_calls_carry_over_midnight_into_the_day_that_follows(has_eve):
    """One channel is all but surely busy after the evening, and then relaxes exponentially."""
    evening, night = [0, 0, 0, 10**6], [60, 0, 0, 0]
    write_load([evening, *[[None]] * (not has_eve), night], minutes=360)
    cell = {"channels": 1, "call_length": "1h", "period": "6h", "price_levels": 2}
    period = planned(**cell).periods[0]
    steady = 10 / 11
    start = 1.0 if has_eve else 0.0
    assert period.real_clock_blocking == approx(steady + (start - steady) / (11 * 6), rel=1e-4)


@few_examples
@given(st.integers(1, 80), st.floats(0.3, 30), st.integers(0, 10_000))
def test_the_forward_equations_against_the_matrix_exponential(channels, duration, seed):
    chance = np.random.default_rng(seed)
    rates = channels * chance.uniform(0.5, 1.2, 2)
    cell = Cell(channels, rates[0], 0, LinearDemand(10, channels / 10))
    before, prices = np.sort(chance.uniform(0, 10, (2, channels)))
    start = expm(1e3 * oracles.dense_chain(cell, before)[0])[0]
    generator, _ = oracles.dense_chain(Cell(channels, rates[1], 0, cell.demand), prices)
    size = channels + 1
    both = expm(duration * np.block([[generator, np.eye(size)], [np.zeros((size, 2 * size))]]))
    end, shares = advance(start[:, np.newaxis], rates[1:], cell.demand(prices), 1.0, duration)
    assert end[:, 0] == approx(start @ both[:size, :size], abs=1e-3)
    assert shares[-1, 0] == approx((start @ both[:size, size:])[-1] / duration, rel=3e-3)
