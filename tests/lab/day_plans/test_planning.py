"""A day's plan: its figures, its warnings and its files."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import limit_oracles
import numpy as np
import oracles
import pytest
from call_by_call import Day
from made_up_days import DEMAND, planned, table_of, write_load
from pytest import approx
from scipy.linalg import expm

from spectrum_baselines import erlang_b
from spectrum_env import Cell, LinearDemand, scenario

pytestmark = pytest.mark.usefixtures("no_drawing")
FLAGS = ["plan", "--load", "load.csv", "--channels", "12", "--call-length", "3min"]
FLAGS += ["--max-blocking", "0.02", "--max-price", "10", "--slope", "12"]


def test_for_the_mean_day_each_hour_is_solved_at_the_mean_of_the_intervals_that_it_has():
    write_load([[20, 20, 50, None, 90, 90, 0, 0], [30, None, 60, 55, 90, 90, 0, 0]], 30, 8)
    plan = planned(mean_day=True)
    assert [period.start for period in plan.periods] == ["08:00", "09:00", "10:00", "11:00"]
    assert [period.primary_rate for period in plan.periods] == approx([140 / 3, 110, 180, 0])
    assert "Of 16 intervals, 2 had no count" in " ".join(plan.assumptions)
    assert "No day has data from 00:00 to 08:00 and 12:00 to 24:00" in " ".join(plan.assumptions)

    quiet, busy, overloaded, closed = plan.periods
    for period in (quiet, busy):
        cell = Cell(12, period.primary_rate, 0, DEMAND, service_rate=20, max_blocking=0.02)
        best = limit_oracles.linear_program(cell, 21)
        assert period.cell == cell
        assert period.revenue == approx(oracles.profit(cell, table_of(period)))
        assert [period.blocking] == approx(limit_oracles.blocking(cell, table_of(period)))
        assert period.blocking_without_sales == approx(erlang_b(period.primary_rate / 20, 12))
        assert max(period.blocking, period.threshold_blocking) <= 0.02
        assert period.optimal_revenue == approx(best.profit)
        assert max(period.threshold_revenue, 0.97 * best.profit) <= period.revenue
        assert period.revenue <= period.optimal_revenue

    assert (overloaded.can_keep_limit, overloaded.revenue) == (False, 0)
    assert set(overloaded.prices) == {None}
    assert erlang_b(9, overloaded.channels_needed) < 0.02 < erlang_b(9, 14)
    assert "cannot be kept in the period that starts at 10:00" in plan.warnings[0]
    assert (closed.blocking, closed.keeps_limit) == (0, True)
    assert closed.revenue > quiet.revenue


# Calls are long and the load jumps, so the real clock is far from each period's steady state.
JUMPING = [4, 40, 8, 8, 36, 36, 0, 12]  # calls in each 3 hours
LONG_CALLS = {"channels": 8, "call_length": "30min", "max_blocking": 0.1, "period": "6h"}
LONG_CALLS["demand"] = LinearDemand(10, 1)


def test_the_printed_revenues_add_up_to_that_of_the_day():
    write_load([JUMPING] * 2, minutes=180)
    plan = planned(**LONG_CALLS)
    rows = [line.split() for line in str(plan).splitlines() if re.match(r"\d\d:00 ", line)]
    assert 6 * sum(float(row[2]) for row in rows) == approx(plan.revenue, abs=0.12)
    assert 6 * sum(period.revenue for period in plan.periods) != approx(plan.revenue, abs=0.5)


@pytest.mark.parametrize("mean_day", [False, True])
def test_the_real_clock_solves_the_forward_equations(mean_day):
    write_load([JUMPING] * 50, minutes=180)
    plan = planned(**LONG_CALLS, mean_day=mean_day)
    chances = np.eye(9)[0]
    for _ in range(2):  # the first day leads up to midnight
        blocked = np.zeros(4)
        for index, calls in enumerate(JUMPING):
            cell = Cell(8, calls / 3, 0, LinearDemand(10, 1), 2)
            generator, _ = oracles.dense_chain(cell, table_of(plan.periods[index // 2]))
            both = expm(3 * np.block([[generator, np.eye(9)], [np.zeros((9, 18))]]))
            blocked[index // 2] += calls / 3 * (chances @ both[:9, 9:])[-1]
            chances = chances @ both[:9, :9]
    expected = blocked / np.reshape(JUMPING, (4, 2)).sum(axis=1)
    assert [period.real_clock_blocking for period in plan.periods] == approx(expected, rel=2e-3)
    assert ("On the real days and the real clock" in " ".join(plan.warnings)) == mean_day


@pytest.mark.slow
def test_the_real_clock_agrees_with_a_simulation_of_single_calls():
    write_load([JUMPING] * 50, minutes=180)
    plan = planned(**LONG_CALLS)
    prices = [period.prices for period in plan.periods]
    day = Day(8, [calls / 3 for calls in JUMPING], 10, prices, call_length=0.5)
    _, *totals = (day.next_day() for _ in range(801))
    means = np.mean(totals, axis=0)
    errors = np.std(totals, axis=0) / np.sqrt(len(totals))

    calls = np.array([6 * period.primary_rate for period in plan.periods])
    blocked = calls * [period.real_clock_blocking for period in plan.periods]
    revenues = [6 * period.real_clock_revenue for period in plan.periods]
    assert (abs(means - [blocked, revenues]) <= 3.5 * errors).all()
    assert (plan.blocking, plan.revenue) == approx((blocked.sum() / calls.sum(), sum(revenues)))
    steady = calls * [period.blocking for period in plan.periods]
    assert (abs(means[0] - steady) > 10 * errors[0]).any()  # so the test can tell the two apart


@pytest.mark.parametrize("busy_factor", [1, 1.3])
def test_it_names_a_busier_day_but_not_chance(busy_factor):
    rates = np.full((20, 32), 25.0)
    rates[[4, 11]] *= busy_factor
    write_load(np.random.default_rng(0).poisson(rates), minutes=15, first_hour=8)
    plan = planned(mean_day=True)
    excess = max(period.busiest_day_blocking / period.blocking for period in plan.periods)
    assert (excess > 1.1) == (busy_factor > 1)
    if busy_factor > 1:
        about_the_limit = planned().assumptions[-1]
        assert "2026-03-06" in about_the_limit or "2026-03-13" in about_the_limit


def test_one_unusual_day_in_a_year_is_neither_hidden_nor_spread_over_the_others():
    rates = np.full((365, 24), 110)
    rates[100] = 160
    write_load(np.random.default_rng(0).poisson(rates))
    plan = planned(price_levels=5)
    assert "The worst is 2026-06-10" in plan.assumptions[-1]
    noon = plan.periods[12]
    true_blocking = limit_oracles.blocking(replace(noon.cell, primary_rate=160), table_of(noon))
    assert [noon.busiest_day_blocking] == approx(true_blocking, rel=0.15)


def test_the_command_gives_what_python_does_and_writes_it(answer):
    write_load([[60, 110, 180]], first_hour=8)
    found = answer(*FLAGS, "--out", "plan")
    periods = planned().periods
    assert [tuple(period["prices"]) for period in found["periods"]] == [p.prices for p in periods]
    assert [period["primary_rate"] for period in found["periods"]] == [60, 110, 180]

    rows = list(csv.DictReader(Path("plan/prices.csv").read_text().splitlines()))
    assert [int(row["occupancy"]) for row in rows] == list(range(12))
    assert [row["09:00"] for row in rows] == [str(p or "reject") for p in periods[1].prices]
    assert scenario("plan/cells/0900.toml") == periods[1].cell
    page = Path(found["page"]).read_text("utf-8")
    assert page.count('<tr class="marked">') == 1
    assert '<tr class="marked"><td data-name="From">10:00</td><td data-name="Limit">cannot' in page
    relative_revenue = periods[1].threshold_revenue / periods[1].revenue
    assert f'policy: relative revenue">{relative_revenue:.1%}</td>' in page


def test_an_edited_table_is_checked_and_never_overwritten_unasked(cli, answer):
    write_load([[60, 110]], first_hour=8)
    before = answer(*FLAGS)["periods"]
    unedited = answer(*FLAGS, "--check", "plan/prices.csv")["periods"]
    assert unedited == before

    # As a German spreadsheet saves it, with one price all morning.
    rows = "".join(f"{n};{'REJECT' if n > 5 else '6,25'};4,5\n" for n in range(12))
    edited = f"Occupancy;8:00:00;9:00:00\n{rows}"
    Path("plan/prices.csv").write_text(edited)
    found = answer(*FLAGS, "--check", "plan/prices.csv")
    cautious, cheap = found["periods"]
    assert cautious["prices"] == [6.25] * 6 + [None] * 6
    assert [cheap["blocking"]] == approx([erlang_b((110 + DEMAND(4.5)) / 20, 12)])
    assert (cautious["keeps_limit"], cheap["keeps_limit"]) == (True, False)
    assert "These prices break the limit in the period that starts at 09:00" in found["warnings"][0]

    status, _, errors = cli(*FLAGS)
    assert (status, Path("plan/prices.csv").read_text()) == (1, edited)
    assert "prices.csv has been edited" in errors
    answer(*FLAGS, "--overwrite", "--period", "2h")
    assert [path.name for path in Path("plan/cells").iterdir()] == ["0800.toml"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("occupancy,08:00\n0,5\n1,5\n", "no column for the period from 09:00"),
        ("occupancy,08:00,09:00,10:00\n0,5,5,5\n1,5,5,5\n", "prices for 10:00, but no period"),
        ("occupancy,08:00,09:00\n0,5,5\n", "no row for the occupancy 1"),
        ("occupancy,08:00,09:00\n0,5,5\n0,5,5\n", "line 3: the occupancy 0 repeats"),
        ("occupancy,08:00,09:00\n0,5,5\n2,5,5\n", "line 3: the occupancy must be .* 0 to 1"),
        ("occupancy,08:00,09:00\n0,5,5\n1,5,\n", "line 3: each price must be a number"),
        ("occupancy,08:00,09:00\n0,5,5\n1,5,5,5\n", "line 3: this row has more cells"),
        ("occupancy,08:00,09:00\n0,5,5\n1,5,-5\n", "line 3: price '-5' is negative"),
    ],
)
def test_a_bad_table_is_refused(table, cause):
    write_load([[1, 1]], first_hour=8)
    Path("edited.csv").write_text(table)
    with pytest.raises(ValueError, match=f"edited.csv.*{cause}"):
        planned(channels=2, price_levels=2).check("edited.csv")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--period", "30min"], "--period must be a multiple"),
        (["--period", "7h"], "divides a day"),
        (["--count-column", "Sales"], "the columns are 'time', 'calls'"),
        (["--date-order", "mdy"], "leave out --date-order mdy"),
        (["--where", "A1"], "--where must be COLUMN=VALUE"),
        (["--where", "calls=60", "--where", "calls=110"], "names 'calls' twice"),
        (["--days", "weekends"], "fits --days weekends"),
        (["--fit", "monotone"], "--fit has no effect without --demand-csv"),
    ],
)
def test_bad_flags(cli, flags, cause):
    write_load([[60, 110]])
    status, _, errors = cli(*FLAGS, *flags)
    assert (status, Path("plan").exists()) == (1, False)
    assert cause in errors


def test_a_price_that_nobody_pays_is_pointed_out():
    write_load([[1, 1]], first_hour=8)
    Path("edited.csv").write_text("occupancy,08:00,09:00\n0,5,55\n1,reject,reject\n")
    with pytest.warns(
        UserWarning, match="Prices of up to 55 in the period that starts at 09:00 count as"
    ):
        assert planned(channels=2).check("edited.csv").periods[1].prices == (None, None)


def test_no_output_replaces_an_input_and_headings_stay_text(cli):
    Path("plan.csv").write_text("time,<b>calls</b>\n08:00,60\n09:00,60\n")
    flags = [flag.replace("load.csv", "plan.csv") for flag in FLAGS]
    assert "one of this plan's inputs" in cli(*flags, "--out", ".", "--overwrite")[2]
    assert cli(*flags)[0] == 0
    assert "&lt;b&gt;calls" in Path("plan/plan.html").read_text("utf-8")


def test_a_demand_function_is_written_as_a_table():
    write_load([[60, 110]], first_hour=8)
    planned(demand=lambda price: max(10 - price, 0) ** 2).write("plan")
    assert scenario("plan/cells/0800.toml").demand(4.0) == approx(36, rel=1e-3)


def test_the_command_passes_on_what_is_said_of_the_file(answer):
    rows = [f"{cell},2026-03-0{day} 09:00,{day}" for cell in "AB" for day in (6, 7)]
    Path("load.csv").write_text("\n".join(["cell,time,load", *rows]))
    about = ["--where", "cell=A", "--days", "weekends", "--load-unit", "erlangs"]
    found = answer(*FLAGS, *about, "--time-marks", "end", "--interval", "1h", "--mean-day")
    (period,) = found["periods"]
    assert (period["start"], period["erlangs"], found["mean_day"]) == ("08:00", 7, True)


def test_the_worst_day_is_the_one_with_a_burst():
    write_load([[30] * 4, [30] * 4, [100, 5, 5, 5], [30] * 4], minutes=15, first_hour=8)
    plan = planned()
    assert "The worst is 2026-03-04" in plan.assumptions[-1]
    assert plan.periods[0].busiest_day_blocking > 3 * plan.periods[0].real_clock_blocking


def test_rows_that_were_left_out_for_having_no_calls_are_pointed_out():
    write_load([[1, None, 2, 1], [2, 1, 1, 3]])
    assert "add rows with 0" in planned().warnings[0]


@pytest.mark.filterwarnings("ignore:The limit cannot be kept")
def test_selling_where_the_limit_cannot_be_kept_is_pointed_out():
    write_load([[1, 100]], first_hour=8)
    Path("edited.csv").write_text("occupancy,08:00,09:00\n0,reject,5\n1,reject,5\n")
    with pytest.warns(UserWarning, match="These prices break the limit .* at 09:00"):
        planned(channels=2).check("edited.csv")


def test_a_day_of_zeros_is_named_as_a_likely_outage():
    write_load([[60, 110], [0, 0], [0, 110]], first_hour=8)
    assert "Every count on 2026-03-03 is 0, which is likely an outage" in planned().warnings[0]


@pytest.mark.parametrize(
    ("minutes", "starts"),
    [(range(4, 59, 5), ["08:00"]), ([30, 90], ["08:30", "09:30"]), ([45, 105], ["08:45", "09:45"])],
)
def test_rows_that_start_off_the_hour(minutes, starts):
    count = 2 * (minutes[1] - minutes[0])
    rows = [f"{8 + minute // 60}:{minute % 60:02},{count}" for minute in minutes]
    Path("load.csv").write_text("\n".join(["time,calls", *rows]))
    plan = planned()
    assert {period.start: period.primary_rate for period in plan.periods} == approx(
        dict.fromkeys(starts, 120)
    )
    assert ("moved 1 min later" in " ".join(plan.assumptions)) == (starts == ["08:00"])
    plan.write("plan")
    assert plan.check("plan/prices.csv").revenue == plan.revenue


def test_the_picture_shows_the_traffic_the_prices_and_the_blocking(no_drawing):
    write_load([[60, 110, 180], [40, 110, 180]], first_hour=8)
    plan = planned()
    plan.write("plan")
    figure = no_drawing[0]
    figure.draw_without_rendering()
    traffic, prices, blocking = figure.axes
    assert "kept in 2 of the 3 hours" in figure.get_suptitle().replace("\n", " ")
    assert traffic.patches[0].get_data().values[8:11].tolist() == [50, 110, 180]
    percents = [100 * period.real_clock_blocking for period in plan.periods]
    assert [bar.get_height() for bar in blocking.patches] == percents

    (mesh,) = prices.collections
    key = {patch.get_facecolor(): patch.get_label() for patch in prices.get_legend().get_patches()}
    colours = mesh.to_rgba(mesh.get_array().T[8:11])
    assert [[key[tuple(colour)] for colour in column] for column in colours] == [
        [f"{price:g}" if price else "do not sell" for price in period.prices]
        for period in plan.periods
    ]
    assert mesh.get_array().count() == 3 * 12
